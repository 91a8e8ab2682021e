"""One node's rows from all files, as one series: repeats dropped, conflicts refused and gaps named."""

from collections.abc import Mapping, Sequence

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.series.readings import Readings
from fleetbid.importers.series.series import Steps
from fleetbid.importers.tables.cells import looks_like_date, looks_like_number
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.stamps import is_clock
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
        f"Remove the wrong rows{_other_remedy(one, rows) if one.table is other.table else ''}."
    )


def _other_remedy(readings: Readings, rows: Ints) -> str:
    for column in readings.table.columns:
        one, other = column.cell(rows[0]), column.cell(rows[1])
        if one != other and column.name and not (looks_like_number(one) or looks_like_date(one) or is_clock(one)):
            return (
                f", or as they differ under {column}, choose with {flag('where', quoted(f'{column.name}={one}'))} "
                f"or name the nodes' column with {flag('node_column')}"
            )
    return f", or if their times were misread, use {flag('timezone')} or {flag('time_column')}"


def describe(source: str, steps: Mapping[str, Steps], what: str, timezone: str, remarks: Remarks) -> None:
    """Note the nodes, the span and the steps, and warn of gaps."""

    def span(start_s: int, end_s: int) -> str:
        return f"{iso_time(int(start_s), timezone)} to {iso_time(int(end_s), timezone)}"

    first_s, last_s = min(own.start_s[0] for own in steps.values()), max(own.end_s[-1] for own in steps.values())
    nodes = f" for {counted(len(steps), 'node')} ({some(map(quoted, steps))})" if what == "price" else ""
    lengths = _lengths(max(steps.values(), key=lambda own: len(own.values)), timezone)
    count = counted(sum(len(own.values) for own in steps.values()), "value")
    remarks.note(f"{source}: {count}{nodes}, from {span(first_s, last_s)}, {lengths}.")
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
