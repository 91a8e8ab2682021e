"""The controller, with chargers that take their time to accept a limit."""

import math
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid_aggregator.live.books import Books
from fleetbid_aggregator.live.durable import Durable
from fleetbid_aggregator.live.fleet import LiveFleet
from fleetbid_aggregator.live.session import Need, Wiring
from fleetbid_aggregator.live.setup import LiveSetup, SiteSetup
from fleetbid_aggregator.live.site import Order, SiteReading
from fleetbid_aggregator.live.turns import share_turns
from fleetbid_common.live_state import LiveStore
from fleetbid_common.wall_clock import ManualClock

NOW_S = 1_800_000_000
THREE_PHASES = Wiring(3, min_amps=6)


@contextmanager
def fleet_at(*sites):
    """It has no prices, so every car wants full power."""
    with TemporaryDirectory() as folder, closing(LiveStore(Path(folder), synced=False)) as store:
        setup, durable = LiveSetup("depot", sites=sites), Durable(store)
        yield LiveFleet(setup, ManualClock(NOW_S), durable, Books(setup, durable, Path(folder), NOW_S))


def plug_in(fleet, name, site="yard", max_kw=11, wiring=THREE_PHASES, hours=8, kwh=30, **more):
    session = fleet.plug_in(name, site, Need(fleet.clock.now_s() + hours * 3600, kwh, max_kw, **more), wiring)
    fleet.steer_now()
    return session


def settle(fleet):
    """Every charger accepts, until nothing changes. Returns the limits."""
    for _ in range(4):
        for site in fleet.sites.values():
            fleet.look_at(site)
        fleet.steer_now()
        for session in fleet.sessions.values():
            if session.held_kw is None:
                fleet.accept(session, session.limit_kw)
    return {name: session.limit_kw for name, session in fleet.sessions.items()}


def test_a_limit_rises_only_once_the_lower_one_is_accepted():
    with fleet_at(SiteSetup("yard", import_limit_kw=11)) as fleet:
        first = plug_in(fleet, "first")
        assert first.limit_kw == 11
        second = plug_in(fleet, "second")
        assert (first.limit_kw, second.limit_kw) == (5.5, 0)
        fleet.accept(first, 5.5)
        fleet.steer_now()
        assert second.limit_kw == 5.5


def test_where_minimum_currents_do_not_all_fit_those_who_leave_first_charge():
    with fleet_at(SiteSetup("yard", import_limit_kw=10)) as fleet:
        for hours in (9, 7, 8):
            plug_in(fleet, f"in {hours}", hours=hours)
        assert settle(fleet) == {"in 9": 0, "in 7": 5, "in 8": 5}


def test_charge_now_goes_before_the_others():
    with fleet_at(SiteSetup("yard", import_limit_kw=16)) as fleet:
        plug_in(fleet, "patient")
        plug_in(fleet, "hurried", charge_now=True)
        assert settle(fleet) == {"patient": 5, "hurried": 11}


@pytest.mark.parametrize(("phases", "each_kw"), [([(0,), (1,), (2,)], 3.68), ([(0, 1, 2)] * 2, 1.84)])
def test_a_phase_that_is_not_known_counts_against_all(phases, each_kw):
    with fleet_at(SiteSetup("yard", max_amps=16)) as fleet:
        for number, on in enumerate(phases):
            plug_in(fleet, str(number), max_kw=7.4, wiring=Wiring(1, on, min_amps=6))
        assert list(settle(fleet).values()) == pytest.approx([each_kw] * len(phases), abs=1e-3)


def test_a_charger_that_never_accepts_keeps_its_room_and_the_rest_goes_to_the_most_urgent():
    with fleet_at(SiteSetup("yard", import_limit_kw=17)) as fleet:
        deaf, other = plug_in(fleet, "deaf"), plug_in(fleet, "other")
        urgent = plug_in(fleet, "urgent", charge_now=True)
        fleet.clock.time_s += 31
        for _ in range(3):
            fleet.look_at(fleet.sites["yard"])
            fleet.steer_now()
            fleet.accept(other, other.limit_kw)
        assert (deaf.may_draw_kw, other.limit_kw, urgent.limit_kw) == (11, 0, 6)


def test_a_battery_makes_room_only_as_far_as_the_meter_shows_and_gives_it_up_last():
    with fleet_at(SiteSetup("yard", import_limit_kw=5, export_limit_kw=20, battery_kwh=50, battery_kw=10)) as fleet:
        yard, car = fleet.sites["yard"], plug_in(fleet, "car")
        yard.planned_battery_kw = -6
        fleet.meter_site(yard, SiteReading(NOW_S, 0))
        assert (settle(fleet), yard.battery_kw) == ({"car": 5}, -6)
        fleet.meter_site(yard, SiteReading(NOW_S, 0, battery_kw=-6))
        assert settle(fleet) == {"car": 11}
        yard.planned_battery_kw = 0
        fleet.look_at(yard)
        fleet.steer_now()
        assert (car.limit_kw, yard.battery_kw) == (5, -6)
        assert (settle(fleet), yard.battery_kw) == ({"car": 5}, 0)


def test_discharging_keeps_the_export_limit():
    with fleet_at(SiteSetup("yard", import_limit_kw=22, export_limit_kw=15)) as fleet:
        for name in "ab":
            plug_in(fleet, name, max_discharge_kw=11).turn_kw = -10
        assert settle(fleet) == {"a": -10, "b": -5}


def test_powers_under_the_minimum_become_few_turns_that_add_up():
    with fleet_at(SiteSetup("yard")) as fleet:
        cars = [plug_in(fleet, str(number), kwh=500) for number in range(4)]
        given = []
        for _ in range(48):
            for car in cars:
                car.planned_kw = 2.5
            share_turns(cars, 0.25, 0.9)
            for car in cars:
                car.limit_kw = car.turn_kw
            given.append([car.turn_kw for car in cars])
    assert all(power_kw == 0 or power_kw >= 4.14 for slot in given for power_kw in slot)
    assert [sum(slot) for slot in given] == pytest.approx([10] * 48)
    for powers_kw in zip(*given, strict=True):
        assert sum(powers_kw) == pytest.approx(2.5 * 48, abs=3 * 4.14)
        assert sum(before > 0 == after for before, after in zip(powers_kw, powers_kw[1:])) <= 48 / 6  # noqa: B905, RUF007


WIRINGS = [THREE_PHASES, Wiring(1, min_amps=6), Wiring(1, (1,), min_amps=8), Wiring(2, (0, 1), 220, 6), Wiring(3)]
SITES = (
    SiteSetup("campus", import_limit_kw=30, max_amps=40, max_load_kw=4),
    SiteSetup("garage", "campus", import_limit_kw=14),
    SiteSetup("shed", "garage", max_amps=16),
)
BEHIND = {"campus": {"campus", "garage", "shed"}, "garage": {"garage", "shed"}, "shed": {"shed"}}
EVENTS = st.tuples(
    st.sampled_from(["plug in", "plug in", "accept", "accept", "accept", "plan", "unplug", "wait", "order"]),
    st.integers(0, 59),
    st.floats(0, 1),
)


@settings(max_examples=150)
@given(st.lists(EVENTS, min_size=10, max_size=60))
def test_whatever_chargers_have_accepted_so_far_fits_every_site_and_phase(events):
    with fleet_at(*SITES) as fleet:
        may_draw_kw = {}
        """What each was told since it last accepted a limit, and that limit."""
        fleet.on_limit.append(lambda car: may_draw_kw.update({car: max(may_draw_kw.get(car, 0), car.limit_kw)}))
        for number, (kind, pick, share) in enumerate(events):
            cars = list(fleet.sessions.values())
            car = cars[pick % len(cars)] if cars else None
            if kind == "plug in":
                wiring, need = WIRINGS[pick % 5], {"hours": 1 + 9 * share, "charge_now": pick > 50}
                plug_in(fleet, str(number), SITES[pick % 3].name, 7.3 * wiring.phases, wiring, **need)
            elif kind == "wait":
                fleet.clock.time_s += 200 * share
            elif kind == "order":
                fleet.order_limits(fleet.sites["campus"], [Order(30 * share, None, fleet.clock.time_s + pick)])
            elif car and kind == "accept":
                may_draw_kw[car] = car.limit_kw
                fleet.accept(car, car.limit_kw)
            elif car and kind == "plan":
                car.planned_kw = car.turn_kw = share * car.need.max_charge_kw
            elif car:
                fleet.unplug(car)
                may_draw_kw.pop(car, None)
            fleet.look_at(fleet.sites["campus"])
            fleet.steer_now()
            check_fits(may_draw_kw)
            assert all(car.limit_kw == 0 or car.limit_kw >= car.min_kw for car in fleet.sessions.values())
        fleet.clock.time_s += 60
        if any(car.turn_kw for car in fleet.sessions.values()):
            assert max(settle(fleet).values()) > 0


def check_fits(may_draw_kw):
    for site in SITES:
        draws = [(car.wiring, power_kw) for car, power_kw in may_draw_kw.items() if car.site in BEHIND[site.name]]
        load_kw = site.max_load_kw or 0
        assert load_kw + sum(power_kw for _, power_kw in draws) <= site.import_limit_kw + 1e-5
        for phase in range(3):
            amps = [1000 * power_kw / wiring.volts / wiring.phases for wiring, power_kw in draws if phase in wiring.on]
            assert 1000 * load_kw / 690 + math.fsum(amps) <= site.max_amps + 1e-4
