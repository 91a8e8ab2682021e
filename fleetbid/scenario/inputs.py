"""From a scenario to what each party is started with. Every file is read and checked here, before any slot runs."""

from dataclasses import dataclass

from aggregator_node.setup import AggregatorSetup
from common.clock import Clock
from coordinator.rules import Market, Rules
from fleetbid.scenario.findings import Findings, Problems
from fleetbid.scenario.fleets import aggregator_setup
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.operator import Connection, operator_setup
from fleetbid.scenario.tables import MarketTable
from so_node.setup import OperatorSetup


@dataclass(frozen=True, eq=False)
class Inputs:
    market: Market
    operator: OperatorSetup
    aggregators: tuple[AggregatorSetup, ...]
    notes: tuple[str, ...] = ()
    """What was understood and what was assumed."""
    warnings: tuple[str, ...] = ()


def prepare(scenario: Scenario, *, schedule: bool = False) -> Inputs:
    """Read all that the scenario names. One InputError holds the problems of all its files."""
    clock, folder = market_clock(scenario.market), scenario.folder
    findings, problems = Findings(source=scenario.source), Problems()
    connections = [Connection(table.name, table.bus, table.price_node) for table in scenario.aggregators]
    with problems.gathered():
        operator = operator_setup(clock, scenario.prices, scenario.grid, connections, folder, findings)
    aggregators = []
    for table in scenario.aggregators:
        with problems.gathered():
            aggregators.append(aggregator_setup(table, clock, folder, findings, schedule=schedule))
    problems.raise_any()
    market = Market(clock, market_rules(scenario.market), operator.participants)
    return Inputs(market, operator, tuple(aggregators), tuple(findings.notes), tuple(findings.warnings))


def market_clock(market: MarketTable) -> Clock:
    return Clock(market.start_s, market.slot_minutes * 60, market.slots, market.arrival_slots, market.timezone)


def market_rules(market: MarketTable) -> Rules:
    return Rules(
        market.mode,
        market.horizon_slots,
        market.sell_ratio,
        market.max_rounds,
        market.tolerance,
        market.time_limit_seconds,
    )
