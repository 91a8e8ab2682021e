"""Many calls at once, to nodes that have dialled in. They take no thread each, and wake their caller once."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeAlias, TypeVar

if TYPE_CHECKING:
    from fleetbid_common.rpc.status import CallFailure
    from fleetbid_coordinator.clients.dial_in.hub import Hub, OutgoingCall

Reply = TypeVar("Reply")
End: TypeAlias = "bytes | CallFailure | Future[Any]"
"""What came back for a draft, or the finished work of a thread."""


class Draft(NamedTuple, Generic[Reply]):
    """A call that is written, and not yet sent. `read` checks what came back, and raises as the call would have."""

    hub: "Hub"
    party: str
    path: str
    request: bytes
    timeout_s: float
    read: "Callable[[bytes | CallFailure], Reply]"


class Batch:
    """Sends the drafts, and collects their ends by number, with those of any calls that have a thread."""

    def __init__(self, drafts: Mapping[int, Draft[Any]]) -> None:
        self._ends: SimpleQueue[tuple[int, End]] = SimpleQueue()
        self._bell: SimpleQueue[None] = SimpleQueue()
        self._left = itertools.count(len(drafts) - 1, -1)
        calls: defaultdict[Hub, list[OutgoingCall]] = defaultdict(list)
        for number, draft in drafts.items():
            calls[draft.hub].append(
                (draft.party, draft.path, draft.request, draft.timeout_s, partial(self._end, number))
            )
        for hub, outgoing in calls.items():
            hub.send_all(outgoing)

    def add(self, number: int, work: Future[Any]) -> None:
        """A call that a thread is making."""
        work.add_done_callback(partial(self._end_work, number))

    def ends(self) -> Iterator[tuple[int, End]]:
        """Wait until every draft has ended, or one has failed, or a thread is done. Gives the ends that are new."""
        self._bell.get()
        while not self._ends.empty():
            yield self._ends.get()

    def _end(self, number: int, result: "bytes | CallFailure") -> None:
        self._ends.put((number, result))
        if next(self._left) == 0 or not isinstance(result, bytes):
            self._bell.put(None)

    def _end_work(self, number: int, work: Future[Any]) -> None:
        self._ends.put((number, work))
        self._bell.put(None)
