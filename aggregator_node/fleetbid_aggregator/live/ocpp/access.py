"""Who may connect. An unknown id or a wrong password is refused before the upgrade to a WebSocket."""

import base64
import hmac
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from urllib.parse import unquote

from websockets.asyncio.server import ServerConnection
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from fleetbid_aggregator.live.ocpp.setup import ChargerSetup
from fleetbid_common.errors import did_you_mean, quoted

log = logging.getLogger(__name__)

SUBPROTOCOLS = ("ocpp1.6", "ocpp2.0.1")
MOST_UNKNOWN_IDS = 50
_LOG_AGAIN_S = 60.0
_MOST_LINES_A_MINUTE = 60


@dataclass(slots=True)
class Attempt:
    """The latest refusal of an id, and how many there have been."""

    cause: str
    address: str
    time_s: float
    count: int
    logged_s: float


class Access:
    """Checks each request, and remembers the refusals for the dashboard."""

    def __init__(self, chargers: Mapping[str, ChargerSetup], now: Callable[[], float]) -> None:
        self._chargers = chargers
        self._now = now
        self.unknown: dict[str, Attempt] = {}
        self.refused: dict[str, Attempt] = {}
        """Of known chargers, until they get in."""
        self._minute = 0
        self._lines = 0

    def check(self, socket: ServerConnection, request: Request) -> Response | None:
        """The refusal of a request, or None to let it in."""
        charger_id = charger_id_in(request.path)
        charger = self._chargers.get(charger_id)
        if charger is None:
            self._note(self.unknown, quoted(charger_id)[1:-1], socket, "its id is not among the scenario's chargers")
            return socket.respond(HTTPStatus.NOT_FOUND, "Unknown charger.\n")
        cause = _password_fault(charger, request.headers.get_all("Authorization"))
        if cause:
            self._note(self.refused, charger_id, socket, cause)
            response = socket.respond(HTTPStatus.UNAUTHORIZED, "Wrong or missing password.\n")
            response.headers["WWW-Authenticate"] = 'Basic realm="ocpp"'
            return response
        offered = ",".join(request.headers.get_all("Sec-WebSocket-Protocol"))
        if offered and not any(name.strip().lower() in SUBPROTOCOLS for name in offered.split(",")):
            self._note(self.refused, charger_id, socket, f"it speaks {quoted(offered)}, not ocpp1.6 or ocpp2.0.1")
            return socket.respond(HTTPStatus.BAD_REQUEST, "Use the subprotocol ocpp1.6 or ocpp2.0.1.\n")
        self.refused.pop(charger_id, None)
        return None

    def _note(self, attempts: dict[str, Attempt], charger_id: str, socket: ServerConnection, cause: str) -> None:
        now_s = self._now()
        address = str(socket.remote_address[0]) if socket.remote_address else "?"
        last = attempts.pop(charger_id, None)
        attempt = Attempt(cause, address, now_s, last.count + 1 if last else 1, last.logged_s if last else now_s)
        attempts[charger_id] = attempt
        if len(self.unknown) > MOST_UNKNOWN_IDS:
            del self.unknown[next(iter(self.unknown))]
        is_news = last is None or last.cause != cause or abs(now_s - last.logged_s) >= _LOG_AGAIN_S
        if is_news and self._may_log(now_s):
            attempt.logged_s = now_s
            hint = did_you_mean(charger_id, self._chargers) if attempts is self.unknown else ""
            log.warning("Refused charger %s from %s: %s.%s", quoted(charger_id), address, cause, hint)

    def _may_log(self, now_s: float) -> bool:
        """A scan of the port must not fill the disk."""
        minute = int(now_s // 60)
        self._lines = self._lines + 1 if minute == self._minute else 1
        self._minute = minute
        return self._lines <= _MOST_LINES_A_MINUTE


def charger_id_in(path: str) -> str:
    """The last part of the path, since many chargers put their id after whatever address they are given."""
    return unquote(path.partition("?")[0].rstrip("/").rpartition("/")[2])


def choose_subprotocol(_: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
    """The charger's own first choice of those that we speak. One that offers none is let in, and taken for 1.6."""
    return next((name for name in offered if name.lower() in SUBPROTOCOLS), None)


def _password_fault(charger: ChargerSetup, headers: list[str]) -> str:
    if charger.password is None:
        return ""
    if not headers:
        return "it sent no password"
    scheme, _, encoded = headers[0].partition(" ")
    try:
        given = base64.b64decode(encoded) if scheme.lower() == "basic" else b""
    except ValueError:
        given = b""
    user = f"{charger.id}:".encode()
    if not given.startswith(user):
        return "its user name for HTTP Basic is not its id"
    password = given.removeprefix(user)
    # In 1.6 a key is set as hexadecimal, and many chargers send the bytes that it spells.
    is_text = hmac.compare_digest(password, charger.password.encode())
    is_spelled = hmac.compare_digest(password.hex().encode(), charger.password.lower().encode())
    return "" if is_text or is_spelled else "its password is wrong"
