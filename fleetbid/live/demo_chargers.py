"""The part of `fleetbid demo live` that speaks OCPP: a yard of unlike chargers, and the vans that come to them."""

import asyncio
import random
from typing import Any

from fleetbid_aggregator.live.ocpp.setup import OcppSetup
from fleetbid_aggregator.live.ocpp.simulator.charger import SimulatedCharger
from fleetbid_aggregator.live.ocpp.simulator.model import Car, Quirks
from fleetbid_common.wall_clock import WallClock

NAME = "vans"
FIRST_OCPP_PORT = 9000

_CHARGERS: tuple[tuple[str, dict[str, Any]], ...] = (
    ("1.6", {}),
    ("2.0.1", {}),
    ("1.6", {"unit": "W"}),
    ("2.0.1", {"gives_only_phases": True}),
    ("1.6", {"refuses": ("TxProfile",)}),
    ("1.6", {"clock_ahead_s": 3600}),
)


def aggregator_table(http_port: int, ocpp_port: int) -> dict[str, Any]:
    """Its site has room for half of its chargers at full power."""
    return {
        "name": NAME,
        "price_node": "town",
        "owns_cars": True,
        "live": {"http": f"127.0.0.1:{http_port}", "ocpp": f"127.0.0.1:{ocpp_port}"},
        "site": [{"name": "garage", "import_limit_kw": 33}],
        "charger": [{"id": f"CP{number}", "max_kw": 11} for number in range(1, len(_CHARGERS) + 1)],
    }


async def run_chargers(setup: OcppSetup, seed: int, wall: WallClock) -> None:
    """Until cancelled."""
    async with asyncio.TaskGroup() as tasks:
        for listed, (version, quirks) in zip(setup.chargers, _CHARGERS, strict=True):
            charger = SimulatedCharger(listed, f"ws://{setup.address}", wall, version, Quirks(**quirks))
            tasks.create_task(charger.run())
            tasks.create_task(_send_vans(charger, random.Random(f"{seed} {listed.id}"), wall))


async def _send_vans(charger: SimulatedCharger, draw: random.Random, wall: WallClock) -> None:
    """Their drivers say nothing, so each is taken to have the default need."""
    await asyncio.sleep(draw.uniform(2, 10))
    while True:
        charger.plug_in(Car(room_kwh=draw.uniform(15, 30), phases=draw.choice([1, 3, 3, 3])))
        await asyncio.sleep(wall.real_s(3600 * draw.uniform(8, 12)))
        charger.unplug()
        await asyncio.sleep(wall.real_s(3600 * draw.uniform(1, 4)))
