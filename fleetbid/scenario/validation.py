"""Checking tables of settings, and putting all that is wrong with them into words."""

from collections.abc import Iterator, Mapping
from datetime import date, time
from typing import Any, Self, TypeVar, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ModelWrapValidatorHandler, ValidationError, model_validator
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from fleetbid_common.errors import InputError, did_you_mean, quoted, some

Place = tuple[int | str, ...]
Conflicts = Iterator[tuple[Place, str]]
Model = TypeVar("Model", bound=BaseModel)

_EXPLAINED = "explained"
_WANTED = {
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "string_unicode": "valid Unicode text",
    "date_type": "a date, such as 2025-06-16",
    "dict_type": "a table of keys",
    "model_type": "a table of keys, under a heading in single brackets",
    "tuple_type": "a list",
    "list_type": "a list",
}
_BOUNDS = {"gt": "above", "ge": "of at least", "lt": "below", "le": "of at most"}


class SettingsTable(BaseModel):
    """A TOML table. Types are strict: true is no number, and neither is "7"."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def conflicts(cls, given: Mapping[str, Any]) -> Conflicts:
        """Keys that do not go together. It sees unchecked values, so that one fault does not hide another."""
        yield from ()

    @classmethod
    def hint_for(cls, unknown_key: str) -> str:
        """A sentence, with a leading space, on what was probably meant."""
        keys = cls.known_keys()
        return did_you_mean(unknown_key, keys) or f" Remove it, or use one of: {some(keys, 15)}."

    def as_dict(self) -> dict[str, Any]:
        """The keys that were given, as a file would hold them."""
        fields = type(self).model_fields.items()
        return {f.alias or name: _plain(getattr(self, name)) for name, f in fields if name in self.model_fields_set}

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"{name} cannot be set, as a scenario never changes. Use its with_changes().")
        super().__setattr__(name, value)

    @model_validator(mode="wrap")
    @classmethod
    def _explain_all(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(data, Mapping):
            return handler(data)
        known = cls.known_keys()
        # From Python, None stands for a key that is left out.
        given = {key: _native(value) for key, value in data.items() if value is not None or key not in known}
        faults = list(cls.conflicts(given))
        try:
            table = handler(given)
            if not faults:
                return table
        except ValidationError as error:
            # A default that follows from a wrong key is no problem of its own.
            own = [fault for fault in error.errors() if fault["type"] != "default_factory_not_called"]
            faults = [(fault["loc"], _explained(fault, cls)) for fault in own] + faults
        raise ValidationError.from_exception_data(cls.__name__, [_details(*fault) for fault in faults])


def inner_table(annotation: Any) -> type[SettingsTable] | None:
    """The kind of table that a key of this type holds, alone or in a list."""
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, SettingsTable):
        return annotation
    return next(filter(None, map(inner_table, get_args(annotation))), None)


def validated(model: type[Model], data: Mapping[str, Any], source: str) -> Model:
    """The model of `data`, or one InputError with every problem. `source` names the file."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = (
            f"{source}: {_named(fault['loc'], data)}{_explained(fault, SettingsTable)}" for fault in error.errors()
        )
        raise InputError(*dict.fromkeys(problems)) from None


def shown(value: object) -> str:
    """A value, short and much as TOML writes it."""
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, int) and abs(value) > 10**30:
        return "a number of over 30 digits"
    if isinstance(value, int | float):
        return str(value)
    if isinstance(value, list | tuple):
        return "a list"
    return "a table" if isinstance(value, Mapping) else f"a {type(value).__name__}"


def _native(value: Any) -> Any:
    """A study's values often come from numpy."""
    if isinstance(value, np.datetime64):
        return str(value)
    return value.item() if isinstance(value, np.generic) else value


def _plain(value: Any) -> Any:
    if isinstance(value, SettingsTable):
        return value.as_dict()
    if isinstance(value, dict):
        return {key: _plain(item) if isinstance(item, dict) else item for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _details(place: Place, message: str) -> InitErrorDetails:
    return {"type": PydanticCustomError(_EXPLAINED, "{text}", {"text": message}), "loc": place, "input": None}


def _explained(fault: ErrorDetails, table: type[SettingsTable]) -> str:
    kind, value, context = fault["type"], fault["input"], fault.get("ctx", {})
    key = str(fault["loc"][-1]) if fault["loc"] else ""
    if kind == _EXPLAINED:
        return fault["msg"]
    if kind == "value_error":
        return f"{str(context['error']).rstrip('.')}.".replace("?.", "?")
    if kind in ("extra_forbidden", "invalid_key"):
        return f"unknown key.{table.hint_for(key)}"
    if kind == "missing":
        examples = {field.alias or name: field.examples for name, field in table.model_fields.items()}.get(key)
        return f"is missing. Add it, as in: {examples[0]}" if examples else "is missing. Add it."
    if kind == "literal_error":
        hint = did_you_mean(value, context["expected"].split("'")[1::2]) if isinstance(value, str) else ""
        return f"{shown(value)} is not one of the choices. Use {context['expected']}.{hint}"
    if kind in _WANTED:
        unquote = (
            ", with no quotes" if isinstance(value, str) and kind in ("int_type", "float_type", "bool_type") else ""
        )
        return f"{shown(value)} cannot be used. Give {_WANTED[kind]}{unquote}."
    for bound, words in _BOUNDS.items():
        if bound in context:
            return f"{shown(value)} is out of range. Give a number {words} {context[bound]:,}.".replace(".0.", ".")
    return f"{shown(value)} cannot be used. {fault['msg']}."


def _named(place: Place, data: Any) -> str:
    """Such as `[prices.import] unit: ` or `[[aggregator]] 'north' bus: `."""
    parts = [part if isinstance(part, int) or part.isidentifier() else quoted(part) for part in place]
    if len(parts) > 1 and isinstance(parts[1], int):
        heading, rest = f"[[{parts[0]}]]", parts
        words: list[str] = []
        while len(rest) > 1 and isinstance(rest[1], int):
            entries = data.get(rest[0]) if isinstance(data, Mapping) else None
            data = entries[rest[1]] if isinstance(entries, list | tuple) else None
            name = data.get("name") if isinstance(data, Mapping) else None
            words += [str(rest[0]) if words else heading, str(rest[1] + 1)]
            words += [f"({quoted(name)})"] if isinstance(name, str) else []
            rest = rest[2:]
        return " ".join([*words, ".".join(map(str, rest))]).rstrip() + ": "
    keys = [part for part in parts if isinstance(part, str)]
    if len(keys) > 1:
        return f"[{'.'.join(keys[:-1])}] {keys[-1]}: "
    return f"{keys[0]}: " if keys else ""
