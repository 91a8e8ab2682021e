"""One node's rows from all files, as one series: repeats dropped, conflicts refused and gaps named."""

from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.series.nodes import is_for_nodes
from fleetbid.importers.series.readings import Readings
from fleetbid.importers.series.series import Steps
from fleetbid.importers.tables.cells import looks_like_date, looks_like_number
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.stamps import has_clock
from fleetbid_common.arrays import Ints
from fleetbid_common.clock import iso_time
from fleetbid_common.errors import InputError, counted, quoted, some
from fleetbid_common.output import DECIMALS


class Merger:
    """Merges node after node, and counts what it drops."""

    def __init__(self) -> None:
        self.repeats = 0
        self.superseded = 0

    def merged(self, parts: Sequence[Readings]) -> Steps:
        start_s, end_s, values = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("start_s", "end_s", "values")
        )
        # As `import` writes them, so that a file gives the same result before and after it.
        values = values.round(DECIMALS) + 0.0
        versions = np.concatenate([np.full(len(p.rows), np.nan) if p.versions is None else p.versions for p in parts])
        kept = np.flatnonzero(np.isfinite(values))
        if (start_s[kept[1:]] < end_s[kept[:-1]]).any():
            kept = kept[np.lexsort((-versions[kept], end_s[kept], start_s[kept]))]
            opens = np.append(True, (np.diff(start_s[kept]) != 0) | (np.diff(end_s[kept]) != 0))
            latest = kept[opens][np.cumsum(opens) - 1]
            repeats, older = ~opens & (values[kept] == values[latest]), versions[kept] < versions[latest]
            self.repeats += int(repeats.sum())
            self.superseded += int((older & ~repeats).sum())
            kept = kept[~repeats & ~older]
            if len(clashes := np.flatnonzero(start_s[kept[1:]] < end_s[kept[:-1]])):
                raise InputError(_conflict(parts, kept[clashes[0] : clashes[0] + 2], len(clashes)))
        return Steps(start_s[kept], end_s[kept], values[kept])


def _conflict(parts: Sequence[Readings], pair: Ints, count: int) -> str:
    firsts = np.cumsum([0, *(len(part.rows) for part in parts)])
    owners = np.searchsorted(firsts, pair, "right") - 1
    (one, i), (other, j) = ((parts[k], int(row - firsts[k])) for k, row in zip(owners, pair, strict=True))
    rows = np.array([one.rows[i], other.rows[j]])
    if one.table is other.table:
        place = one.table.place(np.sort(rows))
    else:
        place = f"{one.table.place(rows[:1])} and {other.table.place(rows[1:])}"
    more = f" So it is in {counted(count - 1, 'more place')}." if count > 1 else ""
    return (
        f"{place}: {f'{quoted(one.node)} has' if one.node else 'there are'} two values for "
        f"{iso_time(int(other.start_s[j]), one.timezone)}, {one.values[i]:g} and {other.values[j]:g}.{more} "
        f"{_remedy(one, rows, count) if one.table is other.table else _remedy_for_parts(one, other, rows)}"
    )


def _remedy(readings: Readings, rows: Ints, count: int) -> str:
    """From what tells the two rows apart, or else from what the table lacks."""
    table, layout = readings.table, readings.layout
    differing = [c for c in table.columns if c not in layout.used and c.name and c.cell(rows[0]) != c.cell(rows[1])]
    kinds = [column for column in differing if 2 * len(column.texts) <= max(4, len(table))]
    kinds = [c for c in kinds if not looks_like_date(c.cell(rows[0]))] or [c for c in kinds if 4 * count > len(c.texts)]
    if kinds:
        column = min(kinds, key=lambda own: (len(own.texts), own.mostly(looks_like_number)))
        choices = " or ".join(quoted(f"{column.name}={column.cell(row)}", 200) for row in np.sort(rows))
        as_nodes = "" if layout.nodes else f", or keep both as nodes with {flag('node_column', str(column))}"
        return f"They differ under {column}. Choose with {flag('where', choices)}{as_nodes}."
    if table.part[rows[0]] != table.part[rows[1]]:
        return _remedy_for_parts(readings, readings, rows)
    if 4 * count < len(readings.rows):
        hint = f" If they fall where the clocks go back, name the zone with {flag('timezone')}."
        return "Remove the wrong rows." + hint * (readings.timezone == "UTC" or readings.timezone.startswith("Etc"))
    if not layout.when.clock and not has_clock(layout.when.stamp):
        return (
            f"{layout.when.stamp} has no time of day. Name a column that has with {flag('time_column', 'DATE+TIME')}."
        )
    if layout.nodes:
        return "Remove the wrong rows."
    if empty := [column for column in table.columns if is_for_nodes(column) and not column.sample]:
        return f"{empty[0]} is empty. Name each row's node there."
    return "If they are those of several nodes, a node column is missing. Add one with the heading 'node'."


def _remedy_for_parts(one: Readings, other: Readings, rows: Ints) -> str:
    names = [
        own.table.parts[own.table.part[row]].name.split(" > ") for own, row in zip((one, other), rows, strict=True)
    ]
    if names[0][0] != names[1][0] or names[0][-1] == names[1][-1]:
        return "Remove the wrong rows, or read one file at a time."
    return f"Choose with {flag('sheet', ' or '.join(quoted(own[-1], 200) for own in names))}."


def describe(source: str, steps: Mapping[str, Steps], what: str, timezone: str, remarks: Remarks) -> None:
    """Note the nodes, the span and the steps, and warn of gaps."""

    def span(start_s: int, end_s: int) -> str:
        return f"{iso_time(int(start_s), timezone)} to {iso_time(int(end_s), timezone)}"

    first_s, last_s = min(own.start_s[0] for own in steps.values()), max(own.end_s[-1] for own in steps.values())
    nodes = f" for {counted(len(steps), 'node')} ({some(map(quoted, steps))})" if what == "price" else ""
    lengths = _lengths(max(steps.values(), key=lambda own: len(own.values)), timezone)
    count = counted(sum(len(own.values) for own in steps.values()), "value")
    remarks.note(f"{source}: {count}{nodes}, from {span(first_s, last_s)}, {lengths}.")
    if any(np.mean((own.end_s - own.start_s) % 60 > 0) > 0.5 for own in islice(steps.values(), 1)):
        remarks.warn(f"{source}: its steps are no whole minutes. If its times are wrong, use {flag('time_column')}.")
    alike: dict[bytes, list[str]] = {}
    for node, own in steps.items():
        edges_s = np.column_stack([np.append(first_s, own.end_s), np.append(own.start_s, last_s)])
        if len(gaps_s := edges_s[edges_s[:, 0] < edges_s[:, 1]]):
            alike.setdefault(gaps_s.tobytes(), []).append(node)
    for packed, names in list(alike.items())[:10]:
        gaps_s = np.frombuffer(packed, np.int64).reshape(-1, 2)
        more = f" and {len(gaps_s) - 3:,} more" if len(gaps_s) > 3 else ""
        remarks.warn(
            f"{source}: there is no {what}{f' for {some(map(quoted, names))}' if nodes else ''} in "
            f"{counted(len(gaps_s), 'gap')}: {', '.join(span(*gap) for gap in gaps_s[:3])}{more}. "
            "Nothing was filled in."
        )
    if others := [name for names in list(alike.values())[10:] for name in names]:
        remarks.warn(f"{source}: there are other gaps for {some(map(quoted, others))}.")


def _lengths(steps: Steps, timezone: str) -> str:
    minutes = (steps.end_s - steps.start_s) / 60
    changes = np.flatnonzero(np.diff(minutes)) + 1
    if len(changes) > 3:
        return f"in steps of {minutes.min():g} to {minutes.max():g} minutes"
    later = "".join(f", then of {minutes[i]:g} from {iso_time(int(steps.start_s[i]), timezone)}" for i in changes)
    return f"in steps of {minutes[0]:g} minutes{later}"
