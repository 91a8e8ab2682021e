"""A run's decisions. Each is on disk before any node hears of it, so a restart never decides a slot twice."""

from collections.abc import Iterator
from typing import Any

from fleetbid_common.market import Commitment, HorizonQuote, Outlook, Quote, Settlement, Share
from fleetbid_common.state import Record, Store
from fleetbid_coordinator.settlement import Decision


class Journal:
    def __init__(self, store: Store, run_id: str) -> None:
        self._store, self.run_id = store, run_id
        self.decided = store.count(run_id)
        """How many slots are."""
        self._at_hand: tuple[int, Decision] | None = None

    def record(self, decision: Decision) -> None:
        self._store.put(self.run_id, self.decided, Record(decision))
        self._at_hand = self.decided, decision
        self.decided += 1

    def decision(self, slot: int) -> Decision:
        if (at_hand := self._at_hand) is None or at_hand[0] != slot:
            at_hand = self._at_hand = slot, read_decision(self._store.get(self.run_id, slot).facts)
        return at_hand[1]

    def __iter__(self) -> Iterator[Decision]:
        return map(self.decision, range(self.decided))


def read_decision(stored: Any) -> Decision:
    """From what JSON has made of it."""
    commitments, *rest = stored
    return Decision(tuple(_commitment(*each) for each in commitments), *rest)


def _commitment(outlook: Any, shares: Any, settlement: Any, power_kw: float | None) -> Commitment:
    prices_per_mwh, sell_ratio = outlook
    mix = tuple(Share(_quote(quote), weight) for quote, weight in shares)
    return Commitment(Outlook(tuple(prices_per_mwh), sell_ratio), mix, Settlement(*settlement), power_kw)


def _quote(stored: Any) -> Quote | HorizonQuote:
    return Quote(*stored) if len(stored) == len(Quote._fields) else HorizonQuote(*map(tuple, stored))
