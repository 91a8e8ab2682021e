"""The exact plan of every car at linear prices, in one pass over the horizon.

For one car, the least cost of ending a slot with a given stored energy is a convex piecewise-linear function of that
energy. It is held as its two ends (`low` and `high`, in kWh) and a list of segments in order of slope. Each slot:

1. Suppose that the car discharges all it can. That lowers `low`.
2. Insert the slot's two ways of storing more than that: "discharge less" and "charge".
3. While `low` is under the slot's lower bound, take energy from the cheapest segment. What is taken is decided.
4. While `high` is over the upper bound, cut from the dearest segment. What is cut can never be used.

At the end, take every segment left that costs less than the energy's end value, while there is room. What was taken
from a slot's two segments is that slot's decision, so no backward pass is needed.

In most slots no discharge can pay, and the energy only rises. Step 4 can then wait until a discharge is next, and step
3 until the end, as the bounds on the way follow from the last ones.

All cars see the same prices and efficiencies, so they share one order of segments and differ only in the lengths.
The pass therefore moves a block of cars in step, one car a lane. The innermost loops run over lanes with no branch,
which lets the compiler use vector instructions. A segment leaves the list once it is empty in every lane.

Segment 2t is slot t's "discharge less", and segment 2t + 1 its "charge". Lengths are in kWh stored.
"""

import numpy as np

from fleetbid_aggregator.planners.compiling import entry_point, inlined, least, most
from fleetbid_common.arrays import Bools, Floats, Ints

LANES = 64

# The rows of a block of cars. UP and DOWN are what a slot at full power adds to and takes from the battery.
QUANTITIES = 12
ENERGY, FLOOR, CEILING, TARGET, SLOTS_LEFT, UP, UP_NOW, DOWN, VALUE_PER_KWH, MINIMUM, DUE, DUE_SLOTS = range(QUANTITIES)

# The rows of the terms, which have a column for each kind of segment: what a kWh stored is at the meter, and its wear.
KW_PER_KWH, MWH_PER_KWH, WEAR_PER_KWH = range(3)

# The places of the two costs in the totals: wear less the end value, and that with the energy's price.
OWN_COST, COST = -2, -1

# The rows of a block's working state. WANTED and EXCESS are how far the two ends lie outside the slot's bounds.
LOW, HIGH, WANTED, EXCESS = range(4)

_TRACE_KWH = 1e-11
"""What rounding leaves. Chasing it would keep empty segments in the list."""


@inlined
def find_paying_discharges(cars: Floats, slots: int, slope: Floats, may_discharge: Bools, pays: Bools) -> None:
    """A discharge pays only if it earns more than a later charge, or the energy's end value, costs. Most do not."""
    cheapest = np.inf
    for lane in range(LANES):
        if cars[DOWN, lane] > 0:
            cheapest = least(cheapest, cars[VALUE_PER_KWH, lane])
    two_way = cheapest < np.inf
    for t in range(slots - 1, -1, -1):
        cheapest = least(cheapest, slope[2 * t + 1])
        pays[t] = two_way and may_discharge[t] and slope[2 * t] > cheapest


@inlined
def _has_early_floors(cars: Floats, slots: int) -> bool:
    """Whether any car has a floor that does not follow from the one at the end."""
    count = 0
    for lane in range(LANES):
        count += cars[MINIMUM, lane] > cars[ENERGY, lane]
        count += (cars[DUE, lane] > 0) & (cars[DUE_SLOTS, lane] < least(cars[SLOTS_LEFT, lane], slots))
    return count > 0


@inlined
def _open_discharge(cars: Floats, t: int, state: Floats, length: Floats, taken: Floats) -> None:
    """Step 1, and the length of the segment that undoes it."""
    for lane in range(LANES):
        down = cars[DOWN, lane] * (cars[SLOTS_LEFT, lane] > t)
        length[2 * t, lane], taken[2 * t, lane] = down, -down
        state[LOW, lane] -= down


@inlined
def _open_charge(cars: Floats, t: int, state: Floats, length: Floats, taken: Floats) -> None:
    up_row = UP_NOW if t == 0 else UP
    for lane in range(LANES):
        up = cars[up_row, lane] * (cars[SLOTS_LEFT, lane] > t)
        length[2 * t + 1, lane], taken[2 * t + 1, lane] = up, 0.0
        state[HIGH, lane] += up


@inlined
def _raise_low(cars: Floats, t: int, state: Floats) -> bool:
    """To the slot's lower bound. Returns whether any lane was under it."""
    wanting = 0
    for lane in range(LANES):
        slots_after = most(cars[SLOTS_LEFT, lane] - (t + 1), 0.0)
        bound = most(cars[FLOOR, lane], cars[TARGET, lane] - slots_after * cars[UP, lane])
        bound = most(bound, least(cars[MINIMUM, lane], cars[ENERGY, lane] + (t + 1) * cars[UP, lane]))
        bound = most(bound, cars[DUE, lane] - most(cars[DUE_SLOTS, lane] - (t + 1), 0.0) * cars[UP, lane])
        wanted = most(bound - state[LOW, lane], 0.0)
        state[WANTED, lane], state[LOW, lane] = wanted, most(state[LOW, lane], bound)
        wanting += wanted > 0
    return wanting > 0


@inlined
def _lower_high(cars: Floats, state: Floats) -> None:
    for lane in range(LANES):
        state[EXCESS, lane] = most(state[HIGH, lane] - cars[CEILING, lane], 0.0)
        state[HIGH, lane] = least(state[HIGH, lane], cars[CEILING, lane])


@inlined
def insert(live: Ints, count: int, segment: int, slope: Floats, filled: Bools) -> int:
    """Step 2. On equal slopes "discharge less" comes first, and then the earlier slot."""
    place = count
    while place > 0 and (slope[live[place - 1]], live[place - 1] % 2) > (slope[segment], segment % 2):
        live[place] = live[place - 1]
        place -= 1
    live[place], filled[segment] = segment, True
    return count + 1


@inlined
def take_cheapest(live: Ints, count: int, state: Floats, length: Floats, taken: Floats, filled: Bools) -> None:
    """Step 3."""
    for place in range(count):
        segment = live[place]
        wanting = holding = 0
        for lane in range(LANES):
            amount = least(length[segment, lane], state[WANTED, lane])
            left, wanted = length[segment, lane] - amount, state[WANTED, lane] - amount
            length[segment, lane], state[WANTED, lane] = left, wanted
            taken[segment, lane] += amount
            wanting += wanted > _TRACE_KWH
            holding += left > _TRACE_KWH
        filled[segment] = holding > 0
        if not wanting:
            return


@inlined
def cut_dearest(live: Ints, count: int, state: Floats, length: Floats, filled: Bools) -> None:
    """Step 4."""
    for place in range(count - 1, -1, -1):
        segment = live[place]
        exceeding = holding = 0
        for lane in range(LANES):
            amount = least(length[segment, lane], state[EXCESS, lane])
            left, excess = length[segment, lane] - amount, state[EXCESS, lane] - amount
            length[segment, lane], state[EXCESS, lane] = left, excess
            exceeding += excess > _TRACE_KWH
            holding += left > _TRACE_KWH
        filled[segment] = holding > 0
        if not exceeding:
            return


@inlined
def drop_empty(live: Ints, count: int, filled: Bools) -> int:
    kept = 0
    for place in range(count):
        live[kept] = live[place]
        kept += filled[live[place]]
    return kept


@inlined
def _take_profitable(cars: Floats, segment: int, slope: float, state: Floats, length: Floats, taken: Floats) -> bool:
    """Returns whether any lane might take a dearer segment too."""
    open_lanes = 0
    for lane in range(LANES):
        room = most(cars[CEILING, lane] - state[LOW, lane], 0.0) * (slope < cars[VALUE_PER_KWH, lane])
        amount = least(length[segment, lane], room)
        taken[segment, lane] += amount
        state[LOW, lane] += amount
        open_lanes += room - amount > _TRACE_KWH
    return open_lanes > 0


@inlined
def _sum_up(by_lane: Floats, slope: Floats, terms: Floats, total: Floats) -> None:
    """`by_lane` has the energy stored by each segment, and last the end value of it all."""
    for place in range(len(total)):
        total[place] = 0.0
    for row in range(len(by_lane)):
        amount = 0.0
        for lane in range(LANES):
            amount += by_lane[row, lane]
        if row < len(slope):
            total[row // 2] += amount * terms[KW_PER_KWH, row % 2]
            total[OWN_COST] -= amount * terms[WEAR_PER_KWH, row % 2]
            total[COST] += amount * slope[row]
        else:
            total[OWN_COST] -= amount
            total[COST] -= amount


@entry_point
def plan_blocks(
    blocks: Floats, price: Floats, may_discharge: Bools, terms: Floats, now_kw: Floats, total: Floats, each: Floats
) -> None:
    """Plan `blocks`, which is indexed by block, quantity and lane.

    `price` is per MWh. `now_kw` gets each car's net power in the current slot, by block and lane. `total` gets the
    power of all cars by slot, and then their two costs. Unless it is empty, `each` gets what each car stores (negative
    for a discharge), by block, segment and lane. It must come filled with zeros.
    """
    segments, kw_per_kwh = 2 * len(price), terms[KW_PER_KWH]
    slope = np.empty(segments)  # A segment's cost per kWh stored.
    for segment in range(segments):
        slope[segment] = price[segment // 2] * terms[MWH_PER_KWH, segment % 2] - terms[WEAR_PER_KWH, segment % 2]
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
        has_early_floors = _has_early_floors(cars, slots)
        for lane in range(LANES):
            taken[0, lane] = 0.0
        for t in range(slots):
            if pays[t]:
                _lower_high(cars, state)
                cut_dearest(live, count, state, length, filled)
                _open_discharge(cars, t, state, length, taken)
                count = insert(live, drop_empty(live, count, filled), 2 * t, slope, filled)
            _open_charge(cars, t, state, length, taken)
            count = insert(live, count, 2 * t + 1, slope, filled)
            if (pays[t] or has_early_floors or t == slots - 1) and _raise_low(cars, t, state):
                take_cheapest(live, count, state, length, taken, filled)
        for place in range(count):
            if not _take_profitable(cars, live[place], slope[live[place]], state, length, taken):
                break
        for segment in range(2 * slots):
            if segment % 2 or pays[segment // 2]:
                for lane in range(LANES):
                    by_lane[segment, lane] += taken[segment, lane]
                for lane in range(LANES if len(each) else 0):
                    each[block, segment, lane] = taken[segment, lane]
        for lane in range(LANES):
            by_lane[segments, lane] += cars[VALUE_PER_KWH, lane] * (state[LOW, lane] - cars[ENERGY, lane])
            now_kw[block, lane] = taken[0, lane] * kw_per_kwh[0] + taken[1, lane] * kw_per_kwh[1]
    _sum_up(by_lane, slope, terms, total)
