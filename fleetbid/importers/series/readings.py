"""From one table to each node's rows, as intervals with values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from fleetbid.importers.remarks import NotTheTableError, Remarks
from fleetbid.importers.series.day_codes import days_as_rows, hours_as_rows, spelled_out
from fleetbid.importers.series.layout import TimeColumns, time_columns
from fleetbid.importers.series.lengths import carried, inferred_lengths_s
from fleetbid.importers.series.nodes import names_in_headings, node_column
from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.series.plausibility import PriceJudge, judge_nodes, say_unit_is_assumed
from fleetbid.importers.series.quantities import FEE, PRICE, SITE_LOAD, SOLAR, Quantity
from fleetbid.importers.series.rows import current_rows, rows_of, versions, whole_prices
from fleetbid.importers.series.times import TimeReader, Times
from fleetbid.importers.series.units import Unit
from fleetbid.importers.series.values import ValueReader, value_columns
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.table import Column, Problems, Table
from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.errors import InputError, quoted, some

_RISES_A_RESET = 20
"""A meter that counts up rises at least so many times for each time that it falls."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Which columns of a table were read."""

    when: TimeColumns
    nodes: Column | None
    used: tuple[Column, ...]


@dataclass(frozen=True, eq=False)
class Readings:
    """One node's rows of one table, in the file's order. Some may have no value."""

    node: str
    """Empty where the table names none."""
    table: Table
    rows: Ints
    start_s: Ints
    end_s: Ints
    values: Floats
    versions: Floats | None
    timezone: str
    layout: Layout

    def __getitem__(self, kept: Ints) -> Self:
        arrays = {name: getattr(self, name) for name in ("rows", "start_s", "end_s", "values", "versions")}
        return replace(self, **{name: own[kept] for name, own in arrays.items() if own is not None})


def readings_of(
    table: Table, quantity: Quantity, options: SeriesOptions, default_timezone: str | None, remarks: Remarks
) -> list[Readings]:
    table = current_rows(spelled_out(days_as_rows(hours_as_rows(table))), remarks)
    table = whole_prices(table, bool(options.where), remarks) if quantity is PRICE else table
    table = rows_of(table, quantity, remarks)
    if not len(table):
        raise NotTheTableError(f"{table.name}: has no rows of data. Export it again, for dates that have some.")
    when = time_columns(table, options.time_column)
    nodes = node_column(table, options, when.used, remarks)
    taken = [*when.used, *(column for column in table.columns if nodes and column.name == nodes.name)]
    columns = value_columns(table, quantity, options, taken, remarks, long=nodes is not None)
    problems, reader = Problems(table), ValueReader(table, quantity, options, nodes, remarks)
    values, units = zip(*(reader.read(column, problems) for column in columns), strict=True)
    any_value = reduce(np.fmax, values)
    if nodes:
        problems.add(np.isfinite(any_value) & ~nodes.where(bool), f"{nodes} is empty. Name the row's node.")
    codes = nodes.codes if nodes else np.zeros(len(table), np.int32)
    times = TimeReader(table, options, default_timezone, remarks).read(when, codes, any_value, problems)
    node_from = f"node from {nodes if nodes.name else 'the column with no heading'}; " if nodes else ""
    unit_names = some({unit.name: 0 for unit in units if unit})
    remarks.note(
        f"{table.name}: time from {' + '.join(map(str, when.used))}; {node_from}"
        f"{quantity.name} from {some(columns, 3)}{f', {unit_names}' if unit_names else ''}."
    )
    if unitless := [column for column, unit in zip(columns, units, strict=True) if unit is None]:
        if quantity in (SITE_LOAD, SOLAR):
            raise InputError(f"{table.name}: {unitless[0]} names no unit. Give it with {flag('unit', quantity.units)}.")
        say_unit_is_assumed(table, unitless, quantity, remarks)
    if quantity is PRICE:
        judge = PriceJudge(table, dict(zip(columns, values, strict=True)), remarks)
        judge.judge(nodes, times.instants_s, next(filter(None, units), None), unit_is_given=bool(options.unit))
    if nodes and not options.node_column:
        judge_nodes(table, when, nodes, remarks)
    layout = Layout(when, nodes, (*taken, *columns))
    ranks, found = versions(table), []
    headings = [] if nodes else names_in_headings(table, columns)
    for node, rows, start_s, end_s in _intervals(table, nodes, times, options, until_next=quantity is FEE):
        for name, own, unit in zip(headings or [node], values, units, strict=True):
            own_ranks = None if ranks is None else ranks[rows]
            readings = Readings(name, table, rows, start_s, end_s, own[rows], own_ranks, times.timezone, layout)
            found.append(_as_power(readings, unit, times, remarks) if unit and unit.is_energy else readings)
    return found


def _as_power(energy: Readings, unit: Unit, times: Times, remarks: Remarks) -> Readings:
    """From the energy of each interval, or from the readings of a meter that counts up."""
    valued = np.flatnonzero(np.isfinite(energy.values))
    order = valued[np.argsort(energy.start_s[valued], kind="stable")]
    rises = np.diff(energy.values[order])
    counts_up = (rises > 0).sum() > _RISES_A_RESET * (rises < 0).sum()
    lengths_s = energy.end_s - energy.start_s
    if not (counts_up and unit.is_reading):
        if counts_up and (rises > 0).sum() >= _RISES_A_RESET:
            remarks.warn(
                f"{energy.table.name}: the energy keeps rising, as a meter's readings do, but was read as that of "
                f"each interval. For readings, use {flag('unit', quoted(f'{unit.name.split()[1]} reading'))}."
            )
        return replace(energy, values=energy.values / (lengths_s / 3600))
    remarks.routine(energy.table.name, "the values are a meter's readings, so the power follows from their rise")
    read_s = times.instants_s[energy.rows[order]].astype(np.int64)
    apart_s = np.diff(read_s)
    # A meter that was reset, or not read for a while, leaves a gap.
    known = (rises >= 0) & (apart_s > 0) & (apart_s <= np.maximum(lengths_s[order[:-1]], lengths_s[order[1:]]))
    power = rises[known] / (apart_s[known] / 3600)
    rows = energy.rows[order[:-1]][known]
    return replace(energy, rows=rows, start_s=read_s[:-1][known], end_s=read_s[1:][known], values=power, versions=None)


def _intervals(
    table: Table, nodes: Column | None, times: Times, options: SeriesOptions, *, until_next: bool
) -> Iterator[tuple[str, Ints, Ints, Ints]]:
    """For each node: its rows, and their starts and ends."""
    timed = np.flatnonzero(np.isfinite(times.instants_s))
    groups = [timed]
    if nodes:
        timed = timed[np.argsort(nodes.codes[timed].astype(np.min_scalar_type(len(nodes.texts))), kind="stable")]
        groups = np.split(timed, np.flatnonzero(np.diff(nodes.codes[timed])) + 1)
    # Time runs backwards for stamps that are ends, which makes them starts.
    sign = -1 if times.mark_ends else 1
    usual_s = None
    for rows in sorted(filter(len, groups), key=len, reverse=True):
        stamps_s = sign * times.instants_s[rows].astype(np.int64)
        if options.step_minutes:
            lengths_s = np.full(len(rows), round(options.step_minutes * 60))
        elif until_next and np.ptp(stamps_s) and np.isnan(times.lengths_s[rows]).all():
            lengths_s = _until_next_s(stamps_s)
        else:
            lengths_s = _lengths_s(table, rows, stamps_s, times.lengths_s[rows], usual_s)
        usual_s = usual_s or int(np.median(lengths_s))
        edges_s = (sign * stamps_s, sign * (stamps_s + lengths_s))[::sign]
        yield nodes.cell(rows[0]) if nodes else "", rows, edges_s[0], edges_s[1]


def _until_next_s(starts_s: Ints) -> Ints:
    """A tariff has a row only where it changes. Its last row holds as long as the longest before it."""
    distinct_s, position = np.unique(starts_s, return_inverse=True)
    apart_s = np.diff(distinct_s)
    return np.append(apart_s, apart_s.max())[position]


def _lengths_s(table: Table, rows: Ints, starts_s: Ints, stated_s: Floats, usual_s: int | None) -> Ints:
    """`usual_s` is that of the table's other nodes."""
    known = np.isfinite(stated_s)
    lengths_s = np.nan_to_num(stated_s).astype(np.int64)
    if known.all():
        return lengths_s
    distinct_s, position = np.unique(starts_s, return_inverse=True)
    if known.any():
        room_s = np.diff(distinct_s, append=np.iinfo(np.int32).max + distinct_s[-1])[position]
        order = np.argsort(starts_s, kind="stable")
        lengths_s[order] = carried(lengths_s[order], known[order])
        return np.where(known, lengths_s, np.minimum(lengths_s, room_s))
    if len(distinct_s) > 1:
        return inferred_lengths_s(distinct_s)[position]
    if usual_s is None:
        raise InputError(
            f"{table.place(rows)}: one time alone does not show how long a value holds. Add more, or give the length "
            f"with {flag('step_minutes')}."
        )
    return np.full(len(rows), usual_s)
