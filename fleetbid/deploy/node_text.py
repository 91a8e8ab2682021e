"""The text of each party's `node.toml`, with a comment on every key that its owner may want to change."""

from collections.abc import Iterable, Mapping
from typing import Any

from fleetbid.deploy.addresses import Reach
from fleetbid.deploy.authority import AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE
from fleetbid.deploy.settings import CLOCK_KEYS, listening_for
from fleetbid.scenario.fleet_keys import FEE_KEYS, TermsKeys
from fleetbid.scenario.live_keys import REPLAY_KEYS, LiveKeys
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.tables import AggregatorTable, MarketTable
from fleetbid.scenario.toml_text import toml_value
from fleetbid_common.market import COORDINATOR, SO
from fleetbid_common.rpc.address import Address
from fleetbid_common.version import SETTINGS_FORMAT_VERSION
from fleetbid_coordinator.rules import IN_ONE_PROCESS, MODES, RetryPolicy
from fleetbid_so.no_network import NO_NETWORK

Keys = Mapping[str, Any]

TRIAL_EVS = 100

_RULE_KEYS = ("mode", "horizon_slots", "sell_ratio", "max_rounds", "tolerance")
_COMMENT_COLUMN = 32
_COMMENTS = {
    "absent": 'for an aggregator that gives no answer: "wait", or "continue" without it',
    "deadline_seconds": "for the answer to one call",
    "wait_seconds": "how long to keep trying a node, before exiting with code 3",
    "min_slot_seconds": "a slot takes at least this long; 0 is as fast as the nodes answer",
    "use_proxy": "true: reach other machines through https_proxy or http_proxy",
    "authority": "the market's own CA; no other is trusted",
    "key": "secret: keep it at mode 600",
    "hours": "in which cars arrive",
    "tail_hours": "after those, with no arrivals",
    "mode": ", ".join(mode for mode in MODES if mode not in IN_ONE_PROCESS) + ', or "FILE.py:Class"',
    "share_plans": "true: in mode forward, tell the coordinator your planned power in later slots",
    "horizon_slots": "how far plans look ahead",
    "sell_ratio": "the share of the market price that the grid pays",
    "tolerance": "per MWh: the gap at which equilibrium calls a slot settled",
    "case": "a built-in grid, or a MATPOWER file",
    "peak_scale": "the case's loads times this are the peak",
    "overload_price": "per MWh beyond the grid's limits",
    "planner": 'or your own, as "FILE.py:Class" or "module:Class"',
    "two_way_fee": "per kWh, for a car that may be discharged",
    "one_way_fee": "per kWh, for the others",
    "stay_discount": "off the fee, for a stay of full_discount_hours or more",
    "late_penalty": "a car that stays late pays as if it drew full power",
    "wear_cost": "per kWh discharged",
    "min_soc": "for charging sessions that give none",
    "owns_cars": "true: the cars are your own, and pay no fees",
}


def coordinator_text(scenario: Scenario, addresses: Mapping[str, Address | None], mode: str) -> str:
    retry_policy = {
        "absent": RetryPolicy.absent,
        "deadline_seconds": RetryPolicy.deadline_s,
        "wait_seconds": RetryPolicy.wait_s,
        "min_slot_seconds": RetryPolicy.min_slot_s,
        "use_proxy": False,
    }
    if scenario.market.live:  # It waits for nobody.
        retry_policy = {"use_proxy": False}
    dialling = " One with no address dials in." if addresses[COORDINATOR] else ""
    contacts = ({"name": t.name, "bus": t.bus, "address": _text(addresses[t.name])} for t in scenario.aggregators)
    return _joined(
        _head("The market's coordinator.", "coordinator"),
        _block("# These can change in the middle of a run, and so can the addresses.", retry_policy),
        *_hub(addresses[COORDINATOR]),
        _tls(),
        _market(scenario.market.model_copy(update={"mode": mode}), (*CLOCK_KEYS, *_RULE_KEYS)),
        _block(f"# Where to call each node.{dialling}\n[so]", {"address": _text(addresses[SO])}),
        *(_block("[[aggregator]]", contact) for contact in contacts),
    )


def operator_text(scenario: Scenario, reach: Reach, prices: Keys, grid: Keys) -> str:
    """`prices` and `grid` are the scenario's tables, with the paths of the SO's own copies."""
    defaults = {key: getattr(scenario.grid, key) for key in ("case", "peak_scale", "overload_price")}
    if scenario.grid.case == NO_NETWORK:
        defaults = {}
    connections = ({"name": t.name, "bus": t.bus, "price_node": t.price_node} for t in scenario.aggregators)
    return _joined(
        _head("The system operator.", "so"),
        _way_in(reach),
        _tls(),
        _market(scenario.market, CLOCK_KEYS),
        _block(
            "# day_ahead and real_time name files. With none, prices are synthetic.\n[prices]", prices or {"seed": 0}
        ),
        _block("# load names a file. With none, the load's shape is synthetic.\n[grid]", {**defaults, **grid}),
        "# The aggregators on this grid.",
        *(_block("[[aggregator]]", connection) for connection in connections),
    )


def aggregator_text(market: MarketTable, table: AggregatorTable, reach: Reach, keys: Keys) -> str:
    """`keys` are the aggregator's table, with the paths of its own copies."""
    unused = FEE_KEYS if table.owns_cars else ()
    terms = {key: getattr(table, key) for key in TermsKeys.model_fields if key not in unused}
    elsewhere = {
        "name",
        "bus",
        "address",
        "price_node",
        "planner",
        "planner_options",
        "share_plans",
        "site",
        "live",
        *terms,
    }
    fleet = {key: value for key, value in keys.items() if key not in elsewhere}
    planner = {"planner": keys.get("planner", table.planner), "planner_options": table.planner_options or None}
    advice = (
        ""
        if table.sessions or market.live
        else '\n# For your own charging sessions, put sessions = "FILE" in place of these keys.'
    )
    return _joined(
        _head(f"The aggregator '{table.name}'.", "aggregator"),
        _way_in(reach),
        _tls(),
        _market(market, (*CLOCK_KEYS, "horizon_slots") if market.live else CLOCK_KEYS),
        _block("# As the coordinator and the SO know you.\n[[aggregator]]", {"name": table.name, "bus": table.bus}),
        _block(f"# The rest is private. Change it between runs and restart; nobody else needs to know.{advice}", fleet),
        _block("# How the fleet is planned.", planner),
        _block("# What you tell the market.", {"share_plans": bool(table.share_plans)}),
        _block("# Your contract with your customers, and your batteries' terms.", terms),
        *([_block("# The dashboard and the HTTP API.\n[aggregator.live]", keys["live"])] if market.live else []),
        *(_block("[[aggregator.site]]", site) for site in keys.get("site", ())),
    )


def newcomer_text(market: MarketTable, name: str, bus: int, reach: Reach) -> str:
    """The owner of the market knows nothing of a new member's cars, so it starts with a small generated fleet."""
    fleet = {"live": {"http": LiveKeys().http}} if market.live else {"evs": TRIAL_EVS}
    keys = {"name": name, "bus": bus, **fleet}
    return aggregator_text(market, AggregatorTable.model_validate(keys), reach, keys)


def _head(title: str, role: str) -> str:
    return _block(
        f"# {title} Start it with: fleetbid {role} node.toml\n"
        "# Paths are relative to this file, so the folder can be moved. Results go to out/, and state to state/.",
        {"format_version": SETTINGS_FORMAT_VERSION, "role": role},
    )


def _text(address: Address | None) -> str | None:
    return str(address) if address else None


def _way_in(reach: Reach) -> str:
    if reach.address is None:
        return _joined(
            _block("# This node opens no port: it dials in to the coordinator.", {"use_proxy": False}),
            _block("[coordinator]", {"address": _text(reach.coordinator)}),
        ).rstrip()
    return _block(
        f"# The coordinator calls this node at {reach.address}. Behind a router or a proxy, `listen` can differ from "
        "that.",
        {"listen": str(listening_for(reach.address))},
    )


def _hub(address: Address | None) -> list[str]:
    if address is None:
        return []
    return [
        _block(
            "# For the nodes that dial in. Behind a router, it can differ from `address`.",
            {"listen": str(listening_for(address))},
        ),
        _block("[coordinator]", {"address": str(address)}),
    ]


def _tls() -> str:
    return _block(
        "# Mutual TLS. Without this table calls are in plaintext, which needs loopback or --insecure.\n[tls]",
        {"authority": AUTHORITY_FILE, "certificate": CERTIFICATE_FILE, "key": KEY_FILE},
    )


def _market(market: MarketTable, keys: Iterable[str]) -> str:
    if market.live:
        live_keys = ["live", *(key for key in keys if key not in REPLAY_KEYS)]
        heading = "# All parties must be live, with the same slot_minutes.\n[market]"
        return _block(heading, {key: getattr(market, key) for key in live_keys})
    heading = "# All parties must have the same start, hours, tail_hours and slot_minutes.\n[market]"
    return _block(heading, {key: getattr(market, key) for key in keys})


def _joined(*blocks: str) -> str:
    return "\n\n".join(blocks) + "\n"


def _block(heading: str, keys: Keys) -> str:
    return "\n".join([heading, *(_line(key, value) for key, value in keys.items() if value is not None)])


def _line(key: str, value: Any) -> str:
    line = f"{key} = {toml_value(value)}"
    return f"{line:<{_COMMENT_COLUMN}}  # {_COMMENTS[key]}" if key in _COMMENTS else line
