"""`fleetbid demo live`: a small live market, whose cars, chargers and site meters are simulated."""

import asyncio
import logging
import math
import socket
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from fleetbid.live import demo_chargers
from fleetbid.live.cars import Backend, Client, cars_of
from fleetbid.live.local import OUT, local_market
from fleetbid.live.parties import until_stopped
from fleetbid.scenario.chargers import ocpp_setup
from fleetbid.scenario.live_keys import FIRST_HTTP_PORT
from fleetbid.scenario.load import FILE_NAME, load_scenario
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.read_context import ReadContext
from fleetbid_aggregator.generate import FleetMix, generate_sessions
from fleetbid_aggregator.live.setup import LiveSetup
from fleetbid_aggregator.sites.sun import synthetic_solar_kw_per_kwp
from fleetbid_common.clock import Clock
from fleetbid_common.errors import InputError
from fleetbid_common.output import replacing
from fleetbid_common.wall_clock import DAY_S, FastClock, WallClock

CARS = 60
MOST_CARS = 3_000

_SITE_METER_S = 20.0

log = logging.getLogger(__name__)


class _Company(NamedTuple):
    name: str
    sites: tuple[str, ...]
    home_share: float
    """Of its cars, those that charge overnight. The others charge at work."""
    kw_a_car: float
    keys: dict[str, Any]


_COMPANIES = (
    _Company("depot", ("yard",), 0.5, 2.5, {"owns_cars": True}),
    _Company("homes", ("elm street", "oak street"), 0.9, 3.0, {}),
    _Company("offices", ("campus",), 0.1, 4.0, {}),
)
_SOLAR_SITE = "campus"


def write_scenario(out: Path | None, cars: int) -> Scenario:
    """Into a new folder, so that its user can read it, and go on from it."""
    if not len(_COMPANIES) <= cars <= MOST_CARS:
        raise InputError(
            f"--evs: {cars:,} cannot be used. The live demo takes from {len(_COMPANIES)} to {MOST_CARS:,}."
        )
    folder = out or Path("runs") / f"live-{datetime.now():%Y%m%d-%H%M%S}"
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: is not empty, and nothing is overwritten. Name a new folder with --out.")
    usual_ports = [*range(FIRST_HTTP_PORT, FIRST_HTTP_PORT + len(_COMPANIES) + 1), demo_chargers.FIRST_OCPP_PORT]
    *ports, http_port, ocpp_port = _free_ports(usual_ports)
    aggregators = [_table(company, cars, port) for company, port in zip(_COMPANIES, ports, strict=True)]
    tables = {
        "market": {"live": True, "timezone": "UTC", "slot_minutes": 15},
        "grid": {"case": "none"},
        "aggregator": [*aggregators, demo_chargers.aggregator_table(http_port, ocpp_port)],
    }
    with replacing(folder / FILE_NAME) as stream:
        stream.write(tomlkit.dumps(tables))
    return load_scenario(folder)


def _table(company: _Company, cars: int, port: int) -> dict[str, Any]:
    limit_kw = max(round(company.kw_a_car * cars / len(_COMPANIES) / len(company.sites)), 22)
    sites: list[dict[str, Any]] = [{"name": name, "import_limit_kw": limit_kw} for name in company.sites]
    for site in sites:
        if site["name"] == _SOLAR_SITE:
            site |= {"solar_kwp": limit_kw, "max_load_kw": limit_kw / 2}
    return {
        "name": company.name,
        "price_node": "town",
        **company.keys,
        "live": {"http": f"127.0.0.1:{port}"},
        "site": sites,
    }


def _free_ports(usual_ports: list[int]) -> list[int]:
    """The usual ones if they are free."""
    listeners = []
    for port in usual_ports:
        try:
            listeners.append(socket.create_server(("127.0.0.1", port)))
        except OSError:
            listeners.append(socket.create_server(("127.0.0.1", 0)))
    ports = [listener.getsockname()[1] for listener in listeners]
    for listener in listeners:
        listener.close()
    return ports


async def run_until_stopped(scenario: Scenario, cars: int, seed: int, speed: float) -> None:
    """Prints where the dashboards are."""
    wall = FastClock(time.time(), speed)
    async with local_market(scenario, scenario.folder / OUT, wall) as market:
        work = []
        for number, company in enumerate(_COMPANIES):
            served = market.aggregators[company.name]
            setup, url = served.timeline.fleet.setup, served.url
            backend = Backend(Client(url, setup.token), wall)
            count = (cars + number) // len(_COMPANIES)
            work += [backend.run(), _send_cars(backend, company, count, 3 * seed + number, setup, wall)]
            if _SOLAR_SITE in company.sites:
                work.append(_meter_site(Client(url, setup.token), setup, wall))
        ocpp = ocpp_setup(scenario.aggregators[-1], scenario.folder, ReadContext(source=scenario.source))
        if ocpp:
            work.append(demo_chargers.run_chargers(ocpp, seed, wall))
        for name, served in market.aggregators.items():
            print(f"The dashboard of '{name}': {served.url}/?token={served.timeline.fleet.setup.token}")
        hint = "To see a day in 24 minutes, add --speed 60." if speed == 1 else f"Time runs {speed:g} times as fast."
        print(f"{cars:,} cars, the OCPP chargers of '{demo_chargers.NAME}' and all prices are made up. {hint}")
        print(
            f"Stop with Ctrl-C. Then `fleetbid report {scenario.source.removesuffix(FILE_NAME)}` draws the books.",
            flush=True,
        )
        tasks = [asyncio.create_task(each) for each in work]
        try:
            await until_stopped([*market.tasks, *tasks])
        finally:
            for task in tasks:
                task.cancel()
    log.info("Stopped.")


async def _send_cars(
    backend: Backend, company: _Company, count: int, seed: int, setup: LiveSetup, wall: WallClock
) -> None:
    """A day's at a time. Those of yesterday that would still be there plug in at once."""
    day = int(wall.now_s() // DAY_S) - 1
    mix = FleetMix(home_share=company.home_share, two_way_share=0.0)
    while True:
        slots = DAY_S // setup.slot_s
        sessions = generate_sessions(
            count, seed * 100_000 + day, mix, Clock(day * DAY_S, setup.slot_s, 2 * slots, slots)
        )
        cars = cars_of(sessions, list(company.sites), setup.terms.charge_efficiency)
        for number, car in enumerate(cars, 1):
            car.id = f"car{number}-{time.strftime('%m%d', time.gmtime(day * DAY_S))}"
        backend.expect(cars)
        day += 1
        await asyncio.sleep(max(wall.real_s(day * DAY_S - 3600 - wall.now_s()), 0.0))


async def _meter_site(client: Client, setup: LiveSetup, wall: WallClock) -> None:
    """An office whose load peaks at noon, under a roof of solar panels."""
    size_kw = next(site.import_limit_kw for site in setup.sites if site.name == _SOLAR_SITE)
    while True:
        now_s = int(wall.now_s())
        load_kw = size_kw * (0.25 - 0.15 * math.cos(2 * math.pi * now_s / DAY_S))
        solar_kw = size_kw * max(float(synthetic_solar_kw_per_kwp(Clock(now_s, 60, 1, 1, setup.timezone))[0]), 0.0)
        body = {"load_kw": round(load_kw, 1), "solar_kw": round(solar_kw, 1)}
        with suppress(OSError):
            await asyncio.to_thread(client.call, "POST", f"/v1/sites/{_SOLAR_SITE}/meter", body)
        await asyncio.sleep(max(wall.real_s(_SITE_METER_S), 0.02))
