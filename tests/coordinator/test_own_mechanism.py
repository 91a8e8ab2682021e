"""A user's mechanism: how it is named, what it may return, and what is refused."""

import shutil

import numpy as np
import pytest

import fleetbid
from fleetbid import OfferedPlan, Outcome
from fleetbid.deploy.provision import provision_market
from fleetbid_coordinator.journal import Journal
from tests.coordinator.markets import car, scenario_in
from tests.runs.replay import files_of, replay
from tests.support import ROOT

EXAMPLE = ROOT / "examples" / "double_auction.py"


@pytest.fixture
def scenario(tmp_path):
    """In slot 0 one car must draw 40 kW, at 50. The other would deliver 8.1 kW for 24.7 or more, and is paid 20."""
    needs = car("needs", 0, 1, soc=0.4, required=0.49, capacity=100, charge=40, discharge=0)
    fleets = [(1, [needs]), (1, [car("full", 0, 2, soc=0.9, charge=10)])]
    prices = [[50] + [20] * 11] * 2
    return scenario_in(tmp_path, fleets, prices=prices, market={"sell_ratio": 0.4})


class Own:
    def __init__(self, clear):
        self.clear = clear


def test_the_example_is_short_and_clears_over_real_nodes(scenario, tmp_path):
    assert len(EXAMPLE.read_text().splitlines()) < 60
    shutil.copy(EXAMPLE, tmp_path)
    scenario = scenario.with_changes(market={"mode": "double_auction.py:DoubleAuction", "sell_ratio": 0.8})
    result = fleetbid.run(scenario, out=tmp_path / "out", schedule=True)
    first = result.market[result.market.slot == 0]
    assert result.summary["mode"] == "DoubleAuction"
    assert first.trade_kw.tolist() == pytest.approx([8.1, -8.1])
    assert first.trade_price.between(49.8, 50).all()  # Demand exceeds supply up to the grid's own price.
    replay(result)


def test_a_comparison_names_it_by_its_class(scenario, tmp_path):
    modes = ["plan", f"{EXAMPLE}:DoubleAuction"]
    comparison = fleetbid.compare(scenario, modes=modes, out=tmp_path / "out", in_process=True)
    assert comparison.table["mode"].tolist() == ["plan", "DoubleAuction"]
    assert comparison.runs["DoubleAuction"].folder.name == "DoubleAuction"
    assert comparison.table.profit.diff().iloc[1] == pytest.approx((8.1 * 50 - 10 * 20) / 4000, abs=1e-5)


def test_provisioning_gives_its_file_to_the_coordinator_alone(scenario, tmp_path):
    from fleetbid.deploy.contacts import read_contacts
    from fleetbid_coordinator.mechanisms.choose import mechanism_of

    addresses = {f"a{n}": {"address": f"localhost:{7101 + n}"} for n in range(2)}
    scenario = scenario.with_changes(
        f"{EXAMPLE}:DoubleAuction", so={"address": "localhost:7100"}, aggregators=addresses
    )
    provision_market(scenario, tmp_path / "market", days=30)
    assert [file.parts[-3] for file in (tmp_path / "market").rglob("*.py")] == ["coordinator"]
    rules = read_contacts(tmp_path / "market" / "coordinator", insecure=False).market.rules
    assert rules.mode == "DoubleAuction"
    assert rules.own_mechanism.file.is_relative_to(tmp_path / "market")
    assert mechanism_of(rules).clear


REFUSED = {
    "plan that nobody offered": lambda plans: Outcome([OfferedPlan(40.0), plans[1]]),
    "'a0' a plan that 'a1' offered": lambda plans: Outcome(plans[::-1]),
    "each of the slot's 2 aggregators": lambda plans: Outcome(plans[:1]),
    "sum to 0.5. They must": lambda plans: Outcome([{plans[0]: 0.5}, plans[1]]),
    "the weight nan": lambda plans: Outcome([{plans[0]: np.nan}, plans[1]]),
    "trades do not balance: 9 kW are bought, and 8 kW": lambda plans: Outcome(plans, [9, -8]),
    "'a1' trade -9 kW, but its plan's power is -8.1 kW": lambda plans: Outcome(plans, [9, -9]),
    "the buyers pay 0.1, and the sellers get 0.08": lambda plans: Outcome(plans, [8, -8], [50, 40]),
    "trade_prices_per_mwh but no trades_kw": lambda plans: Outcome(plans, trade_prices_per_mwh=45),
    "trades_kw must be finite": lambda plans: Outcome(plans, [np.nan, 0]),
    "adders_per_mwh has the shape": lambda plans: Outcome(plans, adders_per_mwh=[1, 2, 3]),
    "memory cannot be stored": lambda plans: Outcome(plans, memory=np.zeros(2)),
    "rounds must be a whole number": lambda plans: Outcome(plans, rounds=1.5),
    "of the type list": lambda plans: plans,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_an_outcome_that_cannot_stand_is_refused_with_the_cause(cause, scenario, tmp_path):
    mechanism = Own(lambda market: REFUSED[cause](market.offers(50)))
    with pytest.raises(fleetbid.InputError, match=f"'Own' for slot 0 is refused.*{cause}"):
        fleetbid.run(scenario, mode=mechanism, out=tmp_path / "out", in_process=True)


def test_a_plan_of_an_earlier_slot_is_refused(scenario, tmp_path):
    kept = []

    def clear(market):
        kept.append(market.offers(50))
        return Outcome(kept[0])

    with pytest.raises(fleetbid.InputError, match=r"slot 1 is refused.*nobody offered in this slot"):
        fleetbid.run(scenario, mode=Own(clear), out=tmp_path / "out", in_process=True)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("class Mine:\n  def clear(self, market):\n    1 / 0", r"failed in slot 0 \(.*mine.py, line 3\): ZeroDivision"),
        ("class Mine:\n  def clear(self, market):\n    market.bids(1, 2)", r"line 3\).*must not be above its buying"),
        ("class Mine:\n  pass", r"needs a method clear\(self, market\)"),
        ("class Mines:\n  pass", "has no class 'Mine'. Did you mean 'Mines'"),
        (None, "mine.py: there is no such file"),
    ],
)
def test_a_fault_in_its_code_is_named(code, message, scenario, tmp_path):
    if code:
        (tmp_path / "mine.py").write_text(code)
    with pytest.raises(fleetbid.InputError, match=message):
        fleetbid.run(scenario, mode="mine.py:Mine", out=tmp_path / "out", in_process=True)


def test_it_cannot_take_a_built_in_modes_folder(scenario):
    with pytest.raises(fleetbid.InputError, match="'Greedy' is taken"):
        fleetbid.compare(scenario, modes="plan,mine.py:Greedy")


COUNTER = """
import fleetbid

class Counter:
    def clear(self, market):
        count = (market.memory or 0) + 1
        return fleetbid.Outcome(market.offers(count), rounds=count, memory=count)
"""


def test_its_memory_outlasts_a_restart_and_its_code_cannot_change_midway(scenario, tmp_path, monkeypatch):
    def record_then_interrupt(journal, decision, record=Journal.record):
        record(journal, decision)
        if journal.decided == 5:
            raise KeyboardInterrupt

    def run(out, code=COUNTER, **options):
        (tmp_path / "mine.py").write_text(code)
        return fleetbid.run(scenario, mode="mine.py:Counter", out=tmp_path / out, in_process=True, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "record", record_then_interrupt)
        with pytest.raises(KeyboardInterrupt):
            run("a")
    with pytest.raises(fleetbid.InputError, match="have changed"):
        run("a", COUNTER.replace("+ 1", "+ 2"), resume=True)
    resumed = run("a", resume=True)
    assert resumed.summary["max_rounds"] == 12
    assert files_of(resumed.folder) == files_of(run("b").folder)
