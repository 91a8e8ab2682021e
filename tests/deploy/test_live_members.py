"""Members come and go in a live market, in which no party is restarted."""

from functools import partial

import pytest

from fleetbid_aggregator.live.planning import SharedPlanner
from fleetbid_aggregator.setup import PlannerChoice
from scripts.live_trial import HOUR_S, MIDNIGHT_S, Api, Party, TrialClock, day_rows, stamp, wait_for, write_scenario
from tests.deploy.market import Market, files_of, free_port, provision_here
from tests.support import fleetbid

SLOT_S = 900
FIRST_SLOT = (MIDNIGHT_S + 12 * HOUR_S) // SLOT_S


def has_fetched_limits(api, slot):
    return all(each["expires"] == stamp((slot + 2) * SLOT_S) for each in api.ok("GET", "/v1/sessions"))


class LiveMarket:
    """`north` is its only founding member. It and the SO dial in."""

    def __init__(self, folder):
        self.folder, self.slot, self.parties = folder / "market", FIRST_SLOT - 1, {}
        self.backends = []
        self.clock = TrialClock(folder / "clock", self.slot * SLOT_S)
        write_scenario(folder, {"north": {}}, coordinator={"address": f"127.0.0.1:{free_port()}"})
        provision_here(folder, self.folder)

    def start(self, name):
        role = name if name in ("so", "coordinator") else "aggregator"
        self.parties[name] = Party([role, self.folder / name], self.folder / f"{name}.log", self.clock).start()

    def await_words(self, name, words, count=1):
        wait_for(lambda: self.parties[name].said.count(words) >= count, lambda: self.parties[name].said)

    def clear_next_slot(self):
        """Returns the power of each member of that slot, which is None for one that was absent."""

        def rows():
            return [row for row in day_rows(self.folder / "coordinator/out", "market.csv") if row["slot"] == str(slot)]

        slot = self.slot = self.slot + 1
        self.clock.set(slot * SLOT_S - 30)
        found = wait_for(rows, lambda: self.parties["coordinator"].said)
        self.clock.set(slot * SLOT_S + 60)
        for api in self.backends:  # A car whose limit is not fetched in a slot counts as out of reach, and is not bid.
            api.wait(partial(has_fetched_limits, api, slot))
        return {row["aggregator"]: None if row["absent"] == "true" else float(row["power_kw"]) for row in found}

    def clear_until(self, expected):
        """On a busy machine a member can be too slow for a slot. Who belongs to the market must be right at once."""
        for _ in range(5):
            powers_kw = self.clear_next_slot()
            assert powers_kw.keys() == expected.keys()
            if powers_kw == pytest.approx(expected, abs=1e-3):
                return
        pytest.fail(f"The last slot had {powers_kw}.\n{self.parties['coordinator'].said}")

    def settings(self, *parties):
        files = {party: files_of(self.folder / party) for party in parties}
        return {party: [own[name] for name in ("node.toml", "party.crt", "ca.crt")] for party, own in files.items()}


@pytest.fixture
def market(tmp_path):
    SharedPlanner(PlannerChoice()).warm_up()  # A member that has yet to compile its planner misses slots.
    market = LiveMarket(tmp_path)
    try:
        for name in ("so", "north", "coordinator"):
            market.start(name)
        for name in ("so", "north"):
            market.await_words(name, "Connected to the coordinator")
        yield market
    finally:
        for party in market.parties.values():
            party.kill()


def test_a_member_joins_is_expelled_and_returns_between_slots(market):
    before, own, port = market.settings(*market.parties), market.folder / "east", free_port()
    market.clear_until({"north": 0})

    fleetbid("join", "east", "--out", own)
    fleetbid("admit", market.folder, own / "request.csr", "--bus", 0)
    market.await_words("coordinator", "'east' has been admitted")
    market.clear_until({"north": 0, "east": None})
    with Market(market.folder).editing("east") as settings:
        settings["aggregator"][0]["live"]["http"] = f"127.0.0.1:{port}"
    market.start("east")
    east = Api(market.parties["east"], port, own / "token")
    market.backends.append(east)
    market.await_words("east", "Connected to the coordinator")
    east.plug_in("van", MIDNIGHT_S + 20 * HOUR_S, 200)  # It needs all of its 11 kW, all the time.
    market.clear_until({"north": 0, "east": 11})

    fleetbid("expel", market.folder, "east")
    market.await_words("east", "turns this node away: 'east' is no member")
    market.clear_until({"north": 0})
    east.plug_in("car", MIDNIGHT_S + 20 * HOUR_S, 200, 7)
    east.wait(lambda: east.limits() == pytest.approx({"van": 11, "car": 7}))  # Its drivers do not suffer.

    old_certificate = (own / "party.crt").read_bytes()
    fleetbid("admit", market.folder, own / "request.csr", "--bus", 0)
    assert (own / "party.crt").read_bytes() != old_certificate
    market.await_words("east", "Connected to the coordinator", 2)
    market.clear_until({"north": 0, "east": 18})

    assert market.settings(*before) == before
    assert [market.parties[name].said.count("Connected to") for name in ("so", "north")] == [1, 1]
    assert [name for name, party in market.parties.items() if party.process.poll() is not None] == []
    assert [name for name, party in market.parties.items() if "Traceback" in party.said] == []
