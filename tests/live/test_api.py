"""The HTTP API of a real depot, whose clock stands still unless a test moves it."""

import http.client
import json
import stat

import pytest

from scripts.live_trial import HOUR_S, MIDNIGHT_S, Depot, TrialClock, stamp

NOW_S = MIDNIGHT_S + 16 * HOUR_S
CAR = {"departure": stamp(NOW_S + 14 * HOUR_S), "energy_kwh": 22, "max_charge_kw": 11}


@pytest.fixture(scope="module")
def depot(tmp_path_factory):
    folder = tmp_path_factory.mktemp("depot")
    keys = {"owns_cars": True, "site": [{"name": "yard", "import_limit_kw": 15}], "live": {"settle_seconds": 0}}
    keys["live"]["max_sessions"] = 5
    depot = Depot(folder, TrialClock(folder / "clock.json", NOW_S), keys)
    try:
        depot.start().wait(lambda: "prices" not in depot.api.problems())
        yield depot
    finally:
        depot.party.kill()
    assert "Traceback" not in depot.party.said


@pytest.fixture
def api(depot):
    yield depot.api
    for name in depot.api.limits():
        depot.api.ok("DELETE", f"/v1/sessions/{name}")
    depot.api.ok("DELETE", "/v1/sites/yard/limit")


def raw(depot, method, path, body=None, token=None):
    connection = http.client.HTTPConnection("127.0.0.1", depot.port, timeout=60)
    headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
    connection.request(method, path, body, headers)
    reply = connection.getresponse()
    result = reply.status, reply.read().decode()
    connection.close()
    return result


@pytest.mark.parametrize("token", [None, "wrong"])
def test_without_the_token_only_health_answers(depot, api, token):
    routes = api.ok("GET", "/openapi.json")["paths"]
    calls = [(method.upper(), path) for path, methods in routes.items() for method in methods]
    calls += [("GET", "/"), ("GET", "/openapi.json"), ("GET", "/nothing")]
    assert len(calls) > 12
    answered = [path for method, path in calls if raw(depot, method, path, token=token)[0] != 401]
    assert answered == ["/healthz"]
    assert stat.S_IMODE((depot.folder / "token").stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"departure": stamp(NOW_S - 60)}, "departure"),
        ({"departure": "2026-01-15T07:00:00"}, "departure"),
        ({"departure": 5}, "departure"),
        ({"departure": stamp(NOW_S + 400 * 24 * HOUR_S)}, "departure"),
        ({"energy_kwh": -1}, "energy_kwh"),
        ({"energy_kwh": float("nan")}, "energy_kwh"),
        ({"energy_kwh": "22"}, "energy_kwh"),
        ({"max_charge_kw": float("inf")}, "max_charge_kw"),
        ({"max_charge_kw": None}, "max_charge_kw"),
        ({"site": "garden"}, "site"),
        ({"energy": 3}, "energy"),
    ],
)
def test_a_bad_session_is_refused_by_its_field(api, change, field):
    status, reply = api.call("PUT", "/v1/sessions/bad", CAR | change)
    assert (status // 100, reply["field"]) == (4, field)
    assert reply["error"].startswith(field)
    assert api.limits() == {}


def test_bodies_ids_and_sessions_have_their_limits(depot, api):
    assert raw(depot, "PUT", "/v1/sessions/big", json.dumps(CAR) + " " * 17_000, api.token)[0] == 413
    assert raw(depot, "PUT", "/v1/sessions/cut", json.dumps(CAR)[:-5], api.token)[0] == 422
    assert api.call("PUT", f"/v1/sessions/{'x' * 201}", CAR)[0] == 422
    assert api.call("POST", "/v1/sessions/nobody/meter", {"time": stamp(NOW_S), "energy_kwh": 1})[0] == 404
    assert [api.call("PUT", f"/v1/sessions/many-{each}", CAR)[0] for each in range(6)] == [201] * 5 + [429]


def test_a_car_is_planned_into_the_night_and_a_repeat_changes_nothing(api):
    status, first = api.call("PUT", "/v1/sessions/van", CAR)
    assert (status, first["ready"]) == (201, True)
    assert [(each["from"], each["until"], each["power_kw"]) for each in first["schedule"]] == [
        (stamp(MIDNIGHT_S + 26 * HOUR_S), stamp(MIDNIGHT_S + 28 * HOUR_S), 11)
    ]
    assert api.call("PUT", "/v1/sessions/van", CAR) == (200, first)


def test_a_reading_that_is_repeated_or_overtaken_counts_once(api):
    api.ok("PUT", "/v1/sessions/metered", CAR | {"arrival": stamp(NOW_S - 600)})
    readings = [(NOW_S - 60, 0.5), (NOW_S - 60, 0.5), (NOW_S - 300, 0.2)]
    assert [api.meter("metered", *each)["delivered_kwh"] for each in readings] == [0.5] * 3


def test_a_target_out_of_reach_is_accepted_with_its_shortfall(api):
    reply = api.plug_in("late", NOW_S + HOUR_S, 40)
    assert (reply["ready"], reply["shortfall_kwh"], reply["power_kw"]) == (False, pytest.approx(29), 11)
    assert "short" in api.problems()


def test_an_ordered_limit_acts_at_once_and_can_be_lifted(api):
    api.plug_in("urgent", NOW_S + HOUR_S, 11)
    api.ok("PUT", "/v1/sites/yard/limit", {"import_limit_kw": 5, "until": stamp(NOW_S + HOUR_S)})
    assert api.limits() == {"urgent": 5}
    api.ok("DELETE", "/v1/sites/yard/limit")
    assert api.limits() == {"urgent": 11}


def test_room_is_given_away_only_once_the_lower_limit_was_fetched(api):
    api.plug_in("first", NOW_S + HOUR_S, 11)
    assert api.plug_in("second", NOW_S + HOUR_S, 11)["power_kw"] == 0
    peeked = {each["id"]: each["power_kw"] for each in api.ok("GET", "/v1/sessions?peek=true")}
    assert peeked == api.limits() == {"first": 7.5, "second": 0}
    assert api.limits() == {"first": 7.5, "second": 7.5}


def test_the_metrics_show_the_site(depot, api):
    api.plug_in("counted", NOW_S + HOUR_S, 11)
    lines = raw(depot, "GET", "/metrics", token=api.token)[1].splitlines()
    assert {"fleetbid_sessions 1.0", 'fleetbid_site_allowed_kw{site="yard"} 11.0'} < set(lines)
