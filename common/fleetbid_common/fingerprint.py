"""Digests that tell whether a run's inputs have changed. Stored runs hold them, so old inputs keep their digest."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import field, fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")

_RELEASED = "released"
_THE_DEFAULT = object()


def added_later(default: Value, *, released: object = _THE_DEFAULT) -> Value:
    """A dataclass field that the first release lacks. It enters a digest only where it is used.

    `released` is the value that means what the first release did, if that is not the default.
    """
    return field(default=default, metadata={_RELEASED: default if released is _THE_DEFAULT else released})


def fingerprint(*inputs: Any) -> str:
    """A digest of the values in arrays, dataclasses and plain data."""
    digest = hashlib.sha256()
    for value in inputs:
        if isinstance(value, np.ndarray) and value.dtype.kind != "O":
            digest.update(np.ascontiguousarray(value).data)
        elif isinstance(value, np.ndarray):
            digest.update(json.dumps(value.tolist()).encode())
        elif is_dataclass(value):
            digest.update(fingerprint(*_fields_in_use(value)).encode())
        elif isinstance(value, tuple | list) and any(map(_is_no_plain_data, value)):
            digest.update(fingerprint(*value).encode())
        else:
            digest.update(json.dumps(value, sort_keys=True, default=str).encode())
        digest.update(b"\0")
    return digest.hexdigest()


def _is_no_plain_data(value: Any) -> bool:
    return isinstance(value, np.ndarray) or is_dataclass(value)


def _fields_in_use(instance: Any) -> Iterator[Any]:
    for each in fields(instance):
        value = getattr(instance, each.name)
        if _RELEASED not in each.metadata:
            yield value
        elif _is_no_plain_data(value) or value != each.metadata[_RELEASED]:
            yield each.name
            yield value
