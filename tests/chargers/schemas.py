"""The official JSON schemas, as the `ocpp` package ships them."""

import json
from decimal import Decimal
from functools import cache
from importlib.resources import files

from jsonschema import Draft4Validator, Draft6Validator

ERROR_CODES = {
    "1.6": {"NotImplemented", "NotSupported", "InternalError", "ProtocolError", "SecurityError", "FormationViolation"}
    | {"PropertyConstraintViolation", "OccurenceConstraintViolation", "TypeConstraintViolation", "GenericError"},
    "2.0.1": {"FormatViolation", "GenericError", "InternalError", "MessageTypeNotSupported", "NotImplemented"}
    | {"NotSupported", "OccurrenceConstraintViolation", "PropertyConstraintViolation", "ProtocolError"}
    | {"RpcFrameworkError", "SecurityError", "TypeConstraintViolation"},
}


@cache
def _validator(version, name):
    folder, kind = ("v16", Draft4Validator) if version == "1.6" else ("v201", Draft6Validator)
    text = (files("ocpp") / folder / "schemas" / f"{name}.json").read_text("utf-8-sig")
    return kind(json.loads(text, parse_float=Decimal))


@cache
def _faults(version, name, text):
    return [error.message for error in _validator(version, name).iter_errors(json.loads(text, parse_float=Decimal))]


def faults_of(version, action, frame):
    """Of a frame that the central system sent."""
    if frame[0] == 4:
        is_right = len(frame) == 5 and frame[2] in ERROR_CODES[version] and frame[4] == {}
        return [] if is_right else [f"not an error of {version}: {frame}"]
    if frame[0] == 2 and len(frame[1]) > 36:
        return ["the id is too long"]
    name = f"{action}Response" if frame[0] == 3 else action if version == "1.6" else f"{action}Request"
    return _faults(version, name, json.dumps(frame[-1]))
