"""Calls to the nodes of a live market, which waits for none of them beyond its share of the time."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

from fleetbid_common.daemons import in_daemon
from fleetbid_common.errors import FleetbidError, UnreachableError
from fleetbid_common.live_node import Opened, Opening
from fleetbid_common.market import SO
from fleetbid_coordinator.clients.parties import AggregatorParty, OperatorParty

Reply = TypeVar("Reply")

log = logging.getLogger(__name__)


class LiveAggregatorParty(AggregatorParty, Protocol):
    """An aggregator in this process, or a client of one."""

    def open_slot(self, opening: Opening) -> Opened: ...


class LiveOperatorParty(OperatorParty, Protocol):
    """The SO in this process, or a client of it."""

    def open_slot(self, opening: Opening) -> Opened: ...


class Member(NamedTuple):
    """An aggregator that belongs to the market now."""

    name: str
    bus: int
    price_node: str | None
    node: LiveAggregatorParty


class Answer(NamedTuple):
    """How a call went."""

    reply: Any = None
    error: Exception | None = None
    took_s: float = 0.0


class Caller:
    """A node gets no new call while it has not answered the one before."""

    def __init__(self) -> None:
        self._unanswered: dict[str, Future[Answer]] = {}
        self._failures: dict[str, str] = {}

    def call(self, calls: Mapping[str, Callable[[], Any]], patience_s: Mapping[str, float]) -> dict[str, Answer]:
        """Make the calls at once, by party, and wait for each as long as its patience."""
        began = time.monotonic()
        self._unanswered = {name: future for name, future in self._unanswered.items() if not future.done()}
        futures = {
            name: in_daemon(partial(_timed, call)) for name, call in calls.items() if name not in self._unanswered
        }
        answers = {}
        for name in calls:
            if name in futures and wait([futures[name]], max(began + patience_s[name] - time.monotonic(), 0.0)).done:
                answers[name] = futures[name].result()
            else:
                self._unanswered.setdefault(name, futures.get(name) or self._unanswered[name])
                answers[name] = Answer(error=UnreachableError(f"'{name}' did not answer in time."))
        return answers

    def note(self, name: str, error: Exception | None, message: str = "") -> None:
        """Log that a party is lost or back, once for each change."""
        if error is None:
            if self._failures.pop(name, None) is not None:
                log.warning("%s", message or f"'{name}' is back.")
        elif self._failures.get(name) != type(error).__name__:
            self._failures[name] = type(error).__name__
            log.warning("%s %s", message, error, exc_info=None if isinstance(error, FleetbidError) else error)


def _timed(call: Callable[[], Any]) -> Answer:
    began = time.monotonic()
    try:
        return Answer(call(), None, time.monotonic() - began)
    except Exception as error:
        return Answer(error=error)


class SlotPool:
    """The nodes of one slot, as a mechanism questions them. Each may take `budget_s` for all its answers together."""

    def __init__(
        self, caller: Caller, operator: LiveOperatorParty, members: Sequence[Member], present: set[str], budget_s: float
    ) -> None:
        self._caller = caller
        self._operator = operator
        self._members = members
        self._left_s = dict.fromkeys([*present, SO], budget_s)

    @property
    def present(self) -> list[int]:
        """The numbers of the members that take part."""
        return [number for number, member in enumerate(self._members) if member.name in self._left_s]

    def readmit(self) -> None:
        """An aggregator comes back when the next slot is opened."""

    def ask_operator(self, call: Callable[[OperatorParty], Reply]) -> Reply:
        """Raises whatever kept the SO from answering."""
        answer = self._caller.call({SO: partial(call, self._operator)}, self._left_s)[SO]
        if answer.error:
            raise answer.error
        self._left_s[SO] -= answer.took_s
        reply: Reply = answer.reply
        return reply

    def ask(self, calls: Mapping[int, Callable[[AggregatorParty], Reply]]) -> dict[int, Reply]:
        """The replies. One that is missing is from an aggregator that is now absent."""
        members = {number: self._members[number] for number in calls}
        named = {member.name: partial(calls[number], member.node) for number, member in members.items()}
        answers = self._caller.call(named, self._left_s)
        for name, answer in answers.items():
            if answer.error:
                self._caller.note(name, answer.error, f"Going on without '{name}'.")
                del self._left_s[name]
            else:
                self._left_s[name] -= answer.took_s
        return {number: answers[each.name].reply for number, each in members.items() if each.name in self._left_s}
