"""`fleetbid run` and `fleetbid demo`, where they start a live market."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from fleetbid_common.errors import InputError

if TYPE_CHECKING:
    from fleetbid.scenario.model import Scenario


def live_scenario(source: str, mode: str | None, seed: int, settings: list[str] | None) -> "Scenario | None":
    """The scenario with the command line's changes, if it is live."""
    from fleetbid.scenario.load import load_scenario, scenario_tables

    market = scenario_tables(source)[0].get("market")
    if not isinstance(market, Mapping) or market.get("live") is not True:
        return None
    return _changed(load_scenario(source), mode, seed, settings)


def _changed(scenario: "Scenario", mode: str | None, seed: int, settings: list[str] | None) -> "Scenario":
    from fleetbid.scenario.overrides import settings_from_flags, with_seed, with_settings

    return with_seed(with_settings(scenario, settings_from_flags(settings)), seed).with_changes(mode)


def refuse_replay_flags(**flags: object) -> None:
    """Raises InputError for those that were given."""
    given = [name for name, value in flags.items() if value is not None and value is not False]
    if given:
        raise InputError(*(f"--{name}: is for a replay, and this market is live. Leave it out." for name in given))


def run_live(scenario: "Scenario", out: Path | None, *, insecure: bool) -> NoReturn:
    """Until stopped."""
    import asyncio

    from fleetbid.deploy.process import leave, party_process

    with party_process("all", log_json=False, verbose=False):
        from fleetbid.live.local import run_until_stopped
        from fleetbid_common.wall_clock import process_clock

        asyncio.run(run_until_stopped(scenario, out, process_clock(), insecure=insecure))
    leave(0)


def demo_live(
    mode: str | None, evs: int | None, out: Path | None, seed: int, settings: list[str] | None, speed: float
) -> NoReturn:
    """Until stopped."""
    import asyncio

    from fleetbid.deploy.process import leave, party_process

    with party_process("all", log_json=False, verbose=False):
        from fleetbid.live import demo

        cars = demo.CARS if evs is None else evs
        scenario = _changed(demo.write_scenario(out, cars), mode, seed, settings)
        asyncio.run(demo.run_until_stopped(scenario, cars, seed, speed))
    leave(0)
