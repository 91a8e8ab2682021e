"""What `mode` can name: a built-in mode, or a user's mechanism."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator

from fleetbid.scenario.validation import shown
from fleetbid_common.errors import did_you_mean, quoted
from fleetbid_common.own_code import own_file
from fleetbid_coordinator.rules import MODES, OwnMechanism, Rules

_TAKEN_NAMES = (*MODES, "state", "aggregators")


def checked_mode(value: Any) -> Any:
    """Raises ValueError with the cause and the remedy."""
    if isinstance(value, type):
        raise ValueError(f"{value.__name__} is a class. Give an object of it: {value.__name__}()")
    if isinstance(value, str):
        if value in MODES:
            return value
        source, _, name = value.rpartition(":")
        if not (source and source.isprintable() and name.isidentifier()):
            raise ValueError(
                f"{quoted(value)} is not a mode. Choose from {', '.join(MODES)}, or name your own mechanism as "
                f"'FILE.py:Class' or 'module:Class'.{did_you_mean(value, MODES)}"
            )
    elif not callable(getattr(value, "clear", None)) or isinstance(value, list | dict | set):
        raise ValueError(f"{shown(value)} is not a mode. Give a name, or an object with a method clear(market)")
    if mode_name(value).casefold() in _TAKEN_NAMES:
        raise ValueError(f"the name {quoted(mode_name(value))} is taken, as it would name a folder. Rename the class")
    return value


ModeChoice = Annotated[Any, PlainValidator(checked_mode)]


def mode_name(mode: Any) -> str:
    """In files and folders, a mechanism goes by its class's name."""
    return str(mode) if mode in MODES else OwnMechanism(mode, Path()).name


def from_working_folder(mode: Any) -> Any:
    """A mechanism's file that a flag names is looked for where the user is, before the scenario's folder."""
    file = own_file(mode, Path.cwd()) if isinstance(mode, str) else None
    return f"{file}:{mode.rpartition(':')[2]}" if file and file.is_file() else mode


def with_mode(rules: Rules, mode: Any, folder: Path) -> Rules:
    """The rules in that mode. A mechanism's file is relative to `folder`."""
    own = None if mode in MODES else OwnMechanism(mode, folder.absolute())
    return replace(rules, mode=mode_name(mode), own_mechanism=own)


def try_loading(rules: Rules) -> None:
    """A mechanism that cannot be loaded is named before anything runs."""
    if rules.own_mechanism:
        from fleetbid_coordinator.mechanisms.choose import mechanism_of

        mechanism_of(rules)
