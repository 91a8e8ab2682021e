"""What a live market does when something is lost. Every party is a real process, on a clock that the test sets."""

import resource
import urllib.request
from datetime import datetime

import pytest

from scripts.live_trial import HOUR_S, MIDNIGHT_S, Depot, Market, TrialClock, cheap_at_night, price_text, stamp

SLOT_S = 900
START_S = MIDNIGHT_S + 16 * HOUR_S
YARD = {"name": "yard", "import_limit_kw": 15}


def keys_of(**site):
    return {"owns_cars": True, "site": [YARD | site], "live": {"settle_seconds": 0}}


@pytest.fixture
def start(tmp_path):
    """Starts a depot, and waits until it has prices."""
    depots = []

    def start(time_s=START_S, site=None, **tables):
        depot = Depot(tmp_path, TrialClock(tmp_path / "clock.json", time_s), keys_of(**site or {}), **tables)
        depots.append(depot)
        api = depot.start()
        api.wait(lambda: api.status()["priced_until"])
        return depot, api, depot.clock

    yield start
    for depot in depots:
        depot.party.kill()
        assert "Traceback" not in depot.party.said


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def charging_span(session):
    return seconds(session["schedule"][0]["from"]), seconds(session["schedule"][-1]["until"])


def metrics(api):
    request = urllib.request.Request(f"{api.url}/metrics", headers={"Authorization": f"Bearer {api.token}"})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
        return reply.read().decode().splitlines()


def enter_next_slot(clock, api, is_cleared):
    """Stands shortly before the slot for as long as a market could need, and again if it has not cleared."""

    def has_entered():
        next_s = (clock.now_s() // SLOT_S + 1) * SLOT_S
        clock.set(next_s - 55, speed=30)
        api.wait(lambda: clock.now_s() > next_s + 20)
        clock.set(next_s + 20, speed=0)
        return (api.status()["market"] == "cleared") == is_cleared

    api.wait(has_entered)


def test_without_tomorrows_prices_todays_stand_in_and_a_warning_comes(start):
    depot, api, clock = start(MIDNIGHT_S + 15 * HOUR_S, price_hours=24)
    assert "prices" not in api.problems()
    van = api.plug_in("van", MIDNIGHT_S + 31 * HOUR_S, 33)
    assert charging_span(van) == (MIDNIGHT_S + 26 * HOUR_S, MIDNIGHT_S + 29 * HOUR_S)

    clock.set(MIDNIGHT_S + 16.1 * HOUR_S)
    api.wait(lambda: "prices" in api.problems() and "overdue" in depot.party.said)
    assert "fleetbid_prices_overdue 1.0" in metrics(api)

    (depot.folder / "prices" / "second.csv").write_text(price_text(MIDNIGHT_S + 24 * HOUR_S, 24))
    enter_next_slot(clock, api, is_cleared=True)
    assert "prices" not in api.problems()


@pytest.mark.parametrize("cut_at", ["T05:0", "T05:00:00+00:00,3"])
def test_a_price_file_that_is_half_written_gives_no_wrong_price(start, cut_at):
    depot, api, clock = start(price_hours=24)
    whole = price_text(MIDNIGHT_S + 24 * HOUR_S, 24)
    path = depot.folder / "prices" / "second.csv"
    path.write_text(whole[: whole.index(cut_at) + len(cut_at)])
    enter_next_slot(clock, api, is_cleared=True)
    assert min(each["price_per_mwh"] for each in api.status()["ahead"]) == cheap_at_night(MIDNIGHT_S + 3 * HOUR_S)

    path.write_text(whole)
    enter_next_slot(clock, api, is_cleared=True)
    assert seconds(api.status()["priced_until"]) == MIDNIGHT_S + 48 * HOUR_S


def test_a_silent_site_meter_counts_as_the_most_load_and_no_sun(start):
    _, api, clock = start(site={"max_load_kw": 9})
    api.ok("POST", "/v1/sites/yard/meter", {"load_kw": 6, "solar_kw": 2})
    assert api.plug_in("van", START_S + HOUR_S, 11)["power_kw"] == 11
    clock.set(START_S + 61)
    api.wait(lambda: api.limits() == {"van": 6})
    assert "site_meter" in api.problems()
    api.ok("POST", "/v1/sites/yard/meter", {"load_kw": 1})
    assert api.limits() == {"van": 11}


def test_every_limit_expires_onto_a_default_and_any_mix_of_them_fits(start):
    _, api, _ = start()
    api.plug_in("urgent", START_S + HOUR_S, 11)
    api.plug_in("patient", START_S + 14 * HOUR_S, 11)
    api.limits()
    cars = api.ok("GET", "/v1/sessions")
    assert {seconds(each["default_from"]) for each in cars} == {START_S + 3 * SLOT_S}
    assert max(seconds(each["expires"]) for each in cars) < START_S + 3 * SLOT_S
    assert [each["default_kw"] for each in cars] == [7.5, 7.5]
    assert sum(each["power_kw"] for each in cars) <= 15


def test_room_is_kept_for_a_charger_that_disobeys(start):
    _, api, clock = start()
    api.plug_in("deaf", START_S + 14 * HOUR_S, 11)
    clock.set(START_S + 240)
    api.wait(lambda: api.limits() == {"deaf": 0})
    assert api.plug_in("urgent", START_S + HOUR_S, 11, max_charge_kw=11, min_amps=0)["power_kw"] == 11
    for time_s in (START_S + 300, START_S + 360):
        clock.set(time_s)
        body = {"time": stamp(time_s), "energy_kwh": (time_s - START_S) * 11 / HOUR_S, "power_kw": 11}
        api.ok("POST", "/v1/sessions/deaf/meter", body)
    assert api.limits()["urgent"] == 4
    assert "disobeys" in api.problems()


@pytest.mark.parametrize("step_s", [5 * HOUR_S, -5 * HOUR_S])
def test_after_a_step_of_the_clock_cars_are_planned_and_energy_is_booked_once(start, step_s):
    depot, api, clock = start()
    api.plug_in("van", START_S + 14 * HOUR_S, 22, charge_now=True)
    clock.set(START_S + 360)
    api.meter("van", START_S + 360, 1.1)
    clock.set(START_S + step_s)
    api.wait(lambda: "The clock has stepped" in depot.party.said)
    assert api.meter("van", START_S + step_s + 1, 1.5)["delivered_kwh"] == 1.5
    enter_next_slot(clock, api, is_cleared=step_s > 0)  # No slot is cleared twice.
    api.wait(lambda: api.limits() == {"van": 11})

    api.ok("DELETE", "/v1/sessions/van")
    clock.set(START_S + 6 * HOUR_S)
    enter_next_slot(clock, api, is_cleared=True)
    clock.set(clock.now_s(), speed=100)
    api.wait(lambda: depot.rows("sessions.csv"))
    ledger = depot.rows("ledger.csv")
    assert len({row["time"] for row in ledger}) == len(ledger)
    assert sum(float(row["power_kw"]) for row in ledger) * SLOT_S / HOUR_S == pytest.approx(1.5, abs=1e-4)


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 7), ("2026-10-25", 9)])
def test_a_night_on_which_the_clocks_change_has_its_true_length(start, day, hours):
    """From midnight to eight on Berlin's clocks, a car takes 11 kW for seven hours in March, and nine in October."""
    offsets = ("+01:00", "+02:00") if hours == 7 else ("+02:00", "+01:00")
    first_s, last_s = seconds(f"{day}T00:00{offsets[0]}"), seconds(f"{day}T08:00{offsets[1]}")
    _, api, clock = start(first_s, first_price_s=int(first_s), market={"timezone": "Europe/Berlin"})
    van = api.plug_in("van", last_s, 100)
    assert (van["shortfall_kwh"], van["departure"]) == (pytest.approx(100 - 11 * hours), f"{day}T08:00:00{offsets[1]}")
    clock.set(seconds(f"{day}T00:50Z"))
    enter_next_slot(clock, api, is_cleared=True)
    assert api.status()["time"].endswith(offsets[1])
    api.wait(lambda: api.limits() == {"van": 11})


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="It needs Linux.")
def test_with_a_full_disk_nothing_is_acknowledged_and_cars_go_on_charging(start):
    depot, api, _ = start()
    api.plug_in("before", START_S + HOUR_S, 4, max_charge_kw=4)
    pid, car = depot.party.process.pid, {"departure": stamp(START_S + HOUR_S), "max_charge_kw": 7}
    unlimited = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, unlimited[1]))
    assert api.call("PUT", "/v1/sessions/during", car)[0] == 503
    assert api.call("GET", "/healthz")[0] == 503
    assert api.limits()["before"] == 4
    assert "disk" in api.problems()

    resource.prlimit(pid, resource.RLIMIT_FSIZE, unlimited)
    api.wait(lambda: api.call("PUT", "/v1/sessions/during", car)[0] < 300)
    assert api.call("GET", "/healthz")[0] == 200
    depot.party.kill()
    assert set(depot.start().limits()) == {"before", "during"}


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    market = Market(folder, TrialClock(folder / "clock.json", START_S), {"north": keys_of(), "south": keys_of()})
    try:
        for party in market.parties.values():
            party.start()
        yield market
    finally:
        market.kill()
    assert [name for name, party in market.parties.items() if "Traceback" in party.said] == []


@pytest.mark.parametrize(("lost", "name"), [("coordinator", "north"), ("so", "south")])
def test_without_the_market_an_aggregator_plans_alone_and_then_rejoins(market, lost, name):
    """Each has a site of its own: once a van has left this early, the next one there is charged at once."""
    api, clock = market.api(name), market.clock
    enter_next_slot(clock, api, is_cleared=True)
    market.parties[lost].kill()
    api.plug_in(lost, MIDNIGHT_S + 31 * HOUR_S, 33)
    enter_next_slot(clock, api, is_cleared=False)
    assert "market" in api.problems()
    cheapest = MIDNIGHT_S + 26 * HOUR_S, MIDNIGHT_S + 29 * HOUR_S
    api.wait(lambda: charging_span(api.ok("GET", f"/v1/sessions/{lost}")) == cheapest)

    market.parties[lost].start()
    enter_next_slot(clock, api, is_cleared=True)
    api.ok("DELETE", f"/v1/sessions/{lost}")


def test_slots_clear_without_an_aggregator_which_then_books_what_its_meters_say(market):
    north, south, clock = market.api("north"), market.api("south"), market.clock
    enter_next_slot(clock, south, is_cleared=True)
    south.plug_in("van", clock.now_s() + HOUR_S, 11)
    market.parties["south"].kill()
    for _ in range(2):
        enter_next_slot(clock, north, is_cleared=True)

    market.parties["south"].start()
    south = market.api("south")
    south.meter("van", clock.now_s(), 5.5)
    for _ in range(2):
        enter_next_slot(clock, south, is_cleared=True)
    booked = lambda: sum(float(row["power_kw"]) for row in market.rows("south", "aggregators/south/ledger.csv"))  # noqa: E731
    south.wait(lambda: booked() * SLOT_S / HOUR_S == pytest.approx(5.5, abs=1e-4))
