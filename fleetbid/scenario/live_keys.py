"""The keys that only a live market has, and those that it cannot have."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from fleetbid.scenario.validation import Conflicts, SettingsTable
from fleetbid.scenario.values import AddressText, FileName, Whole
from fleetbid_coordinator.rules import IN_ONE_PROCESS

FIRST_HTTP_PORT = 8080
NO_FLEET = 'has no fleet. Add sessions = "FILE" to read one, or evs = 3000 to generate one.'
REPLAY_KEYS = ("start", "hours", "tail_hours")
"""Of [market]."""


def _command(words: Any) -> tuple[str, ...]:
    if not isinstance(words, list | tuple) or not all(isinstance(word, str) and word for word in words):
        raise ValueError('must be a list of a program and its arguments, as in: command = ["python", "fetch.py"]')
    return tuple(words)


Command = Annotated[tuple[str, ...], PlainValidator(_command)]


class LiveKeys(SettingsTable):
    """[aggregator.live]. A replay ignores it."""

    http: AddressText = f"127.0.0.1:{FIRST_HTTP_PORT}"
    token_file: FileName = "token"
    cert: FileName | None = None
    key: FileName | None = None
    default_kwh: float = Field(default=20.0, ge=0, le=100_000)
    default_hours: float = Field(default=8.0, gt=0, le=8_760)
    settle_seconds: float = Field(default=2.0, ge=0, le=600)
    max_sessions: Whole = Field(default=50_000, ge=1, le=1_000_000)
    max_requests_per_second: float = Field(default=2_000.0, ge=1, le=1_000_000)
    ocpp: AddressText | None = None
    tags: FileName | None = None

    @classmethod
    def conflicts(cls, given: Mapping[str, Any]) -> Conflicts:
        for key, other in (("cert", "key"), ("key", "cert")):
            if key in given and other not in given:
                yield (other,), f"is missing. TLS needs it beside {key}."


def market_conflicts(given: Mapping[str, Any]) -> Conflicts:
    """Among the keys of [market]."""
    if given.get("live") is not True:
        if "start" not in given:
            yield ("start",), "is missing. Add it, as in: start = 2025-06-16T00:00:00"
        return
    for key in REPLAY_KEYS:
        if key in given:
            yield (key,), "is for a replay, but live is true, so the market runs from now with no end. Remove it."
    if given.get("mode") in IN_ONE_PROCESS:
        yield ("mode",), f"'{given['mode']}' plans all fleets at once, and cannot run live. Choose another mode."
    minutes = given.get("slot_minutes")
    if isinstance(minutes, int) and minutes > 0 and 1440 % minutes:
        yield ("slot_minutes",), "must divide a day in a live market. Give one that does, such as 5, 15 or 60."


def _is_live(tables: Mapping[str, Any]) -> bool:
    market = tables.get("market")
    return (market.get("live") if isinstance(market, Mapping) else getattr(market, "live", None)) is True


def with_live_tables(tables: Any) -> Any:
    """In a live market every aggregator has a table `live`, and by default a port of its own."""
    listed = tables.get("aggregator") if isinstance(tables, Mapping) and _is_live(tables) else None
    if not isinstance(listed, list | tuple):
        return tables

    def completed(table: Any, port: int) -> Any:
        live = (table.get("live") or {}) if isinstance(table, Mapping) else None
        return {**table, "live": {"http": f"127.0.0.1:{port}", **live}} if isinstance(live, Mapping) else table

    return {**tables, "aggregator": [completed(table, port) for port, table in enumerate(listed, FIRST_HTTP_PORT)]}


def fleet_conflicts(given: Mapping[str, Any]) -> Conflicts:
    """Between a file's [market] and its aggregators' cars."""
    listed = given.get("aggregator")
    for index, table in enumerate(listed if isinstance(listed, list | tuple) else ()):
        keys = {key for key, value in table.items() if value is not None} if isinstance(table, Mapping) else set()
        if _is_live(given):
            for key in sorted(keys & {"sessions", "evs", "cars_per_site", "site_kw_per_car"}):
                yield ("aggregator", index, key), "is for a replay. A live aggregator hears of its cars. Remove it."
        elif "live" in keys and not keys & {"sessions", "evs"}:
            yield ("aggregator", index), f"{NO_FLEET} Or set live = true under [market]."
