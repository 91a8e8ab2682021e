"""The SO's cuts under the grid's cost Φ, in each slot of the horizon."""

from collections.abc import Sequence

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_coordinator.mechanisms.forward.master import GRID, Cut, Master, Mix
from fleetbid_coordinator.mechanisms.interface import SlotMarket
from fleetbid_coordinator.mechanisms.mixing import EXACT, caused_cost

_KW_DECIMALS = 9


class GridCuts:
    """Asks the SO, and gives `master` the cuts that tell it something new. No slot is priced twice at one load."""

    def __init__(self, market: SlotMarket, master: Master) -> None:
        self._market, self._master = market, master
        self._mwh_per_kw = market.slot_hours / 1000
        self._costs: dict[tuple[int, bytes], float] = {}
        self.delicate_slots = {0}
        """The current one, and those seen overloaded, where a trace of power too much costs a great deal."""
        self.prices_later_slots = True
        """Whether the SO does. It is taken to, until asked."""
        self.powers_of_cut: dict[int, Floats] = {}
        """By a cut's number: the powers that it was asked at."""

    @property
    def has_cuts(self) -> bool:
        """Whether any power has been seen to move the grid's prices."""
        return bool(self.powers_of_cut)

    def add_at(self, slots: Sequence[int], powers_kw: Floats) -> dict[int, int]:
        """Add the cuts at a row of powers in each of these slots. Returns the cuts' numbers, by row."""
        return self._add(self._ask(slots, powers_kw), powers_kw)

    def check(self, mix: Mix) -> tuple[Floats, bool]:
        """By slot, how much of the mix's Φ its cuts missed; and whether cuts were added to mend that."""
        powers_kw = (mix.energies_mwh.T / self._mwh_per_kw).round(_KW_DECIMALS) + 0.0
        keys = [(slot, row.tobytes()) for slot, row in enumerate(powers_kw)]
        slots = [slot for slot, key in enumerate(keys) if key not in self._costs and powers_kw[slot].any()]
        cuts = self._ask(slots, powers_kw[slots])
        unknown_costs = np.maximum(np.array([self._costs.get(key, 0.0) for key in keys]) - mix.grid_costs, 0.0)
        new = {row: cut for row, cut in cuts.items() if unknown_costs[cut.slot] > EXACT}
        return unknown_costs, bool(self._add(new, powers_kw[slots]))

    def _ask(self, slots: Sequence[int], powers_kw: Floats) -> dict[int, Cut]:
        """The cuts, by row. An SO that does not price later slots gives none for them."""
        market, pricings = self._market, {}
        if slots and self.prices_later_slots:
            pricings = dict(enumerate(market.price_horizon(slots, powers_kw)))
            self.prices_later_slots = bool(pricings)
        if not self.prices_later_slots:
            pricings = {row: market.price_load(powers_kw[row]) for row, slot in enumerate(slots) if slot == 0}
        cuts = {}
        for row, pricing in pricings.items():
            cost = caused_cost(pricing, powers_kw[row], market.slot_hours)
            self._costs[slots[row], powers_kw[row].tobytes()] = cost
            if pricing.overload_mw:
                self.delicate_slots.add(slots[row])
            adders_per_mwh = pricing.adders_per_mwh
            level = cost - float(adders_per_mwh @ powers_kw[row]) * self._mwh_per_kw
            cuts[row] = Cut(GRID, slots[row], level, adders_per_mwh)
        return cuts

    def _add(self, cuts: dict[int, Cut], powers_kw: Floats) -> dict[int, int]:
        numbers = {row: number for number, row in enumerate(cuts, len(self._master.cuts))}
        self.powers_of_cut.update({number: powers_kw[row] for row, number in numbers.items()})
        self._master.add_cuts(list(cuts.values()))
        return numbers
