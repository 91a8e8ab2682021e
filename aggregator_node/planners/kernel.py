"""The exact plan of every car at linear prices, in one pass over the horizon.

For one car, the least cost of ending a slot with a given stored energy is a convex piecewise-linear function of that
energy. It is held as its two ends (`low` and `high`, in kWh) and a list of segments in order of slope. Each slot:

1. Suppose that the car discharges all it can. That lowers `low`.
2. Insert the slot's two ways of storing more than that: "discharge less" and "charge".
3. While `low` is under the slot's lower bound, take energy from the cheapest segment. What is taken is decided.
4. While `high` is over the upper bound, cut from the dearest segment. What is cut can never be used.

At the end, take every segment left that costs less than the owner pays. What was taken from a slot's two segments is
that slot's decision, so no backward pass is needed.

All cars see the same prices and efficiencies, so they share one order of segments and differ only in the lengths.
The pass therefore moves a block of cars in step, one car a lane. The innermost loops run over lanes with no branch,
which lets the compiler use vector instructions. A segment leaves the list once it is empty in every lane.

Segment 2t is slot t's "discharge less", and segment 2t + 1 its "charge". Lengths are in kWh stored.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np

from common.arrays import Bools, Floats, Ints

LANES = 64

# The rows of a block of cars. UP and DOWN are what a slot at full power adds to and takes from the battery.
ENERGY, FLOOR, CEILING, TARGET, SLOTS_LEFT, UP, UP_NOW, DOWN, FEE_PER_KWH_STORED = range(9)
QUANTITIES = 9

# The rows of a block's working state.
_LOW, _HIGH, _WANTED, _EXCESS = range(4)

Function = TypeVar("Function", bound=Callable[..., object])


def _inlined(function: Function) -> Function:
    return cast(Function, numba.njit(forceinline=True)(function))


def _compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(nogil=True, cache=True)(function))
    except RuntimeError:  # No folder can hold the cache, so each process compiles for itself.
        return cast(Function, numba.njit(nogil=True)(function))


@_inlined
def _open_slot(cars: Floats, t: int, may_discharge: bool, state: Floats, length: Floats, taken: Floats) -> None:
    """Steps 1 and 2, and how far the two ends then lie outside the slot's bounds."""
    up_row = UP_NOW if t == 0 else UP
    for lane in range(LANES):
        slots_after = cars[SLOTS_LEFT, lane] - t - 1
        up = cars[up_row, lane] if slots_after >= 0 else 0.0
        down = cars[DOWN, lane] if (slots_after >= 0) & may_discharge else 0.0
        length[2 * t, lane] = down
        length[2 * t + 1, lane] = up
        taken[2 * t, lane] = -down
        taken[2 * t + 1, lane] = 0.0
    for lane in range(LANES):
        slots_after = max(cars[SLOTS_LEFT, lane] - t - 1, 0.0)
        bound = max(cars[FLOOR, lane], cars[TARGET, lane] - slots_after * cars[UP, lane])
        low = state[_LOW, lane] - length[2 * t, lane]
        state[_WANTED, lane] = max(bound - low, 0.0)
        state[_LOW, lane] = max(low, bound)
    for lane in range(LANES):
        high = state[_HIGH, lane] + length[2 * t + 1, lane]
        state[_EXCESS, lane] = max(high - cars[CEILING, lane], 0.0)
        state[_HIGH, lane] = min(high, cars[CEILING, lane])


@_inlined
def _insert(live: Ints, count: int, segment: int, rank: Ints) -> None:
    place = count
    while place > 0 and rank[live[place - 1]] > rank[segment]:
        live[place] = live[place - 1]
        place -= 1
    live[place] = segment


@_inlined
def _take_cheapest(live: Ints, count: int, state: Floats, length: Floats, taken: Floats, filled: Bools) -> None:
    """Step 3. Rounding can leave a trace wanted when the list runs out, which is harmless."""
    for place in range(count):
        segment = live[place]
        wanting = holding = 0
        for lane in range(LANES):
            amount = min(length[segment, lane], state[_WANTED, lane])
            left, wanted = length[segment, lane] - amount, state[_WANTED, lane] - amount
            length[segment, lane], state[_WANTED, lane] = left, wanted
            taken[segment, lane] += amount
            wanting |= wanted > 0
            holding |= left > 0
        filled[segment] = holding
        if not wanting:
            return


@_inlined
def _cut_dearest(live: Ints, count: int, state: Floats, length: Floats, filled: Bools) -> None:
    """Step 4."""
    for place in range(count - 1, -1, -1):
        segment = live[place]
        exceeding = holding = 0
        for lane in range(LANES):
            amount = min(length[segment, lane], state[_EXCESS, lane])
            left, excess = length[segment, lane] - amount, state[_EXCESS, lane] - amount
            length[segment, lane], state[_EXCESS, lane] = left, excess
            exceeding |= excess > 0
            holding |= left > 0
        filled[segment] = holding
        if not exceeding:
            return


@_inlined
def _drop_empty(live: Ints, count: int, filled: Bools) -> int:
    kept = 0
    for place in range(count):
        live[kept] = live[place]
        kept += filled[live[place]]
    return kept


@_inlined
def _take_profitable(cars: Floats, segment: int, slope: float, state: Floats, length: Floats, taken: Floats) -> None:
    for lane in range(LANES):
        amount = length[segment, lane] if slope < cars[FEE_PER_KWH_STORED, lane] else 0.0
        taken[segment, lane] += amount
        state[_LOW, lane] += amount


@_compiled
def plan_blocks(
    blocks: Floats,
    bounds: Ints,
    slope: Floats,
    rank: Ints,
    may_discharge: Bools,
    now_kwh: Floats,
    total_kwh: Floats,
    fees: Floats,
) -> None:
    """Plan the groups of blocks between consecutive `bounds`. `blocks` is indexed by block, quantity and lane.

    `slope` is each segment's cost per kWh stored, and `rank` its place in the order of slopes. The results are the
    energy that each segment stores (negative for a discharge): per car in `now_kwh` (the current slot's two segments,
    by block and lane), and summed per group in `total_kwh`. `fees` gets what each group's owners pay.
    """
    segments = len(slope)
    state = np.empty((4, LANES))
    length, taken, total = np.empty((segments, LANES)), np.empty((segments, LANES)), np.empty((segments + 1, LANES))
    live, filled = np.empty(segments + 1, np.int64), np.empty(segments, np.bool_)
    for group in range(len(bounds) - 1):
        total[:] = 0.0  # By lane, with the fees in the last row, so that the order of every sum is fixed.
        for block in range(bounds[group], bounds[group + 1]):
            cars = blocks[block]
            slots = count = 0
            for lane in range(LANES):
                state[_LOW, lane] = state[_HIGH, lane] = cars[ENERGY, lane]
                slots = max(slots, min(int(cars[SLOTS_LEFT, lane]), segments // 2))
            for t in range(slots):
                _open_slot(cars, t, may_discharge[t], state, length, taken)
                for segment in (2 * t, 2 * t + 1):
                    _insert(live, count, segment, rank)
                    filled[segment] = True
                    count += 1
                _take_cheapest(live, count, state, length, taken, filled)
                _cut_dearest(live, count, state, length, filled)
                count = _drop_empty(live, count, filled)
            for place in range(count):
                _take_profitable(cars, live[place], slope[live[place]], state, length, taken)
            for segment in range(2 * slots):
                for lane in range(LANES):
                    total[segment, lane] += taken[segment, lane]
            for lane in range(LANES):
                total[segments, lane] += cars[FEE_PER_KWH_STORED, lane] * (state[_LOW, lane] - cars[ENERGY, lane])
                now_kwh[0, block, lane], now_kwh[1, block, lane] = taken[0, lane], taken[1, lane]
        for segment in range(segments):
            total_kwh[group, segment] = total[segment].sum()
        fees[group] = total[segments].sum()
