"""One auction, outside any run."""

import numpy as np
from numpy.typing import ArrayLike

from fleetbid_common.arrays import Floats
from fleetbid_common.errors import InputError
from fleetbid_coordinator.auction import Clearing, clear


def clear_auction(powers_kw: ArrayLike, prices_per_mwh: ArrayLike) -> Clearing:
    """Clear bids, each a power (positive to buy, negative to sell) at a price.

    >>> cleared = clear_auction([100, 300, -200], [40, 35, 28])
    >>> cleared.price_per_mwh, cleared.trades_kw.tolist()
    (35.0, [50.0, 150.0, -200.0])
    """
    powers, prices = _numbers(powers_kw, "powers_kw"), _numbers(prices_per_mwh, "prices_per_mwh")
    if len(powers) != len(prices):
        raise InputError(
            f"powers_kw has {len(powers)} entries and prices_per_mwh {len(prices)}. Give one of each a bid."
        )
    return clear(powers, prices)


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        numbers = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        numbers = np.zeros(())
    if numbers.ndim != 1:
        raise InputError(f"{name} is not a list of numbers. Give one number a bid.")
    if (bad := np.flatnonzero(~np.isfinite(numbers))).size:
        raise InputError(f"{name}[{bad[0]}] is {numbers[bad[0]]}. Give a finite number, or leave that bid out.")
    return numbers
