"""The pass over the cars, with every bound applied in every slot. The value of a kWh is its owner's fee."""

import numpy as np

from fleetbid_aggregator.planners.compiling import entry_point, inlined, least, most
from fleetbid_aggregator.planners.kernel import (
    CEILING,
    DOWN,
    ENERGY,
    EXCESS,
    FLOOR,
    HIGH,
    LANES,
    LOW,
    SLOTS_LEFT,
    TARGET,
    UP,
    UP_NOW,
    VALUE_PER_KWH,
    WANTED,
    cut_dearest,
    drop_empty,
    find_paying_discharges,
    insert,
    take_cheapest,
)
from fleetbid_common.arrays import Bools, Floats


@inlined
def _open_slot(cars: Floats, t: int, discharging: bool, state: Floats, length: Floats, taken: Floats) -> None:
    """Step 1, the lengths of the slot's two segments, and how far the two ends then lie outside its bounds."""
    up_row = UP_NOW if t == 0 else UP
    for lane in range(LANES):
        plugged_in = cars[SLOTS_LEFT, lane] > t
        up, down = cars[up_row, lane] * plugged_in, cars[DOWN, lane] * (plugged_in & discharging)
        length[2 * t, lane], taken[2 * t, lane] = down, -down
        length[2 * t + 1, lane], taken[2 * t + 1, lane] = up, 0.0
    for lane in range(LANES):
        slots_after = most(cars[SLOTS_LEFT, lane] - (t + 1), 0.0)
        bound = most(cars[FLOOR, lane], cars[TARGET, lane] - slots_after * cars[UP, lane])
        low = state[LOW, lane] - length[2 * t, lane]
        state[WANTED, lane] = most(bound - low, 0.0)
        state[LOW, lane] = most(low, bound)
    for lane in range(LANES):
        high = state[HIGH, lane] + length[2 * t + 1, lane]
        state[EXCESS, lane] = most(high - cars[CEILING, lane], 0.0)
        state[HIGH, lane] = least(high, cars[CEILING, lane])


@inlined
def _take_profitable(cars: Floats, segment: int, slope: float, state: Floats, length: Floats, taken: Floats) -> None:
    for lane in range(LANES):
        amount = length[segment, lane] * (slope < cars[VALUE_PER_KWH, lane])
        taken[segment, lane] += amount
        state[LOW, lane] += amount


@entry_point
def plan_blocks(
    blocks: Floats, slope: Floats, may_discharge: Bools, kw_per_kwh: Floats, now_kw: Floats, total: Floats
) -> None:
    """Plan `blocks`, which is indexed by block, quantity and lane.

    `slope` is each segment's cost per kWh stored. `kw_per_kwh` is what a kWh stored is at the meter, for the two kinds
    of segment. `now_kw` gets each car's net power in the current slot, by block and lane. `total` gets the energy that
    all cars store by each segment (negative for a discharge), and last the fees that their owners pay.
    """
    segments = len(slope)
    state, length, taken = np.empty((4, LANES)), np.empty((segments, LANES)), np.empty((segments, LANES))
    live, filled, pays = np.empty(segments, np.int64), np.empty(segments, np.bool_), np.empty(segments, np.bool_)
    by_lane = np.zeros((segments + 1, LANES))
    for block in range(len(blocks)):
        cars = blocks[block]
        slots = count = 0
        for lane in range(LANES):
            state[LOW, lane] = state[HIGH, lane] = cars[ENERGY, lane]
            slots = max(slots, min(int(cars[SLOTS_LEFT, lane]), segments // 2))
        find_paying_discharges(cars, slots, slope, may_discharge, pays)
        for t in range(slots):
            _open_slot(cars, t, pays[t], state, length, taken)
            if pays[t]:
                count = insert(live, count, 2 * t, slope, filled)
            count = insert(live, count, 2 * t + 1, slope, filled)
            take_cheapest(live, count, state, length, taken, filled)
            cut_dearest(live, count, state, length, filled)
            count = drop_empty(live, count, filled)
        for place in range(count):
            _take_profitable(cars, live[place], slope[live[place]], state, length, taken)
        for segment in range(2 * slots):
            if segment % 2 or pays[segment // 2]:
                for lane in range(LANES):
                    by_lane[segment, lane] += taken[segment, lane]
        for lane in range(LANES):
            by_lane[segments, lane] += cars[VALUE_PER_KWH, lane] * (state[LOW, lane] - cars[ENERGY, lane])
            now_kw[block, lane] = taken[0, lane] * kw_per_kwh[0] + taken[1, lane] * kw_per_kwh[1]
    for row in range(segments + 1):
        total[row] = 0.0
        for lane in range(LANES):
            total[row] += by_lane[row, lane]
