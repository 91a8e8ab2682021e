"""A simulated charger on the network: it connects, boots, reports its transactions, and queues them while offline."""

import asyncio
import base64
import itertools
import json
import random
import ssl
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import quote

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.typing import Subprotocol

from fleetbid_aggregator.live.ocpp.setup import ChargerSetup
from fleetbid_aggregator.live.ocpp.simulator import messages
from fleetbid_aggregator.live.ocpp.simulator.hardware import Hardware
from fleetbid_aggregator.live.ocpp.simulator.messages import Message, Payload
from fleetbid_aggregator.live.ocpp.simulator.model import Car, Outlet, Quirks, Stay
from fleetbid_aggregator.live.ocpp.simulator.profiles import StoredProfile
from fleetbid_common.wall_clock import WallClock

_TIMEOUT_S = 60.0
_ACCEPTED, _REJECTED = {"status": "Accepted"}, {"status": "Rejected"}


class SimulatedCharger:
    """It runs while `run` does. `url` is the central system's, without the charger's id."""

    def __init__(
        self, setup: ChargerSetup, url: str, clock: WallClock, version: str = "1.6", quirks: Quirks | None = None
    ) -> None:
        self.setup = setup
        self.url = url
        self.version = version
        self.quirks = quirks or Quirks()
        self.hardware = Hardware(setup, self.quirks, clock.now_s)
        self.tls: ssl.SSLContext | None = None
        self.reconnect_s = 10.0
        """It waits between half of this and all of it."""
        self.meter_s = self.quirks.fixed_meter_s or 300.0
        self.heartbeat_s = 300.0
        self.offline_until_s = 0.0
        self.on_frame: Callable[[str, list[object]], None] = lambda action, frame: None
        """Called with each frame from the central system, once it has been acted on, and the action that it is of."""
        self._clock = clock
        self._random = random.Random(setup.id)
        self._socket: ClientConnection | None = None
        self._queue: deque[Message] = deque()
        self._has_work = asyncio.Event()
        self._interval_changed = asyncio.Event()
        self._awaited: tuple[str, str, asyncio.Future[Payload | None]] | None = None
        self._one_call = asyncio.Lock()
        self._ids = itertools.count(1)
        self._is_booted = False

    @property
    def is_connected(self) -> bool:
        """Whether it has a connection."""
        return self._socket is not None

    # What happens to it

    def plug_in(self, car: Car, connector: int = 1, *, shows_tag: bool = True) -> None:
        """A car comes. Without a tag it waits for a remote start."""
        outlet = self.hardware.outlets[connector - 1]
        outlet.waiting_car = car
        self._tell_status(outlet)
        if shows_tag:
            self._start(outlet, car)

    def unplug(self, connector: int = 1) -> None:
        """Its car leaves."""
        outlet = self.hardware.outlets[connector - 1]
        if outlet.stay is not None:
            stop = self._event("Ended", outlet, outlet.stay)
            if not self.quirks.loses_stop:
                self._enqueue(stop)
            outlet.stay.end_s = self._clock.now_s()
        outlet.stay = outlet.waiting_car = None
        self.hardware.stack.clear(purpose="TxProfile", connector=connector)
        self._tell_status(outlet)

    def drop(self, seconds: float = 0.0) -> None:
        """It loses its connection, for at least so long."""
        self.offline_until_s = self._clock.now_s() + seconds
        if self._socket is not None:
            self._socket.transport.abort()

    def reboot(self) -> None:
        """It loses power for a moment. Its transactions end, and it keeps its default profiles."""
        self.drop()
        for outlet in self.hardware.outlets:
            self.unplug(outlet.number)
        self._is_booted = False

    def _start(self, outlet: Outlet, car: Car) -> None:
        self.hardware.count()
        stay = Stay(outlet.number, car, self._clock.now_s(), outlet.register_wh)
        if self.version != "1.6":
            stay.key = f"{self._random.getrandbits(64):016x}"
        outlet.stay, outlet.waiting_car = stay, None
        outlet.stays.append(stay)
        del outlet.stays[:-100]
        start = self._event("Started", outlet, stay)
        for _ in range(2 if self.quirks.repeats_start else 1):
            self._enqueue(start)
        self._tell_status(outlet)

    def _event(self, kind: str, outlet: Outlet, stay: Stay) -> Message:
        sample = self.hardware.sample(outlet)
        return messages.transaction(self.version, kind, stay, self.hardware.state(outlet), sample, self.quirks)

    def _tell_status(self, outlet: Outlet, *, always: bool = False) -> None:
        state = self.hardware.state(outlet)
        is_news = state != outlet.status and (self.version == "1.6" or "Available" in (state, outlet.status))
        outlet.status = state
        if self._socket is not None and (is_news or always):
            self._enqueue(messages.status(self.version, outlet.number, state, self.hardware.clock_s()))

    def _enqueue(self, message: Message) -> None:
        if self._socket is None and message.action == "TransactionEvent":
            message.payload["offline"] = True
        self._queue.append(message)
        self._has_work.set()

    # Its life

    async def run(self) -> None:
        """Until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._meter())
            while True:
                await self._sleep(self.offline_until_s - self._clock.now_s())
                with suppress(OSError, WebSocketException, EOFError):
                    await self._converse()
                await self._sleep(self.reconnect_s * self._random.uniform(0.5, 1.0))

    async def _sleep(self, seconds: float) -> None:
        await asyncio.sleep(max(self._clock.real_s(seconds), 0.0))

    async def _meter(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._clock.real_s(self.meter_s * self._random.uniform(0.98, 1.02))):
                    await self._interval_changed.wait()
                self._interval_changed.clear()
                continue
            for outlet in self.hardware.outlets:
                if outlet.stay is not None:
                    self._enqueue(self._event("Updated", outlet, outlet.stay))
                    self._tell_status(outlet)

    async def _converse(self) -> None:
        login = base64.b64encode(f"{self.setup.id}:{self.setup.password}".encode()).decode()
        socket = await connect(
            f"{self.url}/{quote(self.setup.id, safe='')}",
            subprotocols=[Subprotocol(f"ocpp{self.version}")] if self.quirks.sends_subprotocol else None,
            additional_headers={"Authorization": f"Basic {login}"} if self.setup.password else None,
            ssl=self.tls,
            proxy=None,
            compression=None,
            ping_interval=None,
            open_timeout=_TIMEOUT_S,
        )
        self._socket = socket
        sender = asyncio.create_task(self._send_all(socket))
        try:
            while self._clock.now_s() >= self.offline_until_s:
                await self._take(socket, json.loads(await socket.recv()))
        finally:
            self._socket = None
            sender.cancel()
            socket.transport.abort()

    async def _send_all(self, socket: ClientConnection) -> None:
        waiting = [message for message in self._queue if message.stay is not None]
        self._queue.clear()
        for outlet in self.hardware.outlets:
            self._tell_status(outlet, always=True)
        if self.quirks.reverses_queue:
            # In 1.6 a start must come first, since the rest needs its id.
            waiting.sort(key=lambda message: message.action != "StartTransaction")
            starts = sum(message.action == "StartTransaction" for message in waiting)
            waiting[starts:] = reversed(waiting[starts:])
        self._queue.extend(waiting)
        with suppress(OSError, WebSocketException):
            if not self._is_booted:
                await self._sleep(self.quirks.boots_after_s)
                await self._call(socket, messages.boot(self.version))
            while True:
                await self._send_next(socket)
        socket.transport.abort()

    async def _send_next(self, socket: ClientConnection) -> None:
        if not self._queue:
            self._has_work.clear()
            try:
                async with asyncio.timeout(self._clock.real_s(self.heartbeat_s)):
                    await self._has_work.wait()
            except TimeoutError:
                await self._call(socket, Message("Heartbeat", {}))
            return
        message = self._queue[0]
        stay = message.stay
        if stay is not None and stay.key and message.action in ("MeterValues", "StopTransaction"):
            message.payload["transactionId"] = int(stay.key)
        if await self._call(socket, message) is None and stay is not None:
            await self._sleep(self.reconnect_s)
        else:
            self._queue.popleft()

    async def call(self, action: str, payload: Payload) -> Payload | None:
        """Make any call, outside its queue. None stands for an error."""
        if self._socket is None:
            raise ConnectionError(f"Charger {self.setup.id} is offline.")
        return await self._call(self._socket, Message(action, payload))

    async def _call(self, socket: ClientConnection, message: Message) -> Payload | None:
        async with self._one_call, asyncio.timeout(_TIMEOUT_S):
            frame_id, reply = str(next(self._ids)), asyncio.get_running_loop().create_future()
            self._awaited = frame_id, message.action, reply
            await socket.send(json.dumps([2, frame_id, message.action, message.payload]))
            result: Payload | None = await reply
        if result is not None and message.stay is not None:
            self._take_verdict(message.stay, result)
        return result

    def _take_verdict(self, stay: Stay, result: Payload) -> None:
        if "transactionId" in result:
            stay.key = str(result["transactionId"])
        if (result.get("idTagInfo") or result.get("idTokenInfo") or _ACCEPTED)["status"] != "Accepted":
            self.hardware.count()
            stay.is_allowed = False

    async def _take(self, socket: ClientConnection, frame: list[object]) -> None:
        match frame:
            case [2, frame_id, *_] if self.quirks.boots_after_s and not self._is_booted:
                await socket.send(json.dumps([4, frame_id, "SecurityError", "It has not booted.", {}]))
            case [2, str(frame_id), str(action), dict(payload)]:
                if self.quirks.reply_s:
                    await self._sleep(self.quirks.reply_s)
                result = self._answer(action, payload)
                self.on_frame(action, frame)
                await socket.send(json.dumps([3, frame_id, result]))
            case [3 | 4 as kind, frame_id, body, *_] if self._awaited and self._awaited[0] == frame_id:
                _, action, reply = self._awaited
                self._is_booted |= (kind, action) == (3, "BootNotification")
                self.on_frame(action, frame)
                if not reply.done():
                    reply.set_result(body if kind == 3 and isinstance(body, dict) else None)

    # The central system's calls

    def _answer(self, action: str, payload: Payload) -> Payload:
        match action:
            case "SetChargingProfile":
                return _ACCEPTED if self.hardware.take(StoredProfile.of(payload)) else _REJECTED
            case "ClearChargingProfile":
                return self._clear(payload)
            case "GetConfiguration" if payload["key"] == ["ChargeProfileMaxStackLevel"]:
                return _setting(payload, str(self.quirks.top_level))
            case "GetConfiguration" | "GetVariables":
                return self._tell_unit(payload)
            case "ChangeConfiguration":
                return self._configure(payload["key"], payload["value"])
            case "SetVariables":
                [setting] = payload["setVariableData"]
                status = self._configure(setting["variable"]["name"], setting["attributeValue"])["status"]
                named = {"component": setting["component"], "variable": setting["variable"]}
                return {"setVariableResult": [{"attributeStatus": status, **named}]}
            case "TriggerMessage":
                number = payload.get("connectorId") or payload["evse"]["id"]
                self._tell_status(self.hardware.outlets[number - 1], always=True)
                return _ACCEPTED
            case "RemoteStartTransaction" | "RequestStartTransaction":
                return self._start_remotely(payload)
        return _REJECTED

    def _clear(self, payload: Payload) -> Payload:
        purpose = payload.get("chargingProfileCriteria", payload).get("chargingProfilePurpose")
        self.hardware.count()
        was_there = self.hardware.stack.clear(payload.get("id", payload.get("chargingProfileId")), purpose)
        return _ACCEPTED if was_there else {"status": "Unknown"}

    def _tell_unit(self, payload: Payload) -> Payload:
        if self.version != "1.6":
            told = {"attributeStatus": "Accepted", "attributeValue": self.quirks.unit}
            told = told if self.quirks.tells_unit else {"attributeStatus": "UnknownVariable"}
            return {"getVariableResult": [told | payload["getVariableData"][0]]}
        if not self.quirks.tells_unit:
            return {"unknownKey": payload["key"]}
        return _setting(payload, "Current" if self.quirks.unit == "A" else "Power")

    def _configure(self, name: str, value: str) -> Payload:
        if name in ("MeterValueSampleInterval", "TxUpdatedInterval") and float(value) != self.meter_s:
            if self.quirks.fixed_meter_s:
                return _REJECTED
            self.meter_s = float(value)
            self._interval_changed.set()
        if name == "HeartbeatInterval":
            self.heartbeat_s = float(value)
            self._has_work.set()
        return _ACCEPTED

    def _start_remotely(self, payload: Payload) -> Payload:
        outlet = self.hardware.outlets[(payload.get("connectorId") or payload["evseId"]) - 1]
        car = outlet.waiting_car
        if car is None:
            return _REJECTED
        car.tag = payload.get("idTag") or payload["idToken"]["idToken"]
        self._start(outlet, car)
        return _ACCEPTED


def _setting(request: Payload, value: str) -> Payload:
    return {"configurationKey": [{"key": request["key"][0], "readonly": True, "value": value}]}
