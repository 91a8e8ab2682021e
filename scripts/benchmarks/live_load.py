"""One aggregator with 10,000 cars over HTTP in real time, each metered once a minute, while more plug in."""

import asyncio
import json
import time

import numpy as np
import psutil

from scripts.live_trial import HOUR_S, MIDNIGHT_S, Depot, TrialClock, stamp, wait_for

SLOT_S = 900
CARS_A_SITE = 50
KW_A_CAR = 2.5
PLUG_INS_A_SECOND = 5
CONNECTIONS = 48


class Backend:
    """Posts over a pool of connections, cheaply enough to share two cores with the aggregator."""

    def __init__(self, port, token):
        self.port, self.token, self.idle = port, token, asyncio.Queue()

    async def connect(self):
        for _ in range(CONNECTIONS):
            self.idle.put_nowait(await asyncio.open_connection("127.0.0.1", self.port))

    async def call(self, method, path, body=None):
        reader, writer = connection = await self.idle.get()
        data = b"" if body is None else json.dumps(body).encode()
        head = (
            f"{method} {path} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {self.token}\r\nContent-Length: {len(data)}"
        )
        writer.write(f"{head}\r\n\r\n".encode() + data)
        reply = (await reader.readuntil(b"\r\n\r\n")).decode().lower()
        text = await reader.readexactly(int(reply.partition("content-length:")[2].split()[0]))
        self.idle.put_nowait(connection)
        assert reply.split()[1] in ("200", "201"), (reply, text)
        return json.loads(text)


class Load:
    def __init__(self, backend, clock, cars):
        self.backend, self.clock, self.cars = backend, clock, cars
        self.random = np.random.default_rng(0)
        self.states = {}
        """By car: its limit, its energy, and when that was counted."""
        self.meter_lags_s, self.plug_ins = [], []

    async def plug_in(self, name, site):
        departure_s = self.clock.now_s() + self.random.uniform(6, 14) * HOUR_S
        need = {"departure": stamp(departure_s), "energy_kwh": self.random.uniform(5, 30), "max_charge_kw": 7.4}
        reply = await self.backend.call("PUT", f"/v1/sessions/{name}", {"site": f"site{site}", **need})
        self.states[name] = reply["power_kw"], 0.0, self.clock.now_s()
        return reply["power_kw"]

    async def meter(self, name, due):
        limit_kw, energy_kwh, counted_s = self.states[name]
        now_s = self.clock.now_s()
        energy_kwh += limit_kw * (now_s - counted_s) / HOUR_S
        body = {"time": stamp(now_s), "energy_kwh": energy_kwh}
        reply = await self.backend.call("POST", f"/v1/sessions/{name}/meter", body)
        self.states[name] = reply["power_kw"], energy_kwh, now_s
        self.meter_lags_s.append(time.monotonic() - due)

    async def newcomer(self, number, due):
        limit_kw = await self.plug_in(f"new{number}", number % (self.cars // CARS_A_SITE))
        self.plug_ins.append((time.monotonic() - due, self.clock.now_s(), limit_kw))

    async def steadily(self, seconds, per_second, work):
        """On time whether or not the answers are."""
        began = time.monotonic()
        async with asyncio.TaskGroup() as tasks:
            for number in range(int(seconds * per_second)):
                due = began + number / per_second
                await asyncio.sleep(due - time.monotonic())
                tasks.create_task(work(number, due))


async def _measure(depot, api, cars, before_s, after_s):
    backend = Backend(depot.port, api.token)
    await backend.connect()
    load, names = Load(backend, depot.clock, cars), [f"car{number}" for number in range(cars)]
    await asyncio.gather(*(load.plug_in(name, number // CARS_A_SITE) for number, name in enumerate(names)))
    slot_start_s = MIDNIGHT_S + 18 * HOUR_S + SLOT_S
    depot.clock.set(slot_start_s - before_s, speed=1)
    for each in await backend.call("GET", "/v1/sessions?schedule=false"):
        load.states[each["id"]] = each["power_kw"], 0.0, depot.clock.now_s()
    process = psutil.Process(depot.party.process.pid)
    began, cpu_s, seconds = time.monotonic(), sum(process.cpu_times()[:2]), before_s + after_s
    work = asyncio.gather(
        load.steadily(seconds, cars / 60, lambda number, due: load.meter(names[number % cars], due)),
        load.steadily(seconds, PLUG_INS_A_SECOND, load.newcomer),
    )
    peak_mb, cleared_s = 0.0, None
    while not work.done():
        peak_mb = max(peak_mb, process.memory_info().rss / 1e6)
        if cleared_s is None and stamp(slot_start_s) in "".join(map(_text, depot.out.glob("days/*/market.csv"))):
            cleared_s = depot.clock.now_s()
        await asyncio.wait([work], timeout=0.25)
    await work
    cores = (sum(process.cpu_times()[:2]) - cpu_s) / (time.monotonic() - began)
    assert api.status()["market"] == "cleared", depot.party.said
    return load, cores, peak_mb, (max(slot_start_s - 60, slot_start_s - before_s), cleared_s)


def _text(path):
    return path.read_text()


def load_rows(folder, tiny):
    """What, the measure, the target, and whether it was met."""
    cars, before_s, after_s = (100, 2, 1) if tiny else (10_000, 80, 40)
    sites = [{"name": f"site{n}", "import_limit_kw": CARS_A_SITE * KW_A_CAR} for n in range(cars // CARS_A_SITE)]
    depot = Depot(folder, TrialClock(folder / "clock.json", MIDNIGHT_S + 18 * HOUR_S + 60), {"site": sites})
    try:
        api = depot.start()
        wait_for(lambda: not api.problems(), lambda: depot.party.said)
        load, cores, peak_mb, (opened_s, cleared_s) = asyncio.run(_measure(depot, api, cars, before_s, after_s))
    finally:
        depot.party.kill()
    lag_s = float(np.quantile(load.meter_lags_s, 0.99))
    measured = f"{cores:.2f} cores and {peak_mb:,.0f} MB; 99% of readings acknowledged within {lag_s:.2f} s"
    what = f"{cars:,} cars at {len(sites)} sites, each metered once a minute"
    yield what, measured, "keeps up, in under one core and 1 GB", cores < 1 and peak_mb < 1000 and lag_s < 60
    took_s, at_s, limits_kw = np.array(load.plug_ins).T
    planning_s = took_s[(at_s >= opened_s) & (at_s - took_s <= cleared_s)]
    for what, times_s in (
        (f"From a plug-in to its limit, {len(took_s)} times at that load", took_s),
        (f"The {len(planning_s)} of those in the {cleared_s - opened_s:.1f} s that a slot took to clear", planning_s),
    ):
        most_s = float(np.quantile(times_s, 0.99))
        yield what, f"median {np.median(times_s):.3f} s, 99% within {most_s:.2f} s", "99% within 1 s", most_s <= 1
    assert (limits_kw > 0).any()
