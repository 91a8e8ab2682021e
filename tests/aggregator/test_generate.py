"""Generated fleets have the statistics that the model page states."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from fleetbid_aggregator.generate import FleetMix, generate_sessions
from fleetbid_common.clock import Clock, zone
from fleetbid_common.fingerprint import fingerprint

EVS, DAYS = 20_000, 3


def clock_from(day, days, timezone="America/New_York"):
    start_s = int(datetime.fromisoformat(day).replace(tzinfo=zone(timezone)).timestamp())
    return Clock(start_s, 900, 96 * (days + 1), 96 * days, timezone)


CLOCK = clock_from("2015-06-16", DAYS)


@pytest.fixture(scope="module")
def sessions():
    return generate_sessions(EVS, 1, FleetMix(), CLOCK)


def test_the_cars_are_the_papers(sessions):
    assert len(sessions) == pytest.approx(EVS * DAYS, rel=0.002)
    assert len(set(sessions.session_id)) == len(sessions)
    assert set(zip(sessions.capacity_kwh, sessions.max_charge_kw, strict=True)) == {(85, 22), (24, 6.6)}
    assert np.mean(sessions.capacity_kwh == 85) == pytest.approx(0.6, abs=0.01)
    assert np.mean(sessions.max_discharge_kw == sessions.max_charge_kw) == pytest.approx(0.8, abs=0.01)
    assert np.mean(sessions.max_discharge_kw == 0) == pytest.approx(0.2, abs=0.01)
    late_hours = (sessions.actual_departure_s - sessions.departure_s) / 3600
    assert np.mean(late_hours > 0) == pytest.approx(0.05, abs=0.003)
    assert (late_hours.min(), late_hours.max()) == (0, 1)
    assert np.mean(sessions.departure_s - sessions.arrival_s > 0) == 1


def test_six_in_ten_charge_at_home(sessions):
    overnight = (sessions.departure_s - CLOCK.start_s) // 3600 % 24 < 12
    assert overnight.mean() == pytest.approx(0.6, abs=0.01)


@pytest.mark.parametrize(
    ("home_share", "arrival", "departure"), [(1, (18.5, 2.2), (7.6, 1.2)), (0, (8.5, 1.2), (17.3, 1.5))]
)
def test_the_times_of_day(home_share, arrival, departure):
    sessions = generate_sessions(EVS, 2, FleetMix(home_share=home_share), CLOCK)
    for times_s, (mean, sd) in ((sessions.arrival_s, arrival), (sessions.departure_s, departure)):
        off_hours = ((times_s - CLOCK.start_s) / 3600 - mean + 12) % 24 - 12
        assert (off_hours.mean(), off_hours.std()) == pytest.approx((0, sd), abs=0.03)


@pytest.mark.parametrize(("capacity_kwh", "kwh_per_100_miles"), [(85, 34), (24, 31.64)])
def test_the_distances_are_lognormal(sessions, capacity_kwh, kwh_per_100_miles):
    soc = sessions.arrival_soc[sessions.capacity_kwh == capacity_kwh]
    distance_km = (0.9 - soc) * capacity_kwh / kwh_per_100_miles * 160.9344
    assert np.quantile(distance_km, [0.1587, 0.5, 0.8413]) == pytest.approx(45 * np.exp([-0.7, 0, 0.7]), rel=0.025)
    assert soc.min() == 0.1


def test_habits_follow_the_wall_clock_when_it_changes():
    clock = clock_from("2015-03-07", 3)
    sessions = generate_sessions(2000, 3, FleetMix(home_share=0), clock)
    local = [datetime.fromtimestamp(time_s, zone(clock.timezone)) for time_s in sessions.arrival_s.tolist()]
    for day in (7, 8, 9):
        assert np.mean([t.hour + t.minute / 60 for t in local if t.day == day]) == pytest.approx(8.5, abs=0.1)


def test_a_seed_fixes_the_fleet_and_a_longer_run_only_adds_to_it(sessions):
    one_day = replace(CLOCK, arrival_slots=96)
    assert fingerprint(generate_sessions(EVS, 1, FleetMix(), one_day)) == fingerprint(sessions.of_run(one_day))
    assert fingerprint(generate_sessions(EVS, 2, FleetMix(), one_day)) != fingerprint(sessions.of_run(one_day))


def test_no_cars():
    assert len(generate_sessions(0, 1, FleetMix(), CLOCK)) == 0
