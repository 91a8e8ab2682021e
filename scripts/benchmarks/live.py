"""The targets of live operation.

python -m scripts.benchmarks.live [--tiny] [load] [age] [replay]

`replay` takes real charging sessions and prices from the folder that FLEETBID_REAL_DATA names, if it is set.
"""

import argparse
import asyncio
import json
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import fleetbid
from fleetbid.live.cars import cars_of
from fleetbid.scenario.inputs import prepare
from fleetbid_aggregator.generate import FleetMix, generate_sessions
from fleetbid_common.clock import Clock
from fleetbid_common.output import write_csv
from fleetbid_common.wall_clock import DAY_S, ManualClock
from scripts.benchmarks.live_load import load_rows
from scripts.live_simulation import simulation
from scripts.live_trial import MIDNIGHT_S, Depot, TrialClock, day_rows, price_text, wait_for, write_scenario

HEADING = "| what | measured | target | met |\n|---|---|---|---|"
COSTS = ("grid_cost", "trade_cost", "imbalance_cost", "network_cost")


def row(what, measured, target, met):
    return f"| {what} | {measured} | {target} | {'yes' if met else '**no**'} |"


def age_rows(folder, tiny):
    """One depot lives for 90 days. Each measure is taken at noon, after 3 days and after 90."""
    cars, days = (3, (1, 2)) if tiny else (30, (3, 90))
    keys = {"site": [{"name": "yard", "import_limit_kw": 3 * cars + 11}]}
    market = {"slot_minutes": 60} if tiny else {}
    depot = Depot(folder, TrialClock(folder / "clock.json", MIDNIGHT_S), keys, market=market)
    code = f"from scripts.benchmarks.live import live_days; live_days({str(folder)!r}, {cars}, {days})"
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as life:
        (early_mb, *early), (late_mb, *late) = (_at_a_pause(life, depot) for _ in days)
    for what, unit, first, last in (
        ("Memory of the running process", "MB", early_mb, late_mb),
        *zip(("State on disk", "CPU time of a restart"), ("kB", "s"), early, late, strict=True),
    ):
        measured = f"{last:,.4g} {unit} beside {first:,.4g} {unit}: {last / first:.2f}×"
        yield row(f"{what} after {days[1]} days, beside {days[0]}", measured, "1.5×", last <= 1.5 * first)


def _at_a_pause(life, depot):
    """The memory of the process that has lived so long, and the size and restart of a copy of its state."""
    now_s, copy = json.loads(life.stdout.readline())
    memory_mb = psutil.Process(life.pid).memory_info().rss / 1e6
    state_kb = sum(path.stat().st_size for path in Path(copy).rglob("*.sqlite")) / 1e3
    depot.clock.set(now_s)
    depot.party.arguments = ["run", str(depot.folder), "--out", copy]
    restart_s = min(_restart_cpu_s(depot) for _ in range(2))
    print(file=life.stdin, flush=True)
    return memory_mb, state_kb, restart_s


def _restart_cpu_s(depot):
    """Until it serves its cars' limits, with the slot's plan."""
    try:
        api = depot.start()
        wait_for(lambda: "market" not in api.problems())
        assert api.limits()
        return sum(psutil.Process(depot.party.process.pid).cpu_times()[:2])
    finally:
        depot.party.kill()


def live_days(folder, cars, days):
    """Pauses at noon of each of `days`, and names a copy of its state."""
    asyncio.run(_live_days(Path(folder), cars, days))


async def _live_days(folder, cars, days):
    clock = ManualClock(MIDNIGHT_S)
    async with simulation(fleetbid.load_scenario(folder), folder / "out", clock) as running:
        for day in range(days[-1] + 1):
            start_s = MIDNIGHT_S + day * DAY_S
            (folder / "prices" / "first.csv").write_text(price_text(start_s - DAY_S, 72))
            sessions = generate_sessions(cars, day, FleetMix(), Clock(start_s, 900, 192, 96))
            todays = cars_of(sessions, ["yard"], 0.9)
            for number, car in enumerate(todays):
                car.id = f"{day}-{number}"
            running.backend.expect(todays)
            await running.run(start_s + DAY_S // 2, step_s=3600)
            if day in days:
                await running.timeline.finish_writing()
                for store in running.stores:
                    copy = folder / f"day{day}" / "state" / store.path.parent.name / store.path.name
                    copy.parent.mkdir(parents=True)
                    with sqlite3.connect(copy) as target:
                        store._db.backup(target)
                    target.close()
                print(json.dumps([clock.time_s, str(folder / f"day{day}")]), flush=True)
                sys.stdin.readline()
            await running.run(start_s + DAY_S, step_s=3600)


def replay_rows(folder, tiny):
    data = Path(os.environ.get("FLEETBID_REAL_DATA", "")) / "ercot-2015-06"
    if tiny or not data.is_dir():
        write_scenario(folder, {}, price_hours=96)
        market, prices = {"start": "2026-01-14", "hours": 24}, {"day_ahead": "prices/first.csv"}
        fleet, what = {"evs": 8 if tiny else 200, "two_way_share": 0.0}, "generated cars"
    else:
        lines = (data / "sessions.csv").read_text().splitlines(keepends=True)
        (folder / "log.csv").write_text("".join([lines[0], *lines[1::10]]))
        market = {"start": "2015-06-16", "hours": 72, "timezone": "America/Chicago"}
        prices = {"day_ahead": str(data / "day_ahead.csv")}
        fleet, what = {"sessions": "log.csv", "price_node": "LZ_HOUSTON"}, "real sessions"
    for limit_kw in (None,) if tiny else (None, 150):
        site = {"name": "yard"} | ({"import_limit_kw": limit_kw} if limit_kw else {})
        count, bills, shortfalls_kwh = live_beside_replay(folder, market, prices, fleet, site, f"out{limit_kw}")
        place = f"{count} {what} behind {limit_kw} kW" if limit_kw else f"{count} {what} with no limit"
        change = bills[0] / bills[1] - 1
        measured = f"{bills[0]:,.2f} beside {bills[1]:,.2f}: {change:+.2%}"
        yield row(f"The bill for {place}, live beside its replay", measured, "within 2%", abs(change) <= 0.02)
        measured = f"{shortfalls_kwh[0]:,.2f} kWh beside {shortfalls_kwh[1]:,.2f} kWh"
        yield row("The shortfall of those", measured, "no more", shortfalls_kwh[0] <= shortfalls_kwh[1] + 0.01)


def live_beside_replay(folder, market, prices, fleet, site, out):
    """The same one-way cars both ways. Returns their number, the two bills and the two shortfalls, live first."""
    tables = {"prices": prices, "grid": {"case": "none"}, "folder": folder}
    own = {"name": "depot", "owns_cars": True, "site": [site], "price_node": fleet.get("price_node")}
    inputs = prepare(fleetbid.Scenario(market=market, aggregators=[own | fleet], **tables))
    sessions, clock = inputs.aggregators[0].sessions(), inputs.market.clock
    _write_one_way(folder / f"{out}.csv", sessions)
    scenario = fleetbid.Scenario(market=market, aggregators=[own | {"sessions": f"{out}.csv"}], **tables)
    replay = fleetbid.run(scenario, out=folder / f"{out}-replay", in_process=True)
    live = fleetbid.Scenario(market={"live": True, "timezone": clock.timezone}, aggregators=[own], **tables)

    async def feed():
        async with simulation(live, folder / out, ManualClock(clock.start_s)) as running:
            running.backend.expect(cars_of(sessions, ["yard"], 0.9))
            await running.run(clock.end_s + 1800)
            return len(running.fleet.sessions)

    assert asyncio.run(feed()) == replay.summary["sessions_still_plugged_in"]
    ledger, ended = (day_rows(folder / out, f"aggregators/depot/{name}.csv") for name in ("ledger", "sessions"))
    bill = sum(float(each[name]) for each in ledger for name in COSTS)
    shortfall_kwh = sum(float(each["shortfall_kwh"]) for each in ended) + _unreported_kwh(sessions, ended)
    return len(sessions), (bill, replay.summary["bill"]), (shortfall_kwh, replay.summary["shortfall_kwh"])


def _unreported_kwh(sessions, ended):
    """The needs of cars that left within a minute, which the simulated backend does not report."""
    is_missing = ~np.isin(sessions.session_id, [each["session_id"] for each in ended])
    is_missing &= sessions.actual_departure_s - sessions.arrival_s < 180
    return float((sessions.capacity_kwh * (sessions.required_soc - sessions.arrival_soc))[is_missing].sum())


def _write_one_way(path, sessions):
    write_csv(path, sessions.plain_columns("UTC") | {"max_discharge_kw": np.zeros(len(sessions))})


PARTS = {
    "load": lambda folder, tiny: (row(*each) for each in load_rows(folder, tiny)),
    "age": age_rows,
    "replay": replay_rows,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--tiny", action="store_true", help="only to see that it works")
    arguments = parser.parse_args()
    print(HEADING)
    for part in arguments.parts or PARTS:
        began = time.monotonic()
        with tempfile.TemporaryDirectory() as folder:
            for line in PARTS[part](Path(folder), arguments.tiny):
                print(line, flush=True)
        print(f"{part}: {time.monotonic() - began:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
