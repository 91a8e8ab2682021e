"""From a scenario to what each party is started with. Every file is read and checked here, before any slot runs."""

from dataclasses import dataclass, replace
from pathlib import Path

from fleetbid.scenario.fleets import aggregator_setup
from fleetbid.scenario.model import Scenario, tables_of
from fleetbid.scenario.modes import try_loading, with_mode
from fleetbid.scenario.operator import Connection, operator_setup
from fleetbid.scenario.read_context import Contents, Problems, ReadContext
from fleetbid.scenario.record import changes_since_the_record, record_text
from fleetbid.scenario.tables import MarketTable
from fleetbid_aggregator.setup import AggregatorSetup
from fleetbid_common.clock import Clock
from fleetbid_common.errors import InputError
from fleetbid_common.input_files import file_hashes, noting_inputs
from fleetbid_common.live_node import live_clock
from fleetbid_common.own_code import own_file
from fleetbid_common.version import RULES_VERSION
from fleetbid_coordinator.rules import Market, Rules
from fleetbid_so.setup import OperatorSetup


@dataclass(frozen=True, eq=False)
class Inputs:
    market: Market
    operator: OperatorSetup
    aggregators: tuple[AggregatorSetup, ...]
    notes: tuple[str, ...] = ()
    """What was understood and what was assumed."""
    warnings: tuple[str, ...] = ()
    rules_version: int = RULES_VERSION
    scenario: Scenario | None = None
    files: tuple[Path, ...] = ()
    """All that were read."""


def prepare(scenario: Scenario, *, schedule: bool = False, contents: Contents | None = None) -> Inputs:
    """Read all that the scenario names. One InputError holds the problems of all its files."""
    if scenario.market.live:
        raise InputError(
            f"{scenario.source}: is live, so it has no end and no cars of its own. Start it with `fleetbid run`. To "
            "study what it did, replay the sessions.csv files that it wrote."
        )
    known = {} if contents is None else contents.setdefault(scenario.market.timezone, {})
    with noting_inputs() as files:
        inputs = _read(scenario, ReadContext(source=scenario.source, contents=known), schedule=schedule)
    warnings = (*inputs.warnings, *changes_since_the_record(scenario, files))
    return replace(inputs, warnings=warnings, scenario=scenario, files=tuple(files))


def _read(scenario: Scenario, context: ReadContext, *, schedule: bool) -> Inputs:
    clock, folder, problems = market_clock(scenario.market), scenario.folder, Problems()
    connections = [Connection(table.name, table.bus, table.price_node) for table in scenario.aggregators]
    with problems.gathered():
        operator = operator_setup(clock, scenario.prices, scenario.grid, connections, folder, context)
    aggregators = []
    for table in scenario.aggregators:
        with problems.gathered():
            aggregators.append(aggregator_setup(table, clock, folder, context, schedule=schedule))
    rules = market_rules(scenario.market, folder)
    with problems.gathered(f"{scenario.source}: [market] mode: "):
        try_loading(rules)
    problems.raise_any()
    market = Market(clock, rules, operator.participants)
    return Inputs(market, operator, tuple(aggregators), tuple(context.notes), tuple(context.warnings))


def prepare_as_released(scenario: Scenario, *, schedule: bool = False) -> Inputs:
    """The same with the first release's defaults and rules, for a run that began under them."""
    given = scenario.as_dict()
    market = {"horizon_slots": given["market"].get("horizon_slots", 24)}
    grid = {"overload_price": given.get("grid", {}).get("overload_price", 10_000.0)}
    inputs = prepare(scenario.with_changes(market=market, grid=grid), schedule=schedule)
    aggregators = tuple(replace(setup, terms=setup.terms.as_released()) for setup in inputs.aggregators)
    return replace(inputs, operator=inputs.operator.as_released(), aggregators=aggregators, rules_version=1)


def record_of(inputs: Inputs) -> str | None:
    """The text that says how a run was made. No scenario can ask for the first release's rules, so those have none."""
    scenario, rules = inputs.scenario, inputs.market.rules
    if scenario is None or inputs.rules_version != RULES_VERSION:
        return None
    mode = rules.own_mechanism.source if rules.own_mechanism else rules.mode  # A comparison has set its own.
    tables = tables_of(scenario).model_copy(update={"market": scenario.market.model_copy(update={"mode": mode})})
    mechanism = own_file(mode, scenario.folder) if isinstance(mode, str) else None
    hashes = file_hashes([*inputs.files, *filter(None, [mechanism])], scenario.folder)
    return record_text(tables, scenario.folder, hashes, inputs.operator.overload_price)


def market_clock(market: MarketTable) -> Clock:
    if market.live:
        return live_clock(market.slot_minutes * 60, market.timezone)
    return Clock(market.start_s, market.slot_minutes * 60, market.slots, market.arrival_slots, market.timezone)


def market_rules(market: MarketTable, folder: Path) -> Rules:
    """A mechanism's file is relative to `folder`."""
    rules = Rules(
        horizon_slots=market.horizon_slots,
        sell_ratio=market.sell_ratio,
        max_rounds=market.max_rounds,
        tolerance_per_mwh=market.tolerance,
        time_limit_s=market.time_limit_seconds,
    )
    return with_mode(rules, market.mode, folder)
