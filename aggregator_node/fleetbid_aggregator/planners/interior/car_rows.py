"""Eliminates the cars' rows from the normal equations.

A car's own rows form a tridiagonal matrix K, and h = θ_charge + k θ_discharge ties each to its site's row of the same
slot. The site's matrix gains diag(θ_charge + θ_discharge) − h K⁻¹ h. Near the optimum the θ span thirty orders of
magnitude, so K is factored, and that diagonal found, without a subtraction. Above the diagonal, K⁻¹ in row s and column
t is its entry (t, t) times the carries from s to t, which makes the sum over cars a matrix product.

Indices are unsigned, since numba would otherwise test each for being negative.
"""

import numpy as np

from fleetbid_aggregator.planners.compiling import most, vectorised
from fleetbid_aggregator.planners.interior.dense import BLOCK, PANEL, subtract_tile
from fleetbid_aggregator.planners.interior.layout import CHARGE, DISCHARGE, ENERGY, SLOTS, Factors, Layout
from fleetbid_common.arrays import Floats, Ints

CARS_AT_ONCE = 16
_ONE = np.uintp(1)
_LEAST_CARRY = 1e-20
"""A block's product of carries, and its reciprocal, must stay within the range of a float."""
_NEGLIGIBLE = 1e-60


@vectorised
def _places(cars: Ints, car: int) -> tuple[np.uintp, np.uintp, np.uintp, np.uintp]:
    charge, energy = np.uintp(cars[car, CHARGE]), np.uintp(cars[car, ENERGY])
    return charge, energy, np.uintp(cars[car, DISCHARGE]), np.uintp(cars[car, SLOTS])


@vectorised
def add_cars(layout: Layout, factors: Factors, theta: Floats, cars: Ints, matrix: Floats, diagonal: Floats) -> None:
    """Factor up to `CARS_AT_ONCE` cars of one site, and add them to its matrix."""
    room = factors.car_room
    by_row, by_column, carried, sides = room[0], room[1], room[2], room[3]
    k, give, carry, inverse_pivot = layout.loss, layout.give, factors.carry, factors.inverse_pivot
    for car in range(len(cars)):
        c, e, d, slots = _places(cars, car)
        # What the slots before, and those after, add to each slot's pivot. The two chains hide each other's delay.
        before, after = 0.0, theta[e + slots - _ONE]
        for t in range(slots):
            back = slots - _ONE - t
            sides[0, t], sides[1, back] = before + give, after
            own = theta[c + t] + k * k * theta[d + t] + give + before
            inverse_pivot[c + t] = 1 / (own + theta[e + t])
            carry[c + t] = theta[e + t] * inverse_pivot[c + t]
            before = own * carry[c + t]
            own = theta[c + back] + k * k * theta[d + back] + give + after
            after = own * theta[e + back - _ONE] / (own + theta[e + back - _ONE])
        for t in range(slots):
            charge, discharge, others = theta[c + t], theta[d + t], sides[0, t] + sides[1, t]
            inverse = 1 / (charge + k * k * discharge + others)
            diagonal[t] += (charge * discharge * (k - 1) ** 2 + (charge + discharge) * others) * inverse
            by_row[car, t] = factors.tie[c + t] = charge + k * discharge
            by_column[car, t] = (charge + k * discharge) * inverse
        for block in range((cars[car, SLOTS] + BLOCK - 1) // BLOCK):
            product = 1.0
            for t in range(np.uintp(block * BLOCK), np.uintp(block * BLOCK + BLOCK)):
                if t < slots:
                    by_row[car, t] /= product
                    by_column[car, t] *= product
                    product *= most(carry[c + t], _LEAST_CARRY)
                else:
                    by_row[car, t] = by_column[car, t] = 0.0
            carried[car, block] = product
    staying = len(cars)
    for column in range(0, cars[0, SLOTS], BLOCK):
        while cars[staying - 1, SLOTS] <= column:
            staying -= 1
        for car in range(staying if column else 0):
            product = carried[car, column // BLOCK - 1]
            for t in range(np.uintp(column)):
                scaled = by_row[car, t] * product
                by_row[car, t] = scaled if scaled > _NEGLIGIBLE else 0.0
        for row in range(0, column + BLOCK, PANEL):
            subtract_tile(matrix, by_row, by_column, row, column, 0, staying)


@vectorised
def pass_up(layout: Layout, factors: Factors, x: Floats, step: Floats, cars: Ints, site_values: Floats) -> None:
    """Find what the cars' rows lack at x + step, and hand their part of it on to their site's rows."""
    k, right, values = layout.loss, layout.car_right, factors.car_values
    carry, inverse_pivot = factors.carry, factors.inverse_pivot
    for car in range(len(cars)):
        c, e, d, slots = _places(cars, car)
        passed = energy_before = 0.0
        for t in range(slots):
            charge, discharge, energy = x[c + t] + step[c + t], x[d + t] + step[d + t], x[e + t] + step[e + t]
            site_values[t] -= charge - discharge
            value = (right[c + t] + energy_before - energy + charge - k * discharge) + passed
            values[c + t] = value * inverse_pivot[c + t]
            passed, energy_before = value * carry[c + t], energy
        dual = 0.0
        for back in range(slots):
            t = slots - _ONE - back  # type: ignore[assignment]  # Unsigned, so that numba does not check its sign.
            dual = values[c + t] + carry[c + t] * dual
            site_values[t] += factors.tie[c + t] * dual


@vectorised
def pass_down(layout: Layout, factors: Factors, theta: Floats, step: Floats, cars: Ints, site_duals: Floats) -> None:
    """Solve for the cars' duals, now that their site's are known, and complete their step."""
    k, values = layout.loss, factors.car_values
    carry, inverse_pivot = factors.carry, factors.inverse_pivot
    for car in range(len(cars)):
        c, e, d, slots = _places(cars, car)
        passed = 0.0
        for t in range(slots):
            value = factors.tie[c + t] * site_duals[t] + passed
            values[c + t] += value * inverse_pivot[c + t]
            passed = value * carry[c + t]
        later = 0.0
        for back in range(slots):
            t = slots - _ONE - back  # type: ignore[assignment]  # Unsigned, so that numba does not check its sign.
            dual = values[c + t] + carry[c + t] * later
            step[c + t] += theta[c + t] * (site_duals[t] - dual)
            step[d + t] += theta[d + t] * (k * dual - site_duals[t])
            step[e + t] += theta[e + t] * (dual - later)
            later = dual
