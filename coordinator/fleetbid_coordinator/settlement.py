"""The decision on a slot, which every node commits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_common.market import Commitment, Outlook, Settlement, Share


class Decision(NamedTuple):
    """The journal stores its fields by position, so a new one comes last and has a default."""

    commitments: tuple[Commitment, ...]
    trade_price_per_mwh: float | None = None
    """The slot's one price, if it has one. Each commitment has what its aggregator pays."""
    rounds: int = 0
    settled: bool = True
    gap: float | None = None
    note: str = ""
    memory: Any = None
    """What the mechanism carries on to the next slot."""

    @property
    def powers_kw(self) -> Floats:
        """As the SO sees them: nothing from an aggregator that was absent."""
        return np.array([each.power_kw or 0.0 for each in self.commitments])


def with_absentees(decision: Decision, present: Sequence[int], outlooks: Sequence[Outlook]) -> Decision:
    """The decision for all aggregators. One that was absent plans alone, at market prices and with no trade."""
    cleared = dict(zip(present, decision.commitments, strict=True))
    return decision._replace(commitments=tuple(cleared.get(i) or _alone(each) for i, each in enumerate(outlooks)))


def _alone(outlook: Outlook) -> Commitment:
    quote = outlook.quote()
    return Commitment(outlook, (Share(quote, 1.0),), Settlement(*quote[:2]), None)
