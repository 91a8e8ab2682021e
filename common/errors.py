"""The errors that users see. Each message stands alone: it names the place, the cause and the remedy."""

import difflib
from collections.abc import Iterable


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
