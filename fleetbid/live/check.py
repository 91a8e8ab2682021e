"""What `fleetbid check` finds in a live scenario. It writes nothing, and runs no command."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from fleetbid.scenario.inputs import market_rules
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.modes import try_loading
from fleetbid.scenario.operator import Connection
from fleetbid.scenario.read_context import Problems, ReadContext
from fleetbid_aggregator.planners.choose import BUILT_IN, make_planner
from fleetbid_common.clock import iso_time
from fleetbid_common.errors import InputError, counted, quoted
from fleetbid_common.live_node import PRICES_DUE_S
from fleetbid_common.wall_clock import process_clock

if TYPE_CHECKING:
    from fleetbid_aggregator.live.setup import LiveSetup, SiteSetup
    from fleetbid_so.live import LiveOperatorSetup

_MOST_SITES = 10
_WEEK_S = 7 * 86_400
_THREE_PHASES_KW = 4.14
"""The least that a charger gives on three phases."""


class LiveReview(NamedTuple):
    """Sentences by heading, and warnings."""

    sections: dict[str, list[str]]
    warnings: list[str]


def review_live(scenario: Scenario) -> LiveReview:
    """One InputError holds the problems of all its files."""
    from fleetbid.live.parties import check_tls
    from fleetbid.scenario.chargers import ocpp_setup
    from fleetbid.scenario.live_fleets import live_setup
    from fleetbid.scenario.live_operator import live_operator_setup

    market, folder = scenario.market, scenario.folder
    context, problems = ReadContext(source=scenario.source), Problems()
    sections = {"Market": [f"Live in mode {market.mode}, in slots of {counted(market.slot_minutes, 'minute')}."]}
    with problems.gathered(f"{scenario.source}: [market] mode: "):
        try_loading(market_rules(market, folder))
    connections = [Connection(table.name, table.bus, table.price_node) for table in scenario.aggregators]
    with problems.gathered():
        operator, trouble = live_operator_setup(market, scenario.prices, scenario.grid, connections, folder, context)
        if trouble and not scenario.prices.command:
            raise trouble
        if trouble:
            context.warnings += [f"{problem} [prices] command has yet to mend that." for problem in trouble.problems]
        elif scenario.prices.day_ahead:
            sections["Market"].append(_prices(operator, connections, context))
    for table in scenario.aggregators:
        with problems.gathered():
            setup = live_setup(table, market, folder, context)
            if table.planner not in BUILT_IN:
                make_planner(setup.planner)
            sections[f"Aggregator {quoted(table.name)}"] = sentences = list(_aggregator(setup, context))
            ocpp = ocpp_setup(table, folder, context)
            if ocpp:
                sentences.append(f"{counted(len(ocpp.chargers), 'charger')} may connect to {ocpp.address} over OCPP.")
        try:
            check_tls(table, context)
        except InputError as error:
            context.warnings += error.problems
    problems.raise_any()
    return LiveReview(sections | ({"Files": context.notes} if context.notes else {}), context.warnings)


def _prices(operator: "LiveOperatorSetup", connections: list[Connection], context: ReadContext) -> str:
    now_s = process_clock().now_s()
    slot = int(now_s // operator.slot_s)
    known = (
        operator.sources.prices(node or "", bus, slot, _WEEK_S // operator.slot_s).day_ahead_per_mwh
        for _, bus, node in connections
    )
    until_s = (min(max(prices, default=-1) for prices in known) + 1) * operator.slot_s
    until = iso_time(until_s, operator.timezone)
    if until_s < now_s + PRICES_DUE_S:
        context.warn(f"Prices end at {until}. Until later ones come, the same hours of the latest day stand in.")
    return f"Prices are there up to {until}."


def _aggregator(setup: "LiveSetup", context: ReadContext) -> Iterator[str]:
    yield f"The dashboard and the API will be at {'https' if setup.cert else 'http'}://{setup.http}/"
    yield f"A driver who says nothing is taken to need {setup.default_kwh:g} kWh within {setup.default_hours:g} hours."
    for site in setup.sites[:_MOST_SITES]:
        yield f"Site {quoted(site.name)}: {_limits(site)}."
    if len(setup.sites) > _MOST_SITES:
        yield f"And {counted(len(setup.sites) - _MOST_SITES, 'more site')}."
    for site in setup.sites:
        room_kw = site.import_limit_kw - (site.max_load_kw or 0.0)
        if room_kw < _THREE_PHASES_KW:
            context.warn(
                f"{context.source}: the site {quoted(site.name)} has {max(room_kw, 0):g} kW for cars while its meter "
                f"is silent, and a three-phase charger needs {_THREE_PHASES_KW} kW to start."
            )


def _limits(site: "SiteSetup") -> str:
    parts = ["no limit" if site.import_limit_kw == math.inf else f"up to {site.import_limit_kw:g} kW"]
    if site.max_amps < math.inf:
        parts.append(f"{site.max_amps:g} A on each phase")
    if site.max_load_kw:
        parts.append(f"less {site.max_load_kw:g} kW while its meter is silent")
    if site.parent:
        parts.append(f"behind {quoted(site.parent)}")
    return ", ".join(parts)
