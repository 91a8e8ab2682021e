"""Mehrotra's predictor and corrector, for variables that each lie between two bounds.

A point holds each variable's distance from its lower and its upper bound, and the duals of those bounds. Their
difference is the variable's reduced cost from the start, and every step keeps it so. The rows' duals are thus never
needed, and once the rows are met, the sum of distance times dual bounds how far the cost is from the least.
"""

import numpy as np

from fleetbid_aggregator.planners.compiling import expanded, least, most, vectorised
from fleetbid_aggregator.planners.interior import site_rows
from fleetbid_aggregator.planners.interior.layout import (
    GUESS,
    HIGH,
    HIGH_DUAL,
    LOW,
    LOW_DUAL,
    STEP,
    THETA,
    Factors,
    Layout,
)
from fleetbid_common.arrays import Floats

MOST_STEPS = 150
_UNMET = 1e-9
"""The share of the first point's error in the rows that may be left."""
_NEAR_ENOUGH, _SLOW = 100.0, 0.2
"""Within this many times the gap that was asked for, the method stops once a step leaves more than this share of it."""
_DAMPING = 1e-14
"""Keeps Θ finite."""


@vectorised
def _rank(value: float) -> int:
    """A float's bits, which order positive floats as they order integers. Only a maximum of those is vectorised."""
    return int(np.float64(value).view(np.int64))


@vectorised
def _of_rank(rank: int) -> float:
    return float(np.int64(rank).view(np.float64))


@vectorised
def _begin_guess(state: Floats, count: int) -> float:
    """Set Θ, and the predictor's step before the rows have their say. Returns the gap."""
    low, high, low_dual, high_dual = state[LOW], state[HIGH], state[LOW_DUAL], state[HIGH_DUAL]
    theta, guess, gap = state[THETA], state[GUESS], 0.0
    for j in range(count):
        both = low[j] * high[j]
        theta[j] = both / (low_dual[j] * high[j] + high_dual[j] * low[j] + _DAMPING * both)
        guess[j] = theta[j] * (high_dual[j] - low_dual[j])
        gap += low[j] * low_dual[j] + high[j] * high_dual[j]
    return gap


@vectorised
def _gap_after_guess(state: Floats, count: int, gap: float) -> float:
    """The gap at the end of the longest predictor's step that stays inside the bounds."""
    low, high, low_dual, high_dual = state[LOW], state[HIGH], state[LOW_DUAL], state[HIGH_DUAL]
    guess = state[GUESS]
    most_fall, most_rise, by_primal, by_both = _rank(1.0), 0, 0.0, 0.0
    for j in range(count):
        share = guess[j] / (low[j] * high[j])
        from_low, from_high = share * high[j], -share * low[j]
        most_fall = max(most_fall, _rank(-least(from_low, from_high)))
        most_rise = max(most_rise, _rank(most(from_low, from_high)))
        by_primal += guess[j] * (low_dual[j] - high_dual[j])
        by_both -= guess[j] * (low_dual[j] * (1 + from_low) - high_dual[j] * (1 + from_high))
    primal, dual = 1 / _of_rank(most_fall), 1 / (1 + _of_rank(most_rise))
    return gap + primal * by_primal - dual * (gap + by_primal) + primal * dual * by_both


@vectorised
def _aims(state: Floats, j: int, centre: float) -> tuple[float, float, float, float]:
    """The reciprocals of a variable's distances, and its duals' steps if it stood still itself."""
    both = 1 / (state[LOW, j] * state[HIGH, j])
    per_low, per_high, guess = both * state[HIGH, j], both * state[LOW, j], state[GUESS, j]
    low_aim = (centre + guess * state[LOW_DUAL, j] * (1 + guess * per_low)) * per_low - state[LOW_DUAL, j]
    high_aim = (centre - guess * state[HIGH_DUAL, j] * (1 - guess * per_high)) * per_high - state[HIGH_DUAL, j]
    return per_low, per_high, low_aim, high_aim


@vectorised
def _begin_step(state: Floats, count: int, centre: float) -> None:
    for j in range(count):
        _, _, low_aim, high_aim = _aims(state, j, centre)
        state[STEP, j] = state[THETA, j] * (low_aim - high_aim)


@vectorised
def _longest_steps(state: Floats, count: int, centre: float) -> tuple[float, float]:
    primal = dual = _rank(0.5)
    for j in range(count):
        per_low, per_high, low_aim, high_aim = _aims(state, j, centre)
        from_low, from_high = state[STEP, j] * per_low, -state[STEP, j] * per_high
        primal = max(primal, _rank(-least(from_low, from_high)))
        both = 1 / (state[LOW_DUAL, j] * state[HIGH_DUAL, j])
        low_fall = from_low - low_aim * both * state[HIGH_DUAL, j]
        high_fall = from_high - high_aim * both * state[LOW_DUAL, j]
        dual = max(dual, _rank(most(low_fall, high_fall)))
    return 1 / _of_rank(primal), 1 / _of_rank(dual)


@vectorised
def _move(state: Floats, count: int, centre: float, primal: float, dual: float) -> None:
    for j in range(count):
        per_low, per_high, low_aim, high_aim = _aims(state, j, centre)
        step = state[STEP, j]
        state[LOW_DUAL, j] += dual * (low_aim - state[LOW_DUAL, j] * step * per_low)
        state[HIGH_DUAL, j] += dual * (high_aim + state[HIGH_DUAL, j] * step * per_high)
        state[LOW, j] += primal * step
        state[HIGH, j] -= primal * step


@expanded
def iterate(layout: Layout, factors: Factors, state: Floats, gap_a_variable: float) -> int:
    """Move `state` to the optimum. Returns the number of steps, which is `MOST_STEPS` if it did not get there."""
    count = layout.variables
    wanted, unmet, before = gap_a_variable * count, 1.0, 0.0
    for taken in range(MOST_STEPS):
        gap = _begin_guess(state, count)
        if unmet <= _UNMET and (gap <= wanted or _SLOW * before < gap <= _NEAR_ENOUGH * wanted):
            return taken
        site_rows.factor(layout, factors, state[THETA])
        site_rows.complete_step(layout, factors, state[THETA], state[LOW], state[GUESS])
        left = most(_gap_after_guess(state, count, gap), 0.0) / gap
        centre = least(left * left * left, 0.2) * gap / (2 * count)
        _begin_step(state, count, centre)
        site_rows.complete_step(layout, factors, state[THETA], state[LOW], state[STEP])
        primal, dual = _longest_steps(state, count, centre)
        short_of_the_bound = most(0.99, least(1 - left, 0.9999))
        primal, dual = least(short_of_the_bound * primal, 1.0), least(short_of_the_bound * dual, 1.0)
        _move(state, count, centre, primal, dual)
        unmet, before = unmet * (1 - primal), gap
    return MOST_STEPS
