"""Loading a scenario: a built-in one by its name, or a TOML file."""

import codecs
import os
import re
import tomllib
import unicodedata
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from fleetbid.scenario.community import community_tables
from fleetbid.scenario.limits import MAX_TOML_BYTES
from fleetbid.scenario.model import Scenario
from fleetbid_common.errors import InputError, did_you_mean, quoted, some

BUILT_IN: dict[str, Callable[[], dict[str, Any]]] = {
    "paper": lambda: _paper_tables("ieee118", "all"),
    "congested": lambda: _paper_tables("ieee118-congested", "equilibrium"),
    "community": community_tables,
}
"""What gives each one's tables."""
PAPER_BUSES = (7, 14, 17, 28, 44, 58, 72, 84, 97, 115)
FILE_NAME = "scenario.toml"


def load_scenario(source: str | Path) -> Scenario:
    """The built-in scenario of that name, or the one in that file or folder. A `Path` is never a built-in name."""
    tables, folder, name = scenario_tables(source)
    return Scenario.from_dict(tables, folder, source=name)


def scenario_tables(source: str | Path) -> tuple[dict[str, Any], Path, str]:
    """A scenario's unchecked tables, the folder that its paths are relative to, and its name in messages."""
    if isinstance(source, str) and source in BUILT_IN:
        return BUILT_IN[source](), Path(), source
    path = Path(source)
    if not os.path.lexists(path):
        hint = f" Did you mean '{path}.toml'?" if os.path.lexists(f"{path}.toml") else did_you_mean(path.name, BUILT_IN)
        raise InputError(
            f"{source}: no such file or built-in scenario. Give a TOML file (`fleetbid init DIR` writes one), "
            f"{' or '.join(BUILT_IN)}.{hint}"
        )
    if path.is_dir():
        if not os.path.lexists(path / FILE_NAME):
            others = some(sorted(str(other) for other in path.glob("*.toml")))
            raise InputError(f"{path}: is a folder that has no {FILE_NAME}. Name {others or 'a TOML file'}.")
        path /= FILE_NAME
    tables = read_toml(path)
    return tables, _recorded_folder(tables) or path.parent, str(path)


def _recorded_folder(tables: dict[str, Any]) -> Path | None:
    """The scenario in a run's folder names its files from where the original was. On another machine that is gone."""
    record = tables.get("record")
    folder = record.get("folder") if isinstance(record, dict) else None
    return Path(folder) if isinstance(folder, str) and os.path.isdir(folder) else None  # noqa: PTH112 - it cannot raise


def read_toml(path: Path) -> dict[str, Any]:
    text = _text_of(path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        other = "" if ".toml" in path.name.lower() else " If this is a data file, give the TOML file that names it."
        raise InputError(f"{path}: is not valid TOML: {error}.{_toml_remedy(text, str(error))}{other}") from None


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Name a TOML file that you may read.") from None
    if len(content) > MAX_TOML_BYTES:
        raise InputError(f"{path}: has more than {MAX_TOML_BYTES:,} bytes, which is the limit. Name a TOML file.")
    # Windows PowerShell writes UTF-16 when output is sent to a file.
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text. Save the file as UTF-8.") from None


def _toml_remedy(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]).strip(" \t")
    if hidden := [letter for letter in line.replace("\t", " ") if not letter.isprintable()]:
        remedy = f"It holds an invisible {unicodedata.name(hidden[0], 'character').lower()}. Type the line anew."
    elif line.startswith("```"):
        remedy = "It is left over from Markdown. Remove it, and the one at the end."
    elif "\\" in line:
        remedy = "In a path, write / in place of a backslash."
    elif re.search("[“”‘’]", line):
        remedy = 'Use straight quotes (").'
    elif "twice" in message or "overwrite" in message:
        remedy = "Give each key and table once, and head each aggregator with [[aggregator]]."
    elif re.search(r"=\s*\d+,\d", line):
        remedy = "Write numbers with a decimal point and no thousands mark."
    else:
        remedy = "Write key = value, with text in quotes and times as 2025-06-16T00:00:00."
    return f" The line is {quoted(line)}. {remedy}"


def _paper_tables(case: str, mode: str) -> dict[str, Any]:
    return {
        "market": {
            "start": datetime(2015, 6, 16),
            "timezone": "America/New_York",
            "hours": 72,
            "mode": mode,
            "horizon_slots": 24,
        },
        "grid": {"case": case},
        "aggregator": [
            {"name": f"bus{bus}", "bus": bus, "evs": 3000, "seed": seed, "end_value": "fee"}
            for seed, bus in enumerate(PAPER_BUSES, 1)
        ],
    }
