"""Simulated cars behind a simulated charge-point backend, which knows its aggregator only by the HTTP API."""

import asyncio
import http.client
import json
import logging
import time
from collections import deque
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlsplit

from fleetbid_aggregator.sessions import Sessions
from fleetbid_common.clock import iso_time
from fleetbid_common.wall_clock import WallClock

_METER_EVERY_S = 60.0
_POLL_EVERY_S = 5.0
_LEAST_PAUSE_S = 0.05
"""In real time."""
_LONGEST_IDLE_S = 60.0
"""The server closes a connection that has been idle for a little longer."""

log = logging.getLogger(__name__)


class Client:
    """Calls a live aggregator's HTTP API in plaintext, over one connection."""

    def __init__(self, url: str, token: str) -> None:
        self._connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        self._used_s = time.monotonic()

    def call(self, method: str, path: str, body: Any = None) -> tuple[int, Any]:
        """The reply's status and JSON. Raises OSError if there is none."""
        if time.monotonic() - self._used_s > _LONGEST_IDLE_S:
            self.close()
        self._used_s = time.monotonic()
        try:
            self._connection.request(method, path, None if body is None else json.dumps(body), self._headers)
            reply = self._connection.getresponse()
            return reply.status, json.loads(reply.read())
        except (OSError, http.client.HTTPException, ValueError) as error:
            self.close()
            raise OSError(f"{method} {path}: {error!r}") from None

    def close(self) -> None:
        """The next call connects anew."""
        self._connection.close()


@dataclass(eq=False)
class Car:
    """It follows its limit at once, until it is full."""

    id: str
    site: str
    arrival_s: float
    departure_s: float
    leaves_s: float
    energy_kwh: float
    max_charge_kw: float
    limit_kw: float = 0.0
    delivered_kwh: float = 0.0
    metered_s: float = 0.0

    @property
    def path(self) -> str:
        """Its session's."""
        return f"/v1/sessions/{quote(self.id, safe='')}"

    def charge(self, seconds: float) -> None:
        """Let time pass."""
        self.delivered_kwh = min(self.delivered_kwh + self.limit_kw * seconds / 3600, self.energy_kwh)


def cars_of(sessions: Sessions, sites: list[str], charge_efficiency: float) -> list[Car]:
    """One-way cars with the stays and needs of a replay's sessions, dealt over the sites."""
    energy_kwh = sessions.capacity_kwh * (sessions.required_soc - sessions.arrival_soc).clip(0) / charge_efficiency
    times_s = (sessions.arrival_s, sessions.departure_s, sessions.actual_departure_s)
    columns = [column.tolist() for column in (sessions.session_id, *times_s, energy_kwh, sessions.max_charge_kw)]
    return [
        Car(name, sites[row % len(sites)], *figures) for row, (name, *figures) in enumerate(zip(*columns, strict=True))
    ]


class Backend:
    """Reports its cars, and passes on the limits that it fetches."""

    def __init__(self, client: Client, clock: WallClock) -> None:
        self._client, self._clock = client, clock
        self._coming: deque[Car] = deque()
        self._announced: deque[Car] = deque()
        """`step` may be at work on another thread."""
        self._here: dict[str, Car] = {}
        self._stepped_s = clock.now_s()

    def expect(self, cars: list[Car]) -> None:
        """Add cars that will plug in."""
        self._announced.extend(cars)

    def step(self) -> None:
        """Bring the cars up to now, and talk to the aggregator. Raises OSError if that does not answer."""
        now_s = self._clock.now_s()
        if self._announced:
            announced = [self._announced.popleft() for _ in range(len(self._announced))]
            self._coming = deque(sorted([*self._coming, *announced], key=lambda car: car.arrival_s))
        for car in self._here.values():
            car.charge(max(min(now_s, car.leaves_s) - self._stepped_s, 0.0))
        self._stepped_s = now_s
        for car in list(self._here.values()):
            if now_s >= min(car.metered_s + _METER_EVERY_S, car.leaves_s):
                self._meter(car, now_s)
            if now_s >= car.leaves_s:
                self._client.call("DELETE", car.path)
                del self._here[car.id]
        while self._coming and self._coming[0].arrival_s <= now_s:
            self._plug_in(self._coming[0], now_s)
            self._coming.popleft()
        status, sessions = self._client.call("GET", "/v1/sessions?schedule=false")
        for session in sessions if status == 200 else ():
            if session["id"] in self._here:
                self._here[session["id"]].limit_kw = session["power_kw"]

    def _plug_in(self, car: Car, now_s: float) -> None:
        if min(car.departure_s, car.leaves_s) > now_s + _METER_EVERY_S:
            need = {"departure": _stamp(car.departure_s), "energy_kwh": car.energy_kwh}
            body = {"site": car.site, "max_charge_kw": car.max_charge_kw, **need}
            if self._client.call("PUT", f"{car.path}?peek=true", body)[0] < 300:
                self._here[car.id] = car
                car.metered_s = now_s

    def _meter(self, car: Car, now_s: float) -> None:
        body = {"time": _stamp(min(now_s, car.leaves_s)), "energy_kwh": car.delivered_kwh}
        self._client.call("POST", f"{car.path}/meter?peek=true", body)
        car.metered_s = now_s

    async def run(self) -> None:
        """Until cancelled."""
        while True:
            try:
                await asyncio.to_thread(self.step)
            except OSError as error:
                log.debug("%s", error)
            await asyncio.sleep(max(self._clock.real_s(_POLL_EVERY_S), _LEAST_PAUSE_S))


def _stamp(time_s: float) -> str:
    return iso_time(int(time_s), "UTC")
