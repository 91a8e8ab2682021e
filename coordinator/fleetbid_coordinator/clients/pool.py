"""Calls to the nodes of one run: all at once, and with the run's rule for those that do not answer."""

import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import TypeVar

from fleetbid_common.errors import NodeError, UnreachableError, some
from fleetbid_common.market import Participant, Run, Step
from fleetbid_coordinator.clients.parties import AggregatorParty, OperatorParty
from fleetbid_coordinator.clients.session import Node, NodeSession, in_step
from fleetbid_coordinator.journal import Journal
from fleetbid_coordinator.rules import Market, RetryPolicy
from fleetbid_coordinator.settlement import Decision

Reply = TypeVar("Reply")
Calls = Mapping[int, Callable[[AggregatorParty], Reply]]
"""By the aggregator's number."""

log = logging.getLogger(__name__)


class NodePool:
    """With `in_process` the nodes are called one after another on the caller's thread, where a debugger can follow."""

    def __init__(
        self,
        market: Market,
        operator: OperatorParty,
        aggregators: Sequence[AggregatorParty],
        journal: Journal,
        retry_policy: RetryPolicy,
        *,
        in_process: bool,
    ) -> None:
        self._retry_policy, self._stopped = retry_policy, threading.Event()
        self._pool = None if in_process else ThreadPoolExecutor(len(aggregators) + 1, "call")
        self._returning: dict[int, Future[None]] = {}
        """The absent aggregators, each with the thread that waits for it."""

        def session(
            node: Node, participants: tuple[Participant, ...], commit: Callable[..., object]
        ) -> NodeSession[Node]:
            rules = market.rules
            run = Run(journal.run_id, node.name, market.clock, rules.horizon_slots, rules.mode, participants)
            return NodeSession(node, run, journal, commit, self._stopped)

        self._operator = session(operator, market.participants, partial(_commit_load, operator))
        self._aggregators = [
            session(node, (market.participants[number],), partial(_commit_plans, node, number))
            for number, node in enumerate(aggregators)
        ]

    def close(self) -> None:
        self._stopped.set()
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)

    @property
    def present(self) -> list[int]:
        return [number for number in range(len(self._aggregators)) if number not in self._returning]

    def readmit(self) -> None:
        """Take back the aggregators that have caught up. This is for the start of a slot."""
        for number in [number for number, waiting in self._returning.items() if waiting.done()]:
            self._returning.pop(number).result()
            log.warning("'%s' is back, and has caught up.", self._aggregators[number].node.name)

    def ask_operator(self, call: Callable[[OperatorParty], Reply]) -> Reply:
        return self._required(self._operator, call)

    def ask(self, calls: Calls[Reply]) -> dict[int, Reply]:
        """The replies. One that is missing is from an aggregator that is now absent."""
        replies = self._at_once([partial(self._optional, number, call) for number, call in calls.items()])
        return {number: reply for number, reply in zip(calls, replies, strict=True) if reply is not None}

    def open_run(self) -> None:
        """A session opens the run at its first call, and then sends what its node lacks."""
        self.send_decision()

    def send_decision(self) -> None:
        tasks: list[Callable[[], None]] = [partial(self.ask_operator, in_step)]
        tasks += [partial(self._optional, number, in_step) for number in self.present]
        self._at_once(tasks)

    def end_run(self, last_call: Callable[[int, AggregatorParty], None], run_id: str) -> None:
        """Have every node write its files. The absent are waited for, and raise an error if they stay away."""

        def end(number: int, node: AggregatorParty) -> None:
            last_call(number, node)
            node.end_run(run_id)

        def end_all(numbers: list[int]) -> list[Callable[[], None]]:
            return [partial(self._required, self._aggregators[number], partial(end, number)) for number in numbers]

        def end_operator() -> None:
            self.ask_operator(lambda so: so.end_run(run_id))

        late = list(self._returning)
        self._at_once([end_operator, *end_all(self.present)])
        self._await_absent()
        self._at_once(end_all(late))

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

    def _required(self, session: NodeSession[Node], call: Callable[[Node], Reply]) -> Reply:
        try:
            return session.insist(call, wait_s=self._retry_policy.wait_s)
        except UnreachableError as error:
            raise UnreachableError(
                f"{error} Gave up after {self._retry_policy.wait_s:g} s. No slot is lost: the run can be resumed."
            ) from None

    def _optional(self, number: int, call: Callable[[AggregatorParty], Reply]) -> Reply | None:
        session = self._aggregators[number]
        if self._retry_policy.absent == "wait" or self._pool is None:
            return self._required(session, call)
        try:
            return session.insist(call, wait_s=self._retry_policy.deadline_s, since_first_try=True)
        except NodeError as error:
            if not (session.has_joined or isinstance(error, UnreachableError)):
                raise  # A node that refuses the run itself is set up wrongly, so nobody goes on without it.
            if not self._stopped.is_set():
                log.warning("Going on without '%s'. %s", session.node.name, error)
                self._returning[number] = self._pool.submit(session.await_return)
            return None

    def _at_once(self, tasks: Sequence[Callable[[], Reply]]) -> list[Reply]:
        if self._pool is None or len(tasks) == 1:
            return [task() for task in tasks]
        futures = [self._pool.submit(task) for task in tasks]
        finished, _ = wait(futures, return_when=FIRST_EXCEPTION)
        for future in futures:  # An error ends the run now, however long the others would wait.
            if future in finished:
                future.result()
        return [future.result() for future in futures]


def _commit_load(operator: OperatorParty, step: Step, decision: Decision) -> None:
    operator.commit_load(step, decision.powers_kw)


def _commit_plans(aggregator: AggregatorParty, number: int, step: Step, decision: Decision) -> None:
    aggregator.commit(step, decision.commitments[number])
