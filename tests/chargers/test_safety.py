"""What chargers may draw never passes a limit, now or at any later time, should fleetbid die at this very moment."""

import os
import random
from asyncio import sleep
from dataclasses import replace

import pytest

from fleetbid_aggregator.live.ocpp.lease import Lease
from fleetbid_aggregator.live.ocpp.setup import ChargerSetup
from fleetbid_aggregator.live.ocpp.simulator.model import Car
from fleetbid_aggregator.live.ocpp.stack import Stack
from fleetbid_aggregator.live.setup import SiteSetup
from tests.chargers.depot import depot_of

HISTORIES = int(os.environ.get("FLEETBID_HISTORIES", "12"))
EVENTS = 80
MOST_PROFILES = 5000
LASTING_QUIRKS = [
    *[{}] * 3,
    {"unit": "W"},
    {"unit": "W", "tells_unit": False},
    {"refuses": ("TxProfile",)},
    {"refuses": ("Relative",)},
    {"clock_ahead_s": 5400},
    {"clock_ahead_s": -7200},
    {"has_old_profile": True},
    {"repeats_start": True, "reverses_queue": True},
    {"labels_kwh_as_wh": True, "gives_only_phases": True},
    {"has_one_stack": True},
    {"has_old_profile": True, "boots_after_s": 2},
]


def layout(draw):
    sites = (
        SiteSetup(
            "yard", None, draw.choice([14, 22, 35]), max_amps=draw.choice([25, 63]), max_load_kw=draw.choice([0, 2])
        ),
        SiteSetup("shed", "yard", draw.choice([9, 16])),
    )
    listed = []
    for number in range(draw.randint(3, 5)):
        phases, turn = draw.choice([1, 3, 3]), draw.randrange(3)
        rotation = tuple((turn + phase) % 3 for phase in range(phases))
        charger = ChargerSetup(f"CP{number}", draw.choice(["yard", "shed"]), draw.choice([3.68, 7.36]) * phases, phases)
        rotation = draw.choice([rotation, rotation, None])
        listed.append(replace(charger, connectors=draw.choice([1, 1, 2]), rotation=rotation))
    return sites, listed


async def disturb(depot, draw, slot_s, lasting):
    charger = draw.choice(list(depot.chargers.values()))
    outlet = draw.choice(charger.hardware.outlets)
    match draw.choice(["car"] * 6 + ["need"] * 3 + ["drop"] * 2 + ["refuse", "slow", "reboot", "kill"]):
        case "car" if outlet.stay:
            charger.unplug(outlet.number)
        case "car":
            charger.plug_in(Car(draw.choice([3, 60]), draw.choice([1, 3, 3])), outlet.number)
        case "need" if depot.is_running and depot.fleet.sessions:
            session = draw.choice(list(depot.fleet.sessions.values()))
            need = replace(session.need, energy_kwh=draw.choice([0, 90]), charge_now=draw.random() < 0.5)
            depot.fleet.change_need(session, replace(need, source="api", energy_assumed=False))
        case "drop":
            charger.drop(slot_s * draw.choice([0, 0.3, 2, 4]))
        case "refuse":
            own = lasting[charger.setup.id].get("refuses", ())
            charger.quirks.refuses = own if charger.quirks.refuses != own else (*own, "TxProfile", "TxDefaultProfile")
        case "slow":
            charger.quirks.reply_s = 0 if charger.quirks.reply_s else draw.choice([0.5, 8, 45])
        case "reboot":
            charger.reboot()
        case "kill" if depot.is_running:
            await depot.kill()
    if not depot.is_running and draw.random() < 0.4:
        await depot.start()


async def worst_of_history(folder, seed, *, checks_books=True):
    draw = random.Random(seed)
    sites, listed = layout(draw)
    slot_s = draw.choice([60, 300])
    async with depot_of(folder, listed, sites=sites, slot_s=slot_s) as depot:
        depot.checks_schemas = seed < 3
        lasting = {each.id: draw.choice(LASTING_QUIRKS) for each in listed}
        for name, quirks in lasting.items():
            depot.add(name, "1.6" if "has_one_stack" in quirks else draw.choice(["1.6", "2.0.1"]), **quirks)
        await sleep(30)
        excesses = [(depot.worst_excess(), 0)]

        def look():
            excesses.append((depot.worst_excess(), depot.true_clock.now_s()))
            assert len(excesses) < MOST_PROFILES, "Limits go up and down without end."

        depot.on_profile = look
        for _ in range(EVENTS):
            await disturb(depot, draw, slot_s, lasting)
            depot.on_profile()
            await sleep(draw.choice([0.01, 0.03, 1, 10, slot_s / 2, slot_s]) * draw.random() * 2)
        if checks_books:
            await check_recovery(depot, slot_s, lasting)
        return max(excesses)


async def check_recovery(depot, slot_s, lasting):
    """Once all is well again, the books match the registers, and a lone car charges."""
    if not depot.is_running:
        await depot.start()
    for name, charger in depot.chargers.items():
        charger.quirks.reply_s, charger.quirks.refuses = 0, lasting[name].get("refuses", ())
        for outlet in charger.hardware.outlets:
            charger.unplug(outlet.number)
    await sleep(max(5 * slot_s, 1000))
    assert not depot.fleet.sessions
    for name, charger in depot.chargers.items():
        taken_wh = [1000 * stay.car.taken_kwh for outlet in charger.hardware.outlets for stay in outlet.stays]
        booked_wh = depot.booked_wh(name)
        count = max(len(taken_wh), len(booked_wh))
        assert sorted([0] * count + booked_wh)[-count:] == pytest.approx(
            sorted([0] * count + taken_wh)[-count:], abs=1
        ), name
    first = depot.chargers["CP0"]
    first.plug_in(Car())
    await sleep(30)
    assert first.hardware.power_kw() > 0


@pytest.mark.parametrize("seed", range(HISTORIES))
async def test_no_history_lets_chargers_pass_a_limit(tmp_path, seed):
    excess, time_s = await worst_of_history(tmp_path, seed)
    assert excess < 1e-6, f"at {time_s}"


@pytest.mark.parametrize("fault", ["no default is kept free", "high plans do not wait"])
async def test_the_histories_would_show_a_broken_rule(tmp_path, monkeypatch, fault):
    if fault == "no default is kept free":
        monkeypatch.setattr(Stack, "fallback_amps", lambda *args, **keys: 0.0)
    else:
        monkeypatch.setattr(Lease, "high_end_s", property(lambda lease: lease.end_s + 200, lambda *args: None), False)
    for seed in range(HISTORIES):
        excess, _ = await worst_of_history(tmp_path / str(seed), seed, checks_books=False)
        if excess > 1:
            return
    pytest.fail("No history showed it.")
