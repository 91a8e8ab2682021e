"""OCPP-J frames: a call is `[2, id, action, {...}]`, a result `[3, id, {...}]`, and an error `[4, id, code, ...]`."""

import json
import re
from typing import Any, NamedTuple

Payload = dict[str, Any]

CALL, RESULT, ERROR = 2, 3, 4
UNKNOWN_ID = "-1"
"""Stands for the id in the reply to a frame whose own id cannot be read."""

_MOST_ID_LENGTH = 128  # The standard says 36, and some chargers send more.
_SECRET_NAME = re.compile("password|passphrase|authorizationkey|secret", re.IGNORECASE)
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class Frame(NamedTuple):
    """One message. `name` is a call's action or an error's code, and empty in a result."""

    kind: int
    id: str
    name: str
    payload: Payload


class CallError(Exception):
    """A call that is answered with an error. `code` is spelled as in OCPP 2.0.1."""

    def __init__(self, code: str, description: str, frame_id: str = UNKNOWN_ID) -> None:
        super().__init__(description)
        self.code = code
        self.frame_id = frame_id


def parse(text: str | bytes) -> Frame:
    """Read a frame. A numeric id, and a payload that is missing, null or `[]`, are let through."""
    try:
        parts = json.loads(text)
    except (ValueError, RecursionError):
        raise CallError("RpcFrameworkError", "The frame is not JSON.") from None
    if not isinstance(parts, list) or len(parts) < 2 or not isinstance(parts[1], str | int):
        raise CallError("RpcFrameworkError", "A frame is a list that starts with its type and its id.")
    kind, frame_id, rest = parts[0], str(parts[1]), parts[2:]
    if len(frame_id) > _MOST_ID_LENGTH:
        raise CallError("RpcFrameworkError", "The frame's id is too long.")
    if kind == RESULT:
        return Frame(RESULT, frame_id, "", rest[0] if rest and isinstance(rest[0], dict) else {})
    if kind == ERROR:
        return Frame(ERROR, frame_id, str(rest[0])[:50] if rest else "GenericError", {})
    if kind != CALL:
        raise CallError("MessageTypeNotSupported", "A frame's type is 2, 3 or 4.", frame_id)
    if not rest or not isinstance(rest[0], str):
        raise CallError("RpcFrameworkError", "A call names its action.", frame_id)
    payload = rest[1] if len(rest) > 1 and rest[1] else {}
    if not isinstance(payload, dict):
        raise CallError("FormatViolation", "A call's payload is an object.", frame_id)
    return Frame(CALL, frame_id, rest[0], payload)


def call_text(frame_id: str, action: str, payload: Payload) -> str:
    """The frame of a call."""
    return _encode([CALL, frame_id, action, payload])


def result_text(frame_id: str, payload: Payload) -> str:
    """The frame of a call's result."""
    return _encode([RESULT, frame_id, payload])


def error_text(frame_id: str, code: str, description: str) -> str:
    """The frame of a call's error."""
    return _encode([ERROR, frame_id, code, description[:255], {}])


def without_secrets(text: str | bytes, password: str | None) -> str:
    """A frame for the log, on one line. What is not JSON cannot be searched for secrets, so only its size is shown."""
    try:
        shown = json.dumps(_hidden(json.loads(text)))
    except (ValueError, RecursionError):
        return f"({len(text)} characters that are not JSON)"
    if password:
        for spelling in (json.dumps(password)[1:-1], password.encode().hex()):
            shown = re.sub(re.escape(spelling), "***", shown, flags=re.IGNORECASE)
    return shown


def _hidden(value: Any) -> Any:
    if isinstance(value, list):
        return [_hidden(item) for item in value]
    if not isinstance(value, dict):
        return value
    # A setting is named by `key` in 1.6 and by `variable` in 2.0.1, with its value in a field beside that.
    is_secret_setting = _SECRET_NAME.search(f"{value.get('key')} {value.get('variable')}") is not None
    return {
        name: "***"
        if _SECRET_NAME.search(name) or (is_secret_setting and name not in ("key", "variable", "component"))
        else _hidden(item)
        for name, item in value.items()
    }
