"""The chargers as the dashboard lists them, and what is wrong with them."""

from collections.abc import Iterator, Mapping
from typing import Any

from fleetbid_aggregator.live.fleet import Problem
from fleetbid_aggregator.live.ocpp.access import Access
from fleetbid_aggregator.live.ocpp.connector import Connector
from fleetbid_aggregator.live.ocpp.station import Station
from fleetbid_common.clock import iso_time
from fleetbid_common.wall_clock import DAY_S


def entries(stations: Mapping[str, Station], access: Access, now_s: float, timezone: str) -> dict[str, Any]:
    """For `GET /v1/status`."""
    unknown = [
        {"id": name, "address": each.address, "last_try": iso_time(int(each.time_s), timezone), "tries": each.count}
        for name, each in reversed(access.unknown.items())
    ]
    return {"chargers": [_charger(each, now_s, timezone) for each in stations.values()], "unknown_chargers": unknown}


def problems(stations: Mapping[str, Station], access: Access, now_s: float) -> Iterator[Problem]:
    """What an operator should look at."""
    for name, station in stations.items():
        link = station.link
        if name in access.refused and link.connection is None:
            yield Problem("charger_refused", name, f"Charger {name} is refused: {access.refused[name].cause}.")
        if not link.record.version:
            yield Problem("charger_offline", name, f"Charger {name} has never connected, so its power is not counted.")
        elif link.connection is None:
            yield Problem(
                "charger_offline", name, f"Charger {name} is offline. The most that it may draw is kept free."
            )
        if any(connector.stack.ignores for connector in station.connectors):
            yield Problem("charger_disobeys", name, f"Charger {name} ignores its limits. Its full power is kept free.")
        for fault in dict.fromkeys(link.faults.values()):
            yield Problem("charger_fault", name, f"Charger {name}: {fault}.")
        for connector in station.connectors:
            if connector.status == "Faulted":
                yield Problem("charger_fault", name, f"Charger {name} reports a fault at connector {connector.number}.")
    for name, attempt in access.unknown.items():
        if attempt.time_s > now_s - DAY_S:
            message = f"An unknown charger '{name}' tried to connect from {attempt.address}. If it is yours, list it."
            yield Problem("charger_unknown", name, message)


def _charger(station: Station, now_s: float, timezone: str) -> dict[str, Any]:
    link = station.link
    heard_s = link.heard_s(now_s)
    connectors = [_connector(connector, now_s) for connector in station.connectors]
    if link.connection is not None:
        state = ", ".join(connector["status"] or "connected" for connector in connectors)
    else:
        state = "offline" if link.record.version else "never connected"
    return {
        "id": link.charger.id,
        "site": link.charger.site,
        "state": state,
        "connected": link.connection is not None,
        "version": link.record.version or None,
        "model": link.record.model or None,
        "last_contact": None if heard_s is None else iso_time(int(heard_s), timezone),
        "limit_kw": round(sum(connector["limit_kw"] for connector in connectors), 3),
        "measured_kw": round(sum(connector["measured_kw"] for connector in connectors), 3),
        "disobeys": any(connector["disobeys"] for connector in connectors),
        "clock_ahead_s": round(link.record.skew.ahead_s),
        "connectors": connectors,
    }


def _connector(connector: Connector, now_s: float) -> dict[str, Any]:
    stack, session = connector.stack, connector.session
    full = connector.wiring([])
    wiring = session.wiring if session else full
    amps = max(stack.planned_amps(now_s), stack.fallback_amps(now_s, planned_until_s=stack.planned_until_s))
    return {
        "number": connector.number,
        "status": connector.status or None,
        "session": session.id if session else None,
        "phases": wiring.phases,
        "limit_kw": round(amps / wiring.amps_per_kw, 3),
        "default_kw": round(stack.default_amps / full.amps_per_kw, 3) if stack.has_default else None,
        "measured_kw": round(session.seen_kw, 3) if session else 0.0,
        "disobeys": stack.ignores or (session is not None and session.ignored_kw is not None),
    }
