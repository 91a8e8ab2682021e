"""Calls to the nodes of one run: all at once, and with the run's rule for those that do not answer."""

import logging
import threading
import time
from collections.abc import Callable, Container, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

from fleetbid_common.errors import FleetbidError, NodeError, UnreachableError, some
from fleetbid_common.market import Participant, Run, Step
from fleetbid_coordinator.clients.batches import Batch, Draft
from fleetbid_coordinator.clients.parties import AggregatorParty, OperatorParty
from fleetbid_coordinator.clients.session import FailedTry, Node, NodeSession, in_step
from fleetbid_coordinator.journal import Journal
from fleetbid_coordinator.rules import Market, RetryPolicy
from fleetbid_coordinator.settlement import Decision

Reply = TypeVar("Reply")
Calls = Mapping[int, Callable[[AggregatorParty], Reply]]
"""By the aggregator's number."""
_OPERATOR = -1
"""The SO's number, where it is called along with the aggregators."""

log = logging.getLogger(__name__)


class NodePool:
    """With `in_process` the nodes are called one after another on the caller's thread, where a debugger can follow.

    `expelled` holds the names of those that will never answer again, and can grow while the run goes on.
    """

    def __init__(
        self,
        market: Market,
        operator: OperatorParty,
        aggregators: Sequence[AggregatorParty],
        journal: Journal,
        retry_policy: RetryPolicy,
        *,
        in_process: bool,
        expelled: Container[str] = (),
    ) -> None:
        self._retry_policy, self._stopped, self._expelled = retry_policy, threading.Event(), expelled
        self._pool = None if in_process else ThreadPoolExecutor(len(aggregators) + 1, "call")
        self._returning: dict[int, Future[None]] = {}
        """The absent aggregators, each with the thread that waits for it."""
        self._gone: set[int] = set()
        """The expelled."""

        def session(
            node: Node, participants: tuple[Participant, ...], commit: Callable[..., object]
        ) -> NodeSession[Node]:
            rules = market.rules
            run = Run(journal.run_id, node.name, market.clock, rules.horizon_slots, rules.mode, participants)
            return NodeSession(node, run, journal, commit, self._stopped, expelled)

        self._operator = session(operator, market.participants, _commit_load)
        self._aggregators = [
            session(node, (market.participants[number],), partial(_commit_plans, number))
            for number, node in enumerate(aggregators)
        ]

    def close(self) -> None:
        self._stopped.set()
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)

    @property
    def present(self) -> list[int]:
        away = self._gone.union(self._returning)
        return [number for number in range(len(self._aggregators)) if number not in away]

    def readmit(self) -> None:
        """Take back the aggregators that have caught up. This is for the start of a slot."""
        for number in [number for number, waiting in self._returning.items() if waiting.done()]:
            self._returning.pop(number).result()
            if not self._leaves(number):
                log.warning("'%s' is back, and has caught up.", self._aggregators[number].node.name)

    def _leaves(self, number: int) -> bool:
        """Whether the aggregator is expelled, in which case the run is done with it."""
        name = self._aggregators[number].node.name
        if name in self._expelled:
            self._gone.add(number)
            log.warning("'%s' is expelled. It is absent from the rest of this run.", name)
        return number in self._gone

    def ask_operator(self, call: Callable[[OperatorParty], Reply]) -> Reply:
        return self._required(self._operator, call)

    def ask(self, calls: Calls[Reply]) -> dict[int, Reply]:
        """The replies. One that is missing is from an aggregator that is now absent."""
        replies = self._at_once(calls)
        return {number: replies[number] for number in calls if replies[number] is not None}

    def open_run(self) -> None:
        """A session opens the run at its first call, and then sends what its node lacks."""
        self.send_decision()

    def send_decision(self) -> None:
        self._at_once(dict.fromkeys((_OPERATOR, *self.present), in_step))

    def end_run(self, last_call: Callable[[int, AggregatorParty], None], run_id: str) -> None:
        """Have every node write its files. The absent are waited for, and raise an error if they stay away."""

        def end(number: int, node: AggregatorParty) -> None:
            last_call(number, node)
            node.end_run(run_id)

        def end_all(numbers: list[int]) -> dict[int, Callable[[Any], None]]:
            return {number: partial(end, number) for number in numbers}

        late = list(self._returning)
        self._at_once({_OPERATOR: lambda so: so.end_run(run_id), **end_all(self.present)}, is_last=True)
        self._await_absent()
        self._at_once(end_all([number for number in late if number not in self._gone]), is_last=True)

    def _await_absent(self) -> None:
        if self._returning:
            log.warning("Waiting up to %.0f s for %s to catch up.", self._retry_policy.wait_s, self._absent_names())
            wait(self._returning.values(), self._retry_policy.wait_s)
            self.readmit()
        if self._returning:
            cause = self._aggregators[min(self._returning)].last_failure
            raise UnreachableError(
                f"Every slot is cleared, but {self._absent_names()} did not catch up in "
                f"{self._retry_policy.wait_s:g} s. {cause} Once that is mended, the same command finishes the run."
            )

    def _absent_names(self) -> str:
        return some(f"'{self._aggregators[number].node.name}'" for number in sorted(self._returning))

    def _required(
        self, session: NodeSession[Node], call: Callable[[Node], Reply], failed: FailedTry | None = None
    ) -> Reply:
        try:
            return session.insist(call, wait_s=self._retry_policy.wait_s, failed=failed)
        except UnreachableError as error:
            raise UnreachableError(
                f"{error} Gave up after {self._retry_policy.wait_s:g} s. No slot is lost: the run can be resumed."
            ) from None

    def _patiently(self, number: int, call: Callable[[Any], Reply], is_last: bool, failed: FailedTry | None) -> Any:
        """Make a call by the run's rule, and wait for it. None is the reply of an aggregator that is now absent."""
        session = self._session(number)
        is_required = number == _OPERATOR or is_last or self._retry_policy.absent == "wait" or self._pool is None
        try:
            if is_required:
                return self._required(session, call, failed)
            return session.insist(call, wait_s=self._retry_policy.deadline_s, since_first_try=True, failed=failed)
        except NodeError as error:
            if number != _OPERATOR and self._leaves(number):
                return None
            # A node that refuses the run itself is set up wrongly, so nobody goes on without it.
            if is_required or not (session.has_joined or isinstance(error, UnreachableError)):
                raise
            if self._pool and not self._stopped.is_set():
                log.warning("Going on without '%s'. %s", session.node.name, error)
                self._returning[number] = self._pool.submit(session.await_return)
            return None

    def _session(self, number: int) -> NodeSession[Any]:
        return self._operator if number == _OPERATOR else self._aggregators[number]

    def _at_once(self, calls: Mapping[int, Callable[[Any], Any]], *, is_last: bool = False) -> dict[int, Any]:
        """A call to a node that has dialled in needs no thread, unless its first try fails."""
        if self._pool is None or len(calls) == 1:
            return {number: self._patiently(number, call, is_last, None) for number, call in calls.items()}
        began, pool = time.monotonic(), self._pool
        drafts = {} if is_last else self._drafts(calls)
        batch = Batch(drafts)

        def give_thread(number: int, failed: FailedTry | None = None) -> None:
            batch.add(number, pool.submit(self._patiently, number, calls[number], is_last, failed))

        for number in calls:
            if number not in drafts:
                give_thread(number)
        replies: dict[int, Any] = {}
        while len(replies) < len(calls):
            for number, end in batch.ends():
                if isinstance(end, Future):  # An error ends the run now, however long the others would wait.
                    replies[number] = end.result()
                    continue
                try:
                    replies[number] = drafts[number].read(end)
                except FleetbidError as error:
                    give_thread(number, FailedTry(began, error))
                else:
                    self._session(number).succeeded()
        return replies

    def _drafts(self, calls: Mapping[int, Callable[[Any], Any]]) -> dict[int, Draft[Any]]:
        drafts = {number: self._session(number).draft(call) for number, call in calls.items()}
        return {number: draft for number, draft in drafts.items() if draft}


def _commit_load(step: Step, decision: Decision, operator: OperatorParty) -> None:
    return operator.commit_load(step, decision.powers_kw)


def _commit_plans(number: int, step: Step, decision: Decision, aggregator: AggregatorParty) -> float:
    return aggregator.commit(step, decision.commitments[number])
