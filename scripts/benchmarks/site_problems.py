"""Generated cars behind sites whose limits all bind."""

from dataclasses import replace

import numpy as np

from fleetbid_aggregator.generate import FleetMix, generate_sessions
from fleetbid_aggregator.planning import Cars, Problem, Sites
from fleetbid_aggregator.terms import Terms
from fleetbid_common.arrays import Floats, Ints
from scripts.benchmarks.plans import CLOCK, DAY, LONG, market_prices

EVENING = DAY + 20 * 4
"""The slot of 20:00, when stays are longest and most cars have most of their charging before them."""
HEADROOM = 1.25
"""A limit, as a multiple of what its cars would draw if each charged evenly until it left."""


def site_problem(cars: int, sites: int, circuits_a_site: int = 0, slot: int = EVENING) -> Problem:
    """The cars are dealt out to the sites, or to their circuits, whose limits are then a quarter looser."""
    _, day_ahead, real_time = market_prices()
    prices = np.append(real_time[slot], day_ahead[slot + 1 : slot + LONG])
    circuits = sites * circuits_a_site
    parent = np.append(np.full(sites, -1), np.arange(circuits) % sites)
    site = sites + np.arange(cars) % circuits if circuits else np.arange(cars) % sites
    fleet = replace(_plugged_in(cars, slot), site=site)
    even_kw = (fleet.target_kwh - fleet.energy_kwh) / (fleet.slots_left * fleet.slot_hours * fleet.charge_efficiency)
    unlimited = _sites(parent, np.full(len(parent), np.inf))
    limit_kw = unlimited.with_circuits(unlimited.sum_by_site(site, even_kw)) * HEADROOM ** (1 + (parent >= 0))
    return Problem(fleet, prices, prices, prices - 0.2 * np.abs(prices), sites=_sites(parent, limit_kw))


def _plugged_in(count: int, slot: int) -> Cars:
    """Each has charged evenly since it came."""
    terms, sessions = Terms(), generate_sessions(5 * count, 1, FleetMix(), CLOCK)
    arrival, departure = CLOCK.round_up(sessions.arrival_s), CLOCK.round_down(sessions.departure_s)
    rows = np.flatnonzero((arrival <= slot) & (slot < departure))[:count]
    rows = rows[np.argsort(departure[rows], kind="stable")]
    sessions, slots_left = sessions[rows], departure[rows] - slot
    share_left = slots_left / (departure - arrival)[rows]
    required_kwh = sessions.capacity_kwh * sessions.required_soc
    energy_kwh = required_kwh - share_left * sessions.capacity_kwh * (sessions.required_soc - sessions.arrival_soc)
    reach_kwh = energy_kwh + slots_left * CLOCK.slot_hours * terms.charge_efficiency * sessions.max_charge_kw
    return Cars(
        session_id=sessions.session_id,
        energy_kwh=energy_kwh,
        floor_kwh=np.zeros(count),
        ceiling_kwh=required_kwh,
        target_kwh=np.minimum(required_kwh, reach_kwh),
        slots_left=slots_left,
        max_charge_kw=sessions.max_charge_kw,
        max_discharge_kw=sessions.max_discharge_kw,
        fee_per_kwh=terms.fees_per_kwh(sessions),
        slot_hours=CLOCK.slot_hours,
        charge_efficiency=terms.charge_efficiency,
        discharge_efficiency=terms.discharge_efficiency,
        wear_cost_per_kwh=terms.wear_cost,
        end_value_per_kwh=terms.fees_per_kwh(sessions),
    )


def _sites(parent: Ints, limit_kw: Floats) -> Sites:
    limits_kw, zeros = np.repeat(limit_kw[:, None], LONG, axis=1), np.zeros((len(parent), LONG))
    return Sites(
        name=np.array([f"site{row}" for row in range(len(parent))], dtype=object),
        parent=parent,
        import_limit_kw=limits_kw,
        export_limit_kw=limits_kw,
        load_kw=zeros,
        solar_kw=zeros,
        import_fee_per_kwh=zeros,
        demand_charge_per_kw=zeros[:, :1],
        peak_so_far_kw=zeros[:, :1],
        month=np.zeros(LONG, np.int64),
    )
