"""Solves the normal equations: cars eliminate into their sites, and circuits into their parents.

With M what its members leave in a site's rows, and G what its own import and export add, the site is factored as
H = M + G, and leaves G − G H⁻¹ G in its parent's rows. Slots after the last car has left are not tied to each other,
and take no part in the dense matrices.
"""

import numpy as np

from fleetbid_aggregator.planners.compiling import expanded, vectorised
from fleetbid_aggregator.planners.interior import car_rows, dense
from fleetbid_aggregator.planners.interior.car_rows import CARS_AT_ONCE
from fleetbid_aggregator.planners.interior.layout import (
    EXPORT,
    FIRST_CAR,
    HEADROOM,
    IMPORT,
    LAST_CAR,
    MATRIX,
    PARENT,
    RAISE,
    SIZE,
    SOLAR,
    Factors,
    Layout,
)
from fleetbid_common.arrays import Floats

_ROUNDING = 1e-14
"""Of the largest number that went into a pivot: what is left of it below this share is noise."""


@expanded
def _matrix(layout: Layout, factors: Factors, site: int) -> Floats:
    start, size = layout.sites[site, MATRIX], layout.sites[site, SIZE]
    return factors.matrices[start : start + size * size].reshape(size, size)


@vectorised
def _has_peak(layout: Layout, site: int) -> bool:
    return bool(layout.sites[site, HEADROOM] < layout.variables)


@vectorised
def _clear(values: Floats) -> None:
    for place in range(len(values)):
        values[place] = 0.0


@vectorised
def factor(layout: Layout, factors: Factors, theta: Floats) -> None:
    """Factor A Θ Aᵀ."""
    spare = factors.matrix_room
    for site in range(len(layout.sites)):
        factors.diagonal[site, 0] = 0.0  # Marks it as not yet opened. That is left until it is needed, for the cache.
    for site in range(len(layout.sites)):
        parent, size = layout.sites[site, PARENT], layout.sites[site, SIZE]
        for each in (site, parent):
            if each >= 0 and factors.diagonal[each, 0] == 0:
                _open(layout, factors, theta, each)
        _find_link(layout, factors, theta, site)
        matrix, diagonal, link = _matrix(layout, factors, site), factors.diagonal[site], factors.link[site]
        least_pivot = factors.least_pivot[site]
        if parent >= 0:
            for t in range(len(layout.month)):
                in_series = link[t] * diagonal[t] / (link[t] + diagonal[t])
                factors.diagonal[parent, t] += link[t] if t < size else in_series
                factors.least_pivot[parent, t] += _ROUNDING * link[t] if t < size else 0.0
        for t in range(len(diagonal)):
            diagonal[t] += link[t]
            least_pivot[t] += _ROUNDING * diagonal[t]
        for t in range(size):
            matrix[t, t] += diagonal[t] + least_pivot[t]
        _add_peak_link(layout, factors, site, matrix)
        dense.factor(matrix, least_pivot)
        if parent >= 0:
            _clear(spare[: size * size])
            whole_link, target = spare[: size * size].reshape(size, size), _matrix(layout, factors, parent)
            for t in range(size):
                whole_link[t, t] = link[t]
            _add_peak_link(layout, factors, site, whole_link)
            _add_peak_link(layout, factors, site, target)
            dense.subtract_through(target, matrix, whole_link, not _has_peak(layout, site))


@expanded
def _open(layout: Layout, factors: Factors, theta: Floats, site: int) -> None:
    """Begin a site's matrix with its solar and its cars."""
    places, matrix, diagonal = layout.sites[site], _matrix(layout, factors, site), factors.diagonal[site]
    _clear(factors.matrices[places[MATRIX] : places[MATRIX] + matrix.size])
    _clear(factors.least_pivot[site])
    for t in range(len(diagonal)):
        diagonal[t] = layout.give + theta[places[SOLAR] + t] if t < len(layout.month) else 1.0
    for first in range(places[FIRST_CAR], places[LAST_CAR], CARS_AT_ONCE):
        cars = layout.cars[first : min(first + CARS_AT_ONCE, places[LAST_CAR])]
        car_rows.add_cars(layout, factors, theta, cars, matrix, diagonal)
    for row in range(len(matrix)):  # The tiles have left nonsense on and under the diagonal.
        for column in range(row - row % dense.BLOCK, row + 1):
            matrix[row, column] = 0.0


@vectorised
def _find_link(layout: Layout, factors: Factors, theta: Floats, site: int) -> None:
    """Work out G, which the rows of the site's peaks eliminate into."""
    places, link, weight = layout.sites[site], factors.link[site], factors.peak_weight[site]
    imported, exported, headroom = theta[places[IMPORT] :], theta[places[EXPORT] :], theta[places[HEADROOM] :]
    if not _has_peak(layout, site):
        for t in range(len(layout.month)):
            link[t] = imported[t] + exported[t]
        return
    for month in range(len(weight)):
        weight[month] = 1 / theta[places[RAISE] + month]
    for t in range(len(layout.month)):
        factors.peak_link[site, t] = imported[t] / (imported[t] + headroom[t])
        link[t] = factors.peak_link[site, t] * headroom[t] + exported[t]
        weight[layout.month[t]] += 1 / (imported[t] + headroom[t])
    for month in range(len(weight)):
        weight[month] = 1 / weight[month]


@vectorised
def _add_peak_link(layout: Layout, factors: Factors, site: int, matrix: Floats) -> None:
    if _has_peak(layout, site):
        month, peak_link = layout.month, factors.peak_link[site]
        for row in range(len(month)):
            scale = factors.peak_weight[site, month[row]] * peak_link[row]
            for column in range(len(month)):
                matrix[row, column] += scale * peak_link[column] * (month[column] == month[row])


@vectorised
def _add_linked(layout: Layout, factors: Factors, site: int, values: Floats, total: Floats) -> None:
    """Add G times `values` to `total`."""
    month, link, peak_link = layout.month, factors.link[site], factors.peak_link[site]
    for t in range(len(month)):
        total[t] += link[t] * values[t]
    if _has_peak(layout, site):
        for each in range(factors.peak_weight.shape[1]):
            along = 0.0
            for t in range(len(month)):
                along += peak_link[t] * values[t] * (month[t] == each)
            for t in range(len(month)):
                total[t] += factors.peak_weight[site, each] * along * peak_link[t] * (month[t] == each)


@vectorised
def _solve_site(layout: Layout, factors: Factors, site: int, values: Floats) -> None:
    dense.solve(_matrix(layout, factors, site), values)
    for t in range(layout.sites[site, SIZE], len(values)):
        values[t] /= factors.diagonal[site, t]


@vectorised
def _solve_peaks(layout: Layout, factors: Factors, theta: Floats, site: int, values: Floats, raised: Floats) -> None:
    """Solve the rows of a site's peaks in place. `raised` gets the change in each month's raise."""
    places, month = layout.sites[site], layout.month
    imported, headroom = theta[places[IMPORT] :], theta[places[HEADROOM] :]
    _clear(raised)
    for t in range(len(month)):
        raised[month[t]] -= factors.peak_weight[site, month[t]] * values[t] / (imported[t] + headroom[t])
    for t in range(len(month)):
        values[t] = (values[t] + raised[month[t]]) / (imported[t] + headroom[t])


@vectorised
def complete_step(layout: Layout, factors: Factors, theta: Floats, x: Floats, step: Floats) -> None:
    """Add Θ Aᵀ y to `step`, with the y that makes x + step meet every row."""
    values, raised = factors.slot_room, factors.month_room
    for site in range(len(layout.sites)):
        _clear(factors.site_values[site])
    for site in range(len(layout.sites)):
        _pass_up(layout, factors, theta, x, step, site, values, raised)
    for site in range(len(layout.sites) - 1, -1, -1):
        _pass_down(layout, factors, theta, step, site, values, raised)


@expanded
def _pass_up(
    layout: Layout, factors: Factors, theta: Floats, x: Floats, step: Floats, site: int, flow: Floats, raised: Floats
) -> None:
    places, own, slots = layout.sites[site], factors.site_values[site], len(layout.month)
    i, o, s = np.uintp(places[IMPORT]), np.uintp(places[EXPORT]), np.uintp(places[SOLAR])
    car_rows.pass_up(layout, factors, x, step, layout.cars[places[FIRST_CAR] : places[LAST_CAR]], own)
    _clear(flow)
    if _has_peak(layout, site):
        for t in range(slots):
            imported, headroom, peak = places[IMPORT] + t, places[HEADROOM] + t, places[RAISE] + layout.month[t]
            used = x[imported] + step[imported] + x[headroom] + step[headroom] - x[peak] - step[peak]
            flow[t] = factors.peak_values[site, t] = layout.peak_right[site, t] - used
        _solve_peaks(layout, factors, theta, site, flow, raised)
    for t in range(np.uintp(slots)):
        flow[t] = theta[i + t] * flow[t] + x[i + t] + step[i + t] - x[o + t] - step[o + t]
        own[t] += layout.site_right[site, t] + flow[t] + x[s + t] + step[s + t]
    if places[PARENT] >= 0:
        above = factors.site_values[places[PARENT]]
        for t in range(slots):
            above[t] -= flow[t]
            flow[t] = own[t]
        _solve_site(layout, factors, site, flow)
        _add_linked(layout, factors, site, flow, above)


@expanded
def _pass_down(
    layout: Layout, factors: Factors, theta: Floats, step: Floats, site: int, difference: Floats, raised: Floats
) -> None:
    places, own, slots = layout.sites[site], factors.site_values[site], len(layout.month)
    i, o, s = np.uintp(places[IMPORT]), np.uintp(places[EXPORT]), np.uintp(places[SOLAR])
    for t in range(slots):
        difference[t] = factors.site_values[places[PARENT], t] if places[PARENT] >= 0 else 0.0
    _add_linked(layout, factors, site, difference, own)
    _solve_site(layout, factors, site, own)
    for t in range(np.uintp(slots)):
        difference[t] -= own[t]
        step[i + t] += theta[i + t] * difference[t]
        step[o + t] -= theta[o + t] * difference[t]
        step[s + t] -= theta[s + t] * own[t]
    if _has_peak(layout, site):
        duals, h = factors.peak_values[site], np.uintp(places[HEADROOM])
        for t in range(np.uintp(slots)):
            duals[t] -= theta[i + t] * difference[t]
        _solve_peaks(layout, factors, theta, site, duals, raised)
        for t in range(np.uintp(slots)):
            step[i + t] += theta[i + t] * duals[t]
            step[h + t] += theta[h + t] * duals[t]
        for month in range(len(raised)):
            step[places[RAISE] + month] += raised[month]
    car_rows.pass_down(layout, factors, theta, step, layout.cars[places[FIRST_CAR] : places[LAST_CAR]], own)
