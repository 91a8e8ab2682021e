"""The errors that users see. Each message stands alone: it names the place, the cause and the remedy."""

import difflib
from collections.abc import Iterable
from typing import Literal


class FleetbidError(Exception):
    """Base of all the package's errors. The command line prints the message and exits with `exit_code`."""

    exit_code = 1


class InputError(FleetbidError):
    """A file, a setting or an argument cannot be used. It holds one message for each problem found."""

    exit_code = 2

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class NodeError(FleetbidError):
    """A node cannot be reached, refuses a call, or gives a reply that cannot be trusted."""

    exit_code = 3


class SolverError(FleetbidError):
    """A solver ended without an optimum."""


class PlannerError(InputError):
    """A user's planner failed, or broke a limit. The message can name a car, so it stays with the aggregator."""


class DiskError(InputError):
    """A file cannot be written."""


class DamagedStateError(InputError):
    """A party's stored state cannot be trusted."""


RefusalCode = Literal[
    "INVALID_ARGUMENT", "NOT_FOUND", "OUT_OF_RANGE", "ALREADY_EXISTS", "FAILED_PRECONDITION", "ABORTED"
]


class Refusal(NodeError):
    """A node's answer to a call that breaks the contract. `code` is the gRPC status that the contract gives for it."""

    def __init__(self, code: RefusalCode, message: str) -> None:
        super().__init__(message)
        self.code = code

    def __reduce__(self) -> tuple[type["Refusal"], tuple[str, str]]:
        return type(self), (self.code, str(self))


class UnreachableError(NodeError):
    """A node gave no answer. Trying again may help."""


class UnservedError(NodeError):
    """A node does not serve a call. One that is optional can be done without."""


class TurnedAwayError(UnreachableError):
    """A node is there, but a certificate does not pass. It may yet, as when its owner has put in a new one."""


ERROR_KIND = "fleetbid-error"
"""Trailing metadata by which a local run's node names the class of an error, so that its launcher can raise it."""


def error_named(name: str) -> type[FleetbidError]:
    kinds = (InputError, NodeError, SolverError, PlannerError, DiskError, DamagedStateError)
    return next((kind for kind in kinds if kind.__name__ == name), FleetbidError)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that suggests the nearest known word; empty if none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""


def some(items: Iterable[object], most: int = 5) -> str:
    """The first few items for a message, and how many more there are."""
    listed = list(items)
    shown = ", ".join(str(item) for item in listed[:most])
    return shown if len(listed) <= most else f"{shown} and {len(listed) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def quoted(text: str, most: int = 60) -> str:
    """A cell or a name for a message: short, on one line, and with nothing that a terminal would act on."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in text[:most])
    return f"'{shown}...'" if len(text) > most else f"'{shown}'"
