"""The linear program as the compiled code sees it: one flat vector of variables, each from zero to a finite width.

Powers are in kW, and energies in slots of charging at 1 kW. With k = 1 / (η_ch η_dch), the rows are, for each slot:

    a car's      energy − energy before − charge + k discharge = right side
    a site's     Σ cars (charge − discharge) + Σ circuits (import − export) − solar − import + export = right side
    its peak's   import + headroom − the month's raise = right side

Where a car or site lacks a kind of variable, its place points at spare zeros behind the last variable.
"""

from typing import NamedTuple

from fleetbid_common.arrays import Floats, Ints

CHARGE, ENERGY, DISCHARGE, SLOTS = range(4)
"""The columns of `Layout.cars`: where each of a car's runs of variables starts, and their length."""

IMPORT, EXPORT, SOLAR, HEADROOM, RAISE, PARENT, FIRST_CAR, LAST_CAR, SIZE, MATRIX = range(10)
"""The columns of `Layout.sites`. After the places of its variables come its parent or -1, the range of its cars, how
many leading slots its dense matrix covers, and where that matrix starts."""

STATE_ROWS = 7
LOW, HIGH, LOW_DUAL, HIGH_DUAL, THETA, GUESS, STEP = range(STATE_ROWS)
"""The rows of the working state, which has a column a variable: its distances from its lower and its upper bound, the
duals of those bounds, its scaling Θ, and the predictor's and the corrector's step."""


class Layout(NamedTuple):
    """The rows of the program. A circuit comes before its parent, and a site's cars in order of falling stay."""

    cars: Ints
    sites: Ints
    month: Ints
    """By slot."""
    variables: int
    loss: float
    """k."""
    give: float
    """Added to the diagonal of the normal equations, so that a row gives way a little while its dual is still moving.
    Lowered targets leave a program no interior. Without this, its duals would grow without bound."""
    car_right: Floats
    """Laid out like the charges, which are the first variables."""
    site_right: Floats
    """By site and slot."""
    peak_right: Floats


class Factors(NamedTuple):
    """The factored normal equations A Θ Aᵀ, and room to solve them in."""

    carry: Floats
    """By car and slot: the share of a row that its elimination passes to the next."""
    inverse_pivot: Floats
    tie: Floats
    """h, which ties the row to its site's."""
    car_values: Floats
    matrices: Floats
    diagonal: Floats
    """By site and slot, as are the next ones. Their rows are padded to whole blocks."""
    least_pivot: Floats
    link: Floats
    """The diagonal of G, the matrix that ties a site's rows to its parent's."""
    peak_link: Floats
    """w, where each month adds γ w wᵀ to G."""
    site_values: Floats
    peak_values: Floats
    peak_weight: Floats
    """γ, by site and month."""
    car_room: Floats
    """Scratch space, as are the rest."""
    matrix_room: Floats
    slot_room: Floats
    month_room: Floats
