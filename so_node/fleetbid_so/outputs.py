"""What the SO keeps of each committed slot, and the tables that it writes from that."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fleetbid_common.arrays import Bools, Floats, Ints
from fleetbid_common.clock import Clock
from fleetbid_common.output import DECIMALS, Columns, replacing, write_csv
from fleetbid_common.state import Record
from fleetbid_so.grid.case import Case
from fleetbid_so.grid.opf import Dispatch, congestion_part

_AT_LIMIT_MW = 1e-5
_LMP_HEADER = "slot,time,bus,lmp,base_lmp,congestion,base_congestion\n"
_LINE_FIGURES = ("flow_mw", "base_flow_mw", "limit_mw", "shadow_price")


class Totals(NamedTuple):
    """A slot's row of grid.csv."""

    load_mw: float
    fleet_mw: float
    market_price: float
    cost_per_hour: float
    base_cost_per_hour: float
    overload_mw: float
    base_overload_mw: float


class Entry(NamedTuple):
    """A committed slot. It holds all that the files need, so that writing them takes no solver."""

    totals: Totals
    lmp: Floats
    base_lmp: Floats
    full_branches: Ints
    """The indices of the branches at or over a limit, with or without the fleets."""
    line_figures: Floats
    """A row for each of those, with the columns `_LINE_FIGURES`."""

    def as_record(self, request: list[float]) -> Record:
        # In most slots the fleets move no price, and one copy does for both.
        lmps = np.stack([self.base_lmp] if np.array_equal(self.lmp, self.base_lmp) else [self.base_lmp, self.lmp])
        return Record({"request": request, "totals": self.totals}, (lmps, self.full_branches, self.line_figures))

    @classmethod
    def from_record(cls, record: Record) -> "Entry":
        lmps, full_branches, line_figures = record.arrays
        return cls(Totals(*record.facts["totals"]), lmps[-1], lmps[0], full_branches, line_figures)


def make_entry(case: Case, totals: Totals, loaded: Dispatch, base: Dispatch) -> Entry:
    is_full = _is_full(case, loaded.flow_mw)
    full = np.flatnonzero(is_full | _is_full(case, base.flow_mw))
    # An angle limit can be tighter than the rating, and differ by direction: name the limit that was reached.
    fullest_mw = np.where(is_full, loaded.flow_mw, base.flow_mw)[full]
    least_mw, most_mw = case.branch_min_mw[full], case.branch_max_mw[full]
    limit_mw = np.where(fullest_mw >= most_mw - _AT_LIMIT_MW, most_mw, -least_mw)
    figures = np.column_stack([loaded.flow_mw[full], base.flow_mw[full], limit_mw, loaded.branch_price[full]])
    return Entry(totals, loaded.lmp, base.lmp, full, figures)


def _is_full(case: Case, flow_mw: Floats) -> Bools:
    return (flow_mw >= case.branch_max_mw - _AT_LIMIT_MW) | (flow_mw <= case.branch_min_mw + _AT_LIMIT_MW)


def write_tables(folder: Path, case: Case, clock: Clock, entries: Iterable[Entry]) -> dict[str, float]:
    """Write lmp.csv, lines.csv and grid.csv, holding one slot's prices at a time. Returns the run's overloads."""
    times, totals, full_branches, line_figures = clock.labels(), [], [], []
    with replacing(folder / "lmp.csv") as stream:
        stream.write(_LMP_HEADER)
        template = _lmp_template(case)
        for slot, entry in enumerate(entries):
            stream.write(template.replace("@", f"{slot},{times[slot]}") % _lmp_figures(case, entry))
            totals.append(entry.totals)
            full_branches.append(entry.full_branches)
            line_figures.append(entry.line_figures)
    write_csv(folder / "lines.csv", _line_columns(case, clock, full_branches, line_figures))
    by_slot = dict(zip(Totals._fields, np.array(totals).T, strict=True))
    write_csv(folder / "grid.csv", {"slot": np.arange(clock.slots), "time": times, **by_slot})
    return {f"{name}h": float(by_slot[name].sum()) * clock.slot_hours for name in ("overload_mw", "base_overload_mw")}


def slot_tables(case: Case, clock: Clock, slot: int, entry: Entry) -> dict[str, Columns]:
    """One slot's rows of the same tables, by file name."""
    one_slot = Clock(clock.start_s + slot * clock.slot_s, clock.slot_s, 1, 1, clock.timezone)
    lmps = np.reshape(_lmp_figures(case, entry), (case.bus_ids.size, -1)).T
    tables: dict[str, dict[str, Any]] = {
        "grid.csv": {name: [figure] for name, figure in entry.totals._asdict().items()},
        "lmp.csv": dict(zip(_LMP_HEADER.strip().split(",")[2:], [case.bus_ids, *lmps], strict=True)),
        "lines.csv": dict(_line_columns(case, one_slot, [entry.full_branches], [entry.line_figures])),
    }
    rows = {"grid.csv": 1, "lmp.csv": case.bus_ids.size, "lines.csv": entry.full_branches.size}
    when = {
        name: {"slot": np.full(count, slot), "time": np.full(count, clock.label(slot))} for name, count in rows.items()
    }
    return {name: when[name] | columns | when[name] for name, columns in tables.items()}


def _lmp_template(case: Case) -> str:
    """A slot's rows, to be filled in one step. A large grid has millions, which the general writer is slow for."""
    return "".join(f"@,{bus}" + f",%.{DECIMALS}f" * 4 + "\n" for bus in case.bus_ids.tolist())


def _lmp_figures(case: Case, entry: Entry) -> tuple[float, ...]:
    lmps = [entry.lmp, entry.base_lmp]
    table = np.column_stack([*lmps, *(congestion_part(case, lmp) for lmp in lmps)])
    return tuple((table.round(DECIMALS) + 0.0).ravel().tolist())  # Adding zero turns -0.0 into 0.0.


def _line_columns(case: Case, clock: Clock, full_branches: list[Ints], line_figures: list[Floats]) -> Columns:
    slot = np.repeat(np.arange(clock.slots), [each.size for each in full_branches])
    branch = np.concatenate(full_branches)
    return {
        "slot": slot,
        "time": clock.labels()[slot],
        "branch": case.branch_row[branch],
        "from_bus": case.branch_from_bus[branch],
        "to_bus": case.branch_to_bus[branch],
        **dict(zip(_LINE_FIGURES, np.concatenate(line_figures).T, strict=True)),
    }
