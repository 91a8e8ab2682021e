"""One charger's WebSocket: it answers the charger's calls in order, and makes ours one at a time."""

import asyncio
import contextlib
import itertools
import logging
import secrets
from collections.abc import Awaitable, Callable
from typing import Any

from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from fleetbid_aggregator.live.ocpp import frames
from fleetbid_aggregator.live.ocpp.dialect import Dialect
from fleetbid_aggregator.live.ocpp.frames import CallError, Frame, Payload
from fleetbid_aggregator.live.ocpp.setup import ChargerSetup

log = logging.getLogger(__name__)

CALL_TIMEOUT_S = 30.0
FRAMES_PER_S = 50.0
BURST_FRAMES = 300.0
MOST_REFUSALS = 100
"""A charger that is told so often in a row to slow down, and does not, is cut off."""

_NEVER_REFUSED = {"StartTransaction", "StopTransaction", "MeterValues", "TransactionEvent"}
"""A charger drops these after a few errors, and their energy with them. So a long offline queue is only slowed."""


class NoAnswerError(Exception):
    """A call got no reply, so the charger may or may not have acted on it."""


class ChargerSocket(ServerConnection):
    """A WebSocket that notes any traffic, since some chargers never answer a ping."""

    arrivals = 0
    heard_at = 0.0
    """On the event loop's clock."""

    def data_received(self, data: bytes) -> None:
        self.arrivals += 1
        self.heard_at = self.loop.time()
        super().data_received(data)


class Connection:
    """OCPP's calls over one socket. `speed` is how many times faster than real time the market's clock runs."""

    def __init__(self, socket: ChargerSocket, charger: ChargerSetup, dialect: Dialect, speed: float) -> None:
        self.dialect = dialect
        self._socket = socket
        self._charger = charger
        self._loop = asyncio.get_running_loop()
        self._frames_per_s = FRAMES_PER_S * max(speed, 1.0)
        self._allowance = BURST_FRAMES
        self._allowance_at = self._loop.time()
        self._refusals = 0
        self._id_prefix = secrets.token_hex(4)
        self._ids = itertools.count(1)
        self._awaited: tuple[str, asyncio.Future[Payload]] | None = None
        self._not_answering = asyncio.Event()
        self._not_answering.set()
        self._ping: asyncio.Task[None] | None = None
        self._logged_codes: set[str] = set()
        self.is_open = True

    @property
    def silent_s(self) -> float:
        """Real seconds since anything came."""
        return self._loop.time() - self._socket.heard_at

    async def serve(self, answer: Callable[[str, Payload], Awaitable[Payload]]) -> None:
        """Pass the charger's calls to `answer` until the connection ends."""
        arrivals_at_reply = -1
        try:
            while self.is_open:
                text = await self._socket.recv()
                self._log_frame("sent", text)
                has_waited = self._socket.arrivals != arrivals_at_reply
                self._not_answering.clear()
                reply = await self._reply_to(text, answer, has_waited)
                if reply is not None:
                    arrivals_at_reply = self._socket.arrivals
                    await self._send(reply)
                self._not_answering.set()
                if self._refusals >= MOST_REFUSALS:
                    log.warning("Charger %s is cut off: it floods the connection.", self._charger.id)
                    await self._socket.close(CloseCode.POLICY_VIOLATION, "Too many messages.")
                    return
        except ConnectionClosed as closed:
            if closed.sent is not None and closed.sent.code == CloseCode.MESSAGE_TOO_BIG:
                log.warning("Charger %s is cut off: it sent a frame that is too large.", self._charger.id)
        finally:
            self._end()

    async def call(self, action: str, payload: Payload) -> Payload:
        """The charger's result. Raises CallError if it sends an error, and NoAnswerError if it sends nothing."""
        # A charger must have its transaction's id before it gets a profile that names it.
        await self._not_answering.wait()
        if not self.is_open:
            raise NoAnswerError
        frame_id = f"{self._id_prefix}-{next(self._ids)}"
        result: asyncio.Future[Payload] = self._loop.create_future()
        self._awaited = (frame_id, result)
        try:
            async with asyncio.timeout(CALL_TIMEOUT_S):
                await self._send(frames.call_text(frame_id, action, payload))
                return await result
        except (TimeoutError, ConnectionClosed):
            raise NoAnswerError from None
        finally:
            self._awaited = None
            if result.done() and not result.cancelled():
                result.exception()  # Or asyncio logs that nobody looked at it.

    def ping(self) -> None:
        """Ask for a sign of life, unless the last ping is still unanswered."""
        if self._ping is None or self._ping.done():
            self._ping = self._loop.create_task(self._await_pong())

    def abort(self) -> None:
        """End the connection at once. A closing handshake would wait for a peer that may be gone."""
        self._end()
        self._socket.transport.abort()

    async def _await_pong(self) -> None:
        with contextlib.suppress(ConnectionClosed):
            await (await self._socket.ping())

    def _end(self) -> None:
        self.is_open = False
        self._not_answering.set()
        if self._ping is not None:
            self._ping.cancel()
        if self._awaited is not None and not self._awaited[1].done():
            self._awaited[1].set_exception(NoAnswerError())

    async def _reply_to(
        self, text: str | bytes, answer: Callable[[str, Payload], Awaitable[Payload]], has_waited: bool
    ) -> str | None:
        try:
            frame = frames.parse(text)
        except CallError as error:
            self._refusals += not self._is_within_rate(text)
            return self._error(error.frame_id, error)
        if frame.kind != frames.CALL:
            if not self._take_reply(frame):
                self._refusals += not self._is_within_rate(text)
            return None
        if not self._is_within_rate(text):
            if not (has_waited and frame.name in _NEVER_REFUSED):
                self._refusals += 1
                return self._error(frame.id, CallError("GenericError", "Too many messages. Slow down."))
            await asyncio.sleep(_cost(text) / self._frames_per_s)
        try:
            return frames.result_text(frame.id, await answer(frame.name, frame.payload))
        except CallError as error:
            return self._error(frame.id, error)

    def _take_reply(self, frame: Frame) -> bool:
        """False if no call waits for it."""
        if self._awaited is None or self._awaited[0] != frame.id or self._awaited[1].done():
            return False
        if frame.kind == frames.RESULT:
            self._awaited[1].set_result(frame.payload)
        else:
            self._awaited[1].set_exception(CallError(frame.name, "The charger sent an error."))
        return True

    def _is_within_rate(self, text: str | bytes) -> bool:
        now = self._loop.time()
        self._allowance = min(self._allowance + (now - self._allowance_at) * self._frames_per_s, BURST_FRAMES)
        self._allowance_at = now
        if self._allowance == BURST_FRAMES:
            self._refusals = 0
        is_within = self._allowance >= 1
        if is_within:
            self._allowance -= _cost(text)
        return is_within

    def _error(self, frame_id: str, error: CallError) -> str:
        if error.code not in self._logged_codes:
            self._logged_codes.add(error.code)
            log.warning("Charger %s gets the error %s: %s", self._charger.id, error.code, error)
        return frames.error_text(frame_id, self.dialect.error_code(error.code), str(error))

    async def _send(self, text: str) -> None:
        self._log_frame("is sent", text)
        await self._socket.send(text)

    def _log_frame(self, verb: str, text: Any) -> None:
        if self._charger.log_frames:
            log.info("Charger %s %s %s", self._charger.id, verb, frames.without_secrets(text, self._charger.password))


def _cost(text: str | bytes) -> float:
    """A large frame counts as several, since it takes as long to read."""
    return 1 + len(text) // 4096
