"""A generated fleet: one charging session per car and day, from a seed."""

from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta

import numpy as np

from fleetbid_aggregator.sessions import Sessions
from fleetbid_common.arrays import Bools, Floats, Ints, Texts
from fleetbid_common.clock import Clock, zone

KM_PER_MILE = 1.609344
SHORTEST_STAY_S = 900


@dataclass(frozen=True)
class FleetMix:
    """The cars are the paper's. It gives no times or distances, so those are assumptions. Hours are local."""

    large_share: float = 0.6
    large_capacity_kwh: float = 85.0
    large_power_kw: float = 22.0
    large_kwh_per_100_miles: float = 34.0
    small_capacity_kwh: float = 24.0
    small_power_kw: float = 6.6
    small_kwh_per_100_miles: float = 31.64
    two_way_share: float = 0.8
    late_share: float = 0.05
    max_late_hours: float = 1.0
    home_share: float = 0.6
    home_arrival_hour: float = 18.5
    home_arrival_sd_hours: float = 2.2
    home_departure_hour: float = 7.6
    home_departure_sd_hours: float = 1.2
    work_arrival_hour: float = 8.5
    work_arrival_sd_hours: float = 1.2
    work_departure_hour: float = 17.3
    work_departure_sd_hours: float = 1.5
    median_distance_km: float = 45.0
    distance_sigma: float = 0.7
    required_soc: float = 0.9
    least_arrival_soc: float = 0.1


def generate_sessions(evs: int, seed: int, mix: FleetMix, clock: Clock, site: Texts | None = None) -> Sessions:
    """The charging sessions that arrive during the run. A longer run has the same ones, and more.

    `site` names each car's site, if the fleet has sites.
    """
    draws = np.random.default_rng([seed, 0]).random((3, evs))
    large, two_way, home = draws < np.array([[mix.large_share], [mix.two_way_share], [mix.home_share]])
    tz = zone(clock.timezone)
    # A day's arrivals can fall after its midnight, so the day before the start has some too.
    first = datetime.fromtimestamp(clock.start_s, tz).date() - timedelta(days=1)
    days = (datetime.fromtimestamp(clock.arrivals_end_s, tz).date() - first).days + 2
    parts = []
    for number in range(days):
        rng = np.random.default_rng([seed, 1 + number])
        day = datetime.combine(first + timedelta(days=number), time(), tz)
        cars, sessions = _one_day(rng, day, mix, clock, large, two_way, home)
        parts.append(sessions if site is None else replace(sessions, site=site[cars]))
    return Sessions.joined(parts)


def _one_day(
    rng: np.random.Generator, day: datetime, mix: FleetMix, clock: Clock, large: Bools, two_way: Bools, home: Bools
) -> tuple[Ints, Sessions]:
    """The cars that arrive during the run on this day, and their sessions."""
    arrival_s, departure_s = _stays(rng, day, mix, home)
    late_s = (rng.random(len(home)) < mix.late_share) * rng.uniform(0, mix.max_late_hours * 60, len(home)).round() * 60
    distance_km = mix.median_distance_km * rng.lognormal(0, mix.distance_sigma, len(home))
    capacity_kwh = np.where(large, mix.large_capacity_kwh, mix.small_capacity_kwh)
    power_kw = np.where(large, mix.large_power_kw, mix.small_power_kw)
    kwh_per_km = np.where(large, mix.large_kwh_per_100_miles, mix.small_kwh_per_100_miles) / (100 * KM_PER_MILE)
    arrival_soc = np.maximum(mix.required_soc - distance_km * kwh_per_km / capacity_kwh, mix.least_arrival_soc)
    cars = np.flatnonzero(clock.takes_arrivals(arrival_s))
    date = f"{day:%Y%m%d}"
    return cars, Sessions(
        session_id=np.array([f"ev{car + 1}-{date}" for car in cars.tolist()], dtype=object),
        arrival_s=arrival_s[cars],
        departure_s=departure_s[cars],
        actual_departure_s=(departure_s + late_s.astype(np.int64))[cars],
        capacity_kwh=capacity_kwh[cars],
        arrival_soc=arrival_soc[cars].round(6),  # As a run's sessions.csv keeps it, so that file gives the same run.
        required_soc=np.full(len(cars), mix.required_soc),
        min_soc=np.full(len(cars), np.nan),
        max_charge_kw=power_kw[cars],
        max_discharge_kw=(power_kw * two_way)[cars],
    )


def _stays(rng: np.random.Generator, day: datetime, mix: FleetMix, home: Bools) -> tuple[Ints, Ints]:
    def hours(home_mean: float, home_sd: float, work_mean: float, work_sd: float) -> Floats:
        return rng.normal(np.where(home, home_mean, work_mean), np.where(home, home_sd, work_sd))

    def after(arrival_hour: float, departure_hour: float) -> float:
        return departure_hour if departure_hour > arrival_hour else departure_hour + 24

    arrival = hours(mix.home_arrival_hour, mix.home_arrival_sd_hours, mix.work_arrival_hour, mix.work_arrival_sd_hours)
    departure = hours(
        after(mix.home_arrival_hour, mix.home_departure_hour),
        mix.home_departure_sd_hours,
        after(mix.work_arrival_hour, mix.work_departure_hour),
        mix.work_departure_sd_hours,
    )
    arrival_s = _instants_s(day, arrival)
    return arrival_s, np.maximum(_instants_s(day, departure), arrival_s + SHORTEST_STAY_S)


def _instants_s(midnight: datetime, local_hours: Floats) -> Ints:
    """Hours on the wall clock, to the minute. Going by the wall keeps habits in place when the clocks change."""
    minutes, position = np.unique((local_hours * 60).round().astype(np.int64), return_inverse=True)
    instants = [(midnight + timedelta(minutes=minute)).timestamp() for minute in minutes.tolist()]
    return np.array(instants, dtype=np.int64)[position]
