"""All that `fleetbid check` finds: every problem of a scenario, or else what was understood, in words."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fleetbid.check.files import file_problems
from fleetbid.check.fleets_and_grid import BaseLoad, FleetSurvey, survey_base_load, survey_fleets
from fleetbid.check.notes import by_file
from fleetbid.check.sites import MOST_ROWS, site_rows, site_sentences, site_warnings, survey_sites
from fleetbid.scenario.fleets import planner_choice
from fleetbid.scenario.inputs import Inputs, prepare
from fleetbid.scenario.load import scenario_tables
from fleetbid.scenario.memory import check_memory, gigabytes, needed_bytes
from fleetbid.scenario.model import Scenario, check_format_version
from fleetbid.scenario.read_context import Problems
from fleetbid_aggregator.planners.choose import BUILT_IN, make_planner, planner_file
from fleetbid_aggregator.setup import AggregatorSetup, PlannerChoice
from fleetbid_common.arrays import Floats
from fleetbid_common.errors import InputError, counted, quoted, some
from fleetbid_so.no_network import has_network

FLEET_COLUMNS = ("aggregator", "bus", "prices", "cars", "sessions", "two-way", "kWh", "unreachable")


@dataclass(frozen=True)
class Review:
    source: str
    sections: dict[str, list[str]]
    """Sentences, by heading."""
    fleets: list[tuple[str, ...]]
    """Rows of `FLEET_COLUMNS`."""
    warnings: list[str]
    sites: Sequence[tuple[str, ...]] = ()
    """Rows of `SITE_COLUMNS`."""


def review(
    source: str, mode: str | None = None, evs: int | None = None, hours: float | None = None, *, all_notes: bool = False
) -> Review:
    scenario, inputs = _read_all(source, mode, evs, hours)
    fleets, base = survey_fleets(inputs.aggregators), survey_base_load(inputs.operator)
    sites = survey_sites(inputs.aggregators)
    sections = {
        "Market": list(_market(inputs)),
        **by_file(inputs.notes, every_file=all_notes),
        **({"Base load": list(_base_load(base))} if has_network(inputs.operator.case) else {}),
        "Fleets": list(_fleets(fleets, has_sites=bool(sites))),
        **({"Sites": list(site_sentences(sites))} if sites else {}),
    }
    warnings = [*inputs.warnings, *_overload(base, inputs), *_unserved(inputs.aggregators, fleets), *_memory(inputs)]
    warnings += site_warnings(sites)
    shown_sites = list(site_rows(sites if all_notes else sites[:MOST_ROWS]))
    return Review(scenario.source, sections, list(_fleet_rows(scenario, fleets)), warnings, shown_sites)


def _read_all(source: str, mode: str | None, evs: int | None, hours: float | None) -> tuple[Scenario, Inputs]:
    tables, folder, name = scenario_tables(source)
    check_format_version(tables, name)
    try:
        scenario = Scenario.from_dict(tables, folder, source=name)
    except InputError as error:
        raise InputError(*error.problems, *file_problems(tables, folder, name)) from None
    scenario, problems = scenario.with_changes(mode, evs, hours), Problems()
    with problems.gathered():
        inputs = prepare(scenario)
    for table in scenario.aggregators:
        if table.planner not in BUILT_IN:
            with problems.gathered(f"{name}: [[aggregator]] {quoted(table.name)} planner: "):
                _try_planner(planner_choice(table, scenario.folder))
    problems.raise_any()
    return scenario, inputs


def _try_planner(choice: PlannerChoice) -> None:
    if (file := planner_file(choice)) is None or os.path.lexists(file):  # One that is missing has been reported.
        make_planner(choice)


def _market(inputs: Inputs) -> Iterator[str]:
    clock, rules = inputs.market.clock, inputs.market.rules
    yield (
        f"{counted(clock.slots, 'slot')} of {counted(clock.slot_s // 60, 'minute')} in {clock.timezone}, "
        f"from {clock.label(0)} to {clock.label(clock.slots)}."
    )
    yield f"Cars arrive until {clock.label(clock.arrival_slots)}."
    yield (
        f"Mode {rules.mode}, with plans over {counted(rules.horizon_slots, 'slot')} "
        f"({rules.horizon_slots * clock.slot_hours:g} h) and a sell ratio of {rules.sell_ratio:g}."
    )
    if not has_network(inputs.operator.case):
        yield "There is no network, so nothing congests and every adder is zero."
    day_ahead, real_time = inputs.operator.day_ahead_per_mwh, inputs.operator.real_time_per_mwh
    yield f"Day-ahead prices {_price_range(day_ahead)}."
    if (real_time != day_ahead).any():
        yield f"Real-time prices {_price_range(real_time)}."
    yield f"A local run needs about {gigabytes(needed_bytes(inputs, in_process=False))} of memory."


def _price_range(prices: Floats) -> str:
    return f"go from {prices.min():z,.2f} to {prices.max():z,.2f} per MWh, and average {prices.mean():z,.2f}"


def _base_load(base: BaseLoad) -> Iterator[str]:
    verdict = "does not carry it in every slot" if base.overloaded_slots else "carries it in every slot"
    yield f"It goes from {base.least_mw:,.6g} to {base.peak_mw:,.6g} MW, and the grid {verdict}."
    low, high = (f"{lmp:z,.2f}" for lmp in base.peak_lmp_range)
    yield f"At that peak, {f'every LMP is {low}' if low == high else f'LMPs go from {low} to {high}'} per MWh."


def _fleets(fleets: Sequence[FleetSurvey], *, has_sites: bool) -> Iterator[str]:
    sessions, energy_kwh = sum(fleet.sessions for fleet in fleets), sum(fleet.energy_kwh for fleet in fleets)
    yield f"{counted(sessions, 'charging session')}, for {energy_kwh:,.0f} kWh at the meter."
    if unreachable := sum(fleet.unreachable for fleet in fleets):
        yield (
            f"{counted(unreachable, 'target')} cannot be reached in the car's stay, even at full power. "
            f"In every mode at least {sum(fleet.shortfall_kwh for fleet in fleets):,.1f} kWh will be missing."
        )
    else:
        yield f"Every target can be reached{' at full power' if has_sites else ''}."
    if brief := sum(fleet.under_a_slot for fleet in fleets):
        yield f"{counted(brief, 'stay')} cannot be used, for lack of a whole slot. A shorter slot_minutes may help."
    if any(fleet.sampled for fleet in fleets):
        yield "The generated fleets are large, so their figures (~) are scaled up from a sample."


def _fleet_rows(scenario: Scenario, fleets: Sequence[FleetSurvey]) -> Iterator[tuple[str, ...]]:
    for table, fleet in zip(scenario.aggregators, fleets, strict=True):
        about = "~" if fleet.sampled else ""
        figures = (fleet.sessions, fleet.two_way, fleet.energy_kwh, fleet.unreachable)
        yield (
            table.name,
            str(table.bus) if "bus" in table.model_fields_set else "",
            (table.price_node or "the one node") if scenario.prices.day_ahead else "synthetic",
            f"{fleet.most_plugged_in:,} at once" if table.sessions else f"{table.evs:,} generated",
            *(f"{about}{figure:,.0f}" for figure in figures),
        )


def _overload(base: BaseLoad, inputs: Inputs) -> Iterator[str]:
    if base.overloaded_slots:
        clock = inputs.market.clock
        yield (
            f"{inputs.operator.case.source}: is overloaded before any car charges, in {base.overloaded_slots:,} of "
            f"{counted(clock.slots, 'slot')}, and by {base.worst_overload_mw:,.6g} MW at "
            f"{clock.label(base.worst_slot)}. Those slots get prices near overload_price. Check [grid] peak_scale."
        )


def _unserved(setups: Sequence[AggregatorSetup], fleets: Sequence[FleetSurvey]) -> Iterator[str]:
    if staying := {
        setup.name: fleet.still_plugged_in
        for setup, fleet in zip(setups, fleets, strict=True)
        if fleet.still_plugged_in
    }:
        yield (
            f"The run ends with {counted(sum(staying.values()), 'car')} still plugged in, at {some(staying)}. Modes "
            "may leave them at different levels, which blurs a comparison. Raise [market] tail_hours to see them out."
        )


def _memory(inputs: Inputs) -> Iterator[str]:
    """Only a warning, as the nodes may be meant for other machines."""
    try:
        check_memory(inputs, in_process=False)
    except InputError as error:
        yield str(error)
