"""The coordinator's hold on one node: it keeps the node in step with the journal, through restarts and silence."""

import logging
import threading
import time
from collections.abc import Callable, Container
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from fleetbid_common.errors import NodeError, Refusal, UnreachableError, UnservedError
from fleetbid_common.market import Run, Step
from fleetbid_coordinator.clients.batches import Draft
from fleetbid_coordinator.clients.parties import Party
from fleetbid_coordinator.journal import Journal
from fleetbid_coordinator.settlement import Decision

Node = TypeVar("Node", bound=Party)
Reply = TypeVar("Reply")

_REMINDER_S = 15.0
_LONGEST_PAUSE_S = 1.0
_OLD_STATE = "Restore the coordinator's latest state, or start a new run."

log = logging.getLogger(__name__)


class FailedTry(NamedTuple):
    """A call's first try, which was made in a batch."""

    began: float
    error: BaseException


class NodeSession(Generic[Node]):
    """One thread uses it at a time. Its waiting ends once `stopped` is set, or its node is among `expelled`."""

    def __init__(
        self,
        node: Node,
        run: Run,
        journal: Journal,
        commit: Callable[[Step, Decision, Node], object],
        stopped: threading.Event,
        expelled: Container[str] = (),
    ) -> None:
        self._expelled = expelled
        self.node, self._run, self._journal, self._commit, self._stopped = node, run, journal, commit, stopped
        self._next_slot: int | None = None
        """The node's, or None while that is not known."""
        self.has_joined = False
        """Whether the node has ever accepted the run from this session."""
        self.last_failure = ""
        self._told_at: float | None = None

    def attempt(self, call: Callable[[Node], Reply]) -> Reply:
        """Send the node every decision that it lacks, then make the call."""
        try:
            if self._next_slot is None:
                self._next_slot, self.has_joined = self._reopen(), True
            while self._next_slot < self._journal.decided and not self._stopped.is_set():
                self._send(self._next_slot)
                self._next_slot += 1
            return call(self.node)
        except NodeError as error:
            self._next_slot, self.last_failure = None, str(error)
            raise

    def draft(self, call: Callable[[Node], Reply]) -> Draft[Reply] | None:
        """A call for a batch, if the node can take it so, and lacks no decision.

        For `in_step`, the call is the one decision that it lacks. Tell `succeeded` or `insist` how it went.
        """
        draft: Any = getattr(self.node, "draft", None)
        lacking = 1 if call is in_step else 0
        if draft is None or self._next_slot != self._journal.decided - lacking:
            return None
        drafted: Draft[Reply] | None = draft(self._commit_of(self._next_slot) if lacking else call)
        return drafted

    def succeeded(self) -> None:
        """The call that `draft` gave has been answered."""
        self._next_slot = self._journal.decided

    def _commit_of(self, slot: int) -> Callable[[Node], object]:
        return partial(self._commit, Step(self._run.run_id, slot), self._journal.decision(slot))

    def _send(self, slot: int) -> None:
        self._commit_of(slot)(self.node)

    def _reopen(self) -> int:
        next_slot = self.node.begin_run(self._run)
        if next_slot > self._journal.decided:
            raise NodeError(
                f"'{self.node.name}' has committed {next_slot} slots of the run {self._run.run_id}, and the "
                f"coordinator has decided only {self._journal.decided}. {_OLD_STATE}"
            )
        if next_slot:
            self._confirm(next_slot - 1)
        return next_slot

    def _confirm(self, slot: int) -> None:
        """A coordinator that was restored from a backup may have decided anew what an absent node had committed."""
        try:
            self._send(slot)
        except Refusal as refusal:
            if refusal.code != "ALREADY_EXISTS":
                raise
            raise NodeError(
                f"'{self.node.name}' has committed slot {slot} of the run {self._run.run_id} on other terms than the "
                f"coordinator has on record. {_OLD_STATE}"
            ) from None

    def insist(
        self,
        call: Callable[[Node], Reply],
        *,
        wait_s: float,
        since_first_try: bool = False,
        failed: FailedTry | None = None,
    ) -> Reply:
        """Go on trying for `wait_s`, which counts from the first failure unless `since_first_try`."""
        began, self._told_at = failed.began if failed else time.monotonic(), None
        try:
            # A client can have a second way for a node that does not serve a call, which it takes only if it waits.
            if failed and not isinstance(failed.error, UnservedError):
                self._next_slot, self.last_failure = None, str(failed.error)
                raise failed.error
            return self.attempt(call)
        except NodeError as error:
            if not _may_pass(error) or self._is_given_up():
                raise
            give_up_at = (began if since_first_try else time.monotonic()) + wait_s
            if isinstance(error, UnreachableError):
                if time.monotonic() >= give_up_at:
                    raise
                self._tell_of_wait(error, give_up_at)  # The next try can take a whole deadline.
        return self._retry(call, give_up_at)

    def _is_given_up(self) -> bool:
        return self._stopped.is_set() or self.node.name in self._expelled

    def _tell_of_wait(self, cause: BaseException | None, give_up_at: float) -> None:
        now = time.monotonic()
        if self._told_at is None or now >= self._told_at + _REMINDER_S:
            self._told_at = now
            log.warning("Waiting for '%s', for up to %.0f s more. %s", self.node.name, give_up_at - now, cause)

    def _retry(self, call: Callable[[Node], Reply], give_up_at: float) -> Reply:
        import tenacity  # It loads asyncio, which a run that never fails can do without.

        def remind(state: tenacity.RetryCallState) -> None:
            if state.outcome:
                self._tell_of_wait(state.outcome.exception(), give_up_at)

        reply: Reply = tenacity.Retrying(
            retry=tenacity.retry_if_exception(_may_pass),
            wait=tenacity.wait_exponential(0.05, max=_LONGEST_PAUSE_S) + tenacity.wait_random(0, 0.05),
            stop=lambda _: self._is_given_up() or time.monotonic() >= give_up_at,
            sleep=tenacity.sleep_using_event(self._stopped),
            before_sleep=remind,
            reraise=True,
        )(self.attempt, call)
        if self._told_at is not None:
            log.info("'%s' answers again.", self.node.name)
        return reply

    def await_return(self) -> None:
        """Return once the node has caught up, whatever is wrong with it until then, or once nobody waits for it."""
        pause_s, told = 0.05, self.last_failure
        while not (self._stopped.wait(pause_s) or self._is_given_up()):
            try:
                return self.attempt(in_step)
            except NodeError as error:
                if not (_may_pass(error) or str(error) == told):  # Its owner thinks that it is back.
                    log.warning("'%s' is still absent. %s", self.node.name, told := str(error))
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
        return None


def in_step(node: Party) -> None:
    """The call that asks nothing: making it only brings a node up to date."""


def _may_pass(error: BaseException) -> bool:
    """A node that was started again, with its state or without, refuses a call until it is back in step."""
    lost_its_place = isinstance(error, Refusal) and error.code in ("NOT_FOUND", "OUT_OF_RANGE")
    return lost_its_place or isinstance(error, UnreachableError)
