"""How much the reader takes. Each limit lies above a year of 5-minute prices for 100 nodes and 5 million sessions."""

from fleetbid_common.errors import InputError

MAX_BYTES = 2 * 1024**3
"""Of all the files of one input together, unpacked."""
MAX_TREE_BYTES = 512 * 1024**2
"""Of one JSON file or unpacked workbook. Their libraries build the whole tree, at several times this size."""
MAX_PACKING_RATIO = 250
"""Tables shrink some tenfold when packed. The ratio counts from `BYTES_AT_ANY_RATIO` on."""
BYTES_AT_ANY_RATIO = 64 * 1024**2
MAX_ROWS = 25_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 250_000_000
MAX_SHEET_CELLS = 30_000_000
MAX_PACKED_FILES = 50_000
MAX_PACKING_DEPTH = 3
MAX_XML_BYTES = 128 * 1024**2
MAX_TABLES = 5_000
"""Lists or sections of one file."""


def check_limit(name: str, amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(
            f"{name}: has more than {limit:,} {what}, which is the limit. Export only the dates and columns you need."
        )


def check_packing(name: str, packed: int, unpacked: int) -> None:
    if unpacked > max(BYTES_AT_ANY_RATIO, MAX_PACKING_RATIO * packed):
        raise InputError(
            f"{name}: unpacks to more than {MAX_PACKING_RATIO} times its size, which is the limit. "
            "If you trust it, unpack it first."
        )
