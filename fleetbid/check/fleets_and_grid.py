"""What can be said of a scenario's fleets and grid without running it."""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from fleetbid.scenario.memory import fleet_size
from fleetbid_aggregator.feed import SessionFeed
from fleetbid_aggregator.setup import AggregatorSetup, GeneratedFleet
from fleetbid_so.grid.opf import DcOpf
from fleetbid_so.setup import OperatorSetup

MOST_SESSIONS_GENERATED = 2_000_000
"""Past this many in all, generated fleets are surveyed on a sample of their cars."""
_ROUNDING_KWH = 1e-6


@dataclass(frozen=True)
class FleetSurvey:
    sessions: int
    most_plugged_in: int
    two_way: int
    energy_kwh: float
    """At the meter, to bring every car from its SoC on arrival to the required one."""
    unreachable: int
    """Sessions that leave short even at full power in all their slots."""
    shortfall_kwh: float
    under_a_slot: int
    """Sessions whose stay holds no whole slot."""
    still_plugged_in: int
    sampled: bool = False


@dataclass(frozen=True)
class BaseLoad:
    """The grid without the fleets."""

    least_mw: float
    peak_mw: float
    overloaded_slots: int
    worst_slot: int
    worst_overload_mw: float
    peak_lmp_range: tuple[float, float]


def survey_fleets(setups: tuple[AggregatorSetup, ...]) -> list[FleetSurvey]:
    generated = sum(fleet_size(setup)[0] for setup in setups if isinstance(setup.fleet, GeneratedFleet))
    return [_sampled(setup, MOST_SESSIONS_GENERATED / max(generated, 1)) for setup in setups]


def _sampled(setup: AggregatorSetup, share: float) -> FleetSurvey:
    if share >= 1 or not isinstance(fleet := setup.fleet, GeneratedFleet) or not fleet.evs:
        return survey_fleet(setup)
    evs = max(round(fleet.evs * share), 1)
    sample = vars(survey_fleet(replace(setup, fleet=replace(fleet, evs=evs))))
    scaled = {name: round(value * fleet.evs / evs) for name, value in sample.items() if name != "sampled"}
    return FleetSurvey(**scaled, sampled=True)


def survey_fleet(setup: AggregatorSetup) -> FleetSurvey:
    sessions, clock, efficiency = setup.sessions(), setup.clock, setup.terms.charge_efficiency
    feed = SessionFeed(sessions, setup.terms, clock)
    cars, arrival_slot = feed.on_arrival, clock.round_up(sessions.arrival_s)
    slots = np.maximum(np.minimum(cars.departure_slot, feed.unplug_slot) - arrival_slot, 0)
    wanted_kwh = np.maximum(cars.required_kwh - cars.energy_kwh, 0.0)
    missing_kwh = wanted_kwh - slots * clock.slot_hours * efficiency * cars.max_charge_kw
    leaves = feed.unplug_slot <= clock.slots
    short = leaves & (missing_kwh > _ROUNDING_KWH)
    arriving, leaving = (
        np.bincount(np.minimum(slot, clock.slots), minlength=clock.slots + 1)
        for slot in (arrival_slot, feed.unplug_slot)
    )
    return FleetSurvey(
        sessions=len(sessions),
        most_plugged_in=int((arriving - leaving).cumsum().max()),
        two_way=int(np.count_nonzero(cars.max_discharge_kw)),
        energy_kwh=float(wanted_kwh.sum()) / efficiency,
        unreachable=int(short.sum()),
        shortfall_kwh=float(missing_kwh[short].sum()),
        under_a_slot=int(np.count_nonzero(slots == 0)),
        still_plugged_in=int(np.count_nonzero(~leaves)),
    )


def survey_base_load(setup: OperatorSetup) -> BaseLoad:
    """The loads that a grid carries form an interval, so a few dispatches tell of every slot."""
    opf, scales = DcOpf(setup.case, setup.overload_price), np.unique(setup.load_scale)

    def overload_mw(rank: int) -> float:
        return opf.dispatch(float(scales[rank])).overload_mw

    ranks = range(len(scales))
    worst = max(ranks[-1], ranks[0], key=overload_mw)
    # The overload falls, may be zero for a while, and rises.
    best = (
        bisect_left(ranks[:-1], True, key=lambda rank: overload_mw(rank) <= overload_mw(rank + 1))
        if overload_mw(0)
        else 0
    )
    end = bisect_left(ranks, True, best, key=lambda rank: overload_mw(rank) > 0) if overload_mw(-1) else len(ranks)
    lmp, case_mw = opf.dispatch(float(scales[-1])).lmp, float(setup.case.load_mw.sum())
    return BaseLoad(
        least_mw=case_mw * float(scales[0]),
        peak_mw=case_mw * float(scales[-1]),
        overloaded_slots=int(np.isin(setup.load_scale, scales[best:end], invert=True).sum()),
        worst_slot=int(np.argmax(setup.load_scale == scales[worst])),
        worst_overload_mw=overload_mw(worst),
        peak_lmp_range=(float(lmp.min()), float(lmp.max())),
    )
