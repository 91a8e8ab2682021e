"""The runs that a sweep is made of. All are checked before any starts."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.memory import needed_bytes
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.modes import mode_name
from fleetbid.scenario.overrides import draws_anything, with_seed, with_settings
from fleetbid.scenario.read_context import Contents
from fleetbid.scenario.toml_text import toml_value
from fleetbid_common.errors import InputError, quoted

MAX_RUNS = 20_000
_MOST_PROBLEMS = 10


class Variant(NamedTuple):
    """One run of a sweep."""

    number: int
    """Its row in sweep.csv, from 0."""
    settings: dict[str, Any]
    seed: int
    mode: Any
    """A name, or a user's mechanism."""

    def of(self, scenario: Scenario) -> Scenario:
        return with_seed(with_settings(scenario, {**self.settings, "market.mode": self.mode}), self.seed)


@dataclass(frozen=True)
class Design:
    vary: Mapping[str, Sequence[Any]]
    seeds: int
    modes: Sequence[Any]

    def facts(self) -> dict[str, Any]:
        """As sweep.json has it."""
        vary = {key: [as_text(value) for value in values] for key, values in self.vary.items()}
        return {"vary": vary, "seeds": self.seeds, "modes": [mode_name(mode) for mode in self.modes]}

    def variants(self) -> list[Variant]:
        """The modes of one seed stand together, so that a sweep that is cut short can still compare them."""
        combinations = [dict(zip(self.vary, each, strict=True)) for each in itertools.product(*self.vary.values())]
        runs = itertools.product(combinations, range(self.seeds), self.modes)
        return [Variant(number, *run) for number, run in enumerate(runs)]


@dataclass
class Needs:
    """What checking all combinations has found."""

    files: dict[Path, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)
    largest_bytes: int = 0
    largest: Variant | None = None


def as_text(value: Any) -> str:
    """As it would be typed after `--vary KEY=`."""
    return value if isinstance(value, str) else toml_value(value)


def design_of(scenario: Scenario, vary: Mapping[str, Iterable[Any]], seeds: int, modes: Sequence[Any]) -> Design:
    """Raises `InputError` for a sweep that is empty, repeats itself or is too large."""
    values = {key: _values(key, given) for key, given in vary.items()}
    if not isinstance(seeds, int) or seeds < 1:
        raise InputError(f"--seeds: {seeds!r} cannot be used. Give a whole number of 1 or more.")
    if seeds > 1 and not draws_anything(scenario):
        raise InputError(
            f"--seeds: the cars and prices of {scenario.source} all come from files, so every seed would give the "
            "same run. Leave it out."
        )
    count = math.prod(map(len, values.values())) * seeds * len(modes)
    if count > MAX_RUNS:
        raise InputError(
            f"This sweep has {count:,} runs, and the limit is {MAX_RUNS:,}. Take fewer values, seeds or modes, or "
            "split it into several sweeps."
        )
    return Design(values, seeds, modes)


def _values(key: str, given: Iterable[Any]) -> list[Any]:
    if key in ("mode", "market.mode", "seed"):
        raise InputError(f"--vary {key}: a sweep varies that by itself. Use --{key.rpartition('.')[2]}s.")
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"--vary {quoted(key)}: {given!r} is no list. Give its values, as in [0.5, 0.8].")
    values = [value.item() if hasattr(value, "item") else value for value in itertools.islice(given, MAX_RUNS + 1)]
    if not values:
        raise InputError(f"--vary {quoted(key)}: has no value. Give at least one.")
    try:
        texts = [as_text(value) for value in values]
    except (TypeError, ValueError):
        raise InputError(f"--vary {quoted(key)}: takes only values that a scenario file can hold.") from None
    if len(set(texts)) < len(texts):
        raise InputError(f"--vary {quoted(key)}: a value is repeated. Give each once.")
    return values


def check_variants(scenario: Scenario, variants: Iterable[Variant]) -> Needs:
    """Read the inputs of every combination. One `InputError` names what is wrong, and with which values."""
    needs, contents = Needs(), Contents()
    first_with: dict[str, Variant] = {}
    for variant in (each for each in variants if each.seed == 0):
        try:
            inputs = prepare(variant.of(scenario), contents=contents)
        except InputError as error:
            first_with = dict.fromkeys(error.problems, variant) | first_with
            if len(first_with) >= _MOST_PROBLEMS:
                break
            continue
        needs.files |= dict.fromkeys(inputs.files)
        needs.warnings |= dict.fromkeys(inputs.warnings)
        size_bytes = needed_bytes(inputs, in_process=True)
        if size_bytes > needs.largest_bytes:
            needs.largest_bytes, needs.largest = size_bytes, variant
    if first_with:
        raise InputError(*(f"{_with(variant)}{problem}" for problem, variant in first_with.items()))
    return needs


def _with(variant: Variant) -> str:
    settings = ", ".join(f"{key}={as_text(value)}" for key, value in variant.settings.items())
    return f"With {settings}: " if settings else ""
