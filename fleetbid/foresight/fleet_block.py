"""One aggregator's part of the LP: its cars, batteries and sites over the whole run.

A cell is one slot of one stay. Costs are per kW and slot, and in units of a price per MWh.
"""

import math
from dataclasses import dataclass

import numpy as np

from fleetbid.foresight.program import Program
from fleetbid.foresight.stays import stays_of
from fleetbid_aggregator.planning import NO_SITE, Sites
from fleetbid_aggregator.setup import AggregatorSetup
from fleetbid_aggregator.sites.room import Room, barring_exports, with_parents
from fleetbid_aggregator.sites.series import SiteSeries
from fleetbid_common.arrays import Floats, Ints

_PER_MWH = 1000
_WASTE_KWH = 1e-7


@dataclass(frozen=True, eq=False)
class FleetOrders:
    """What an aggregator is to do in every slot."""

    cell_kw: Floats
    first_cell: Ints
    """By stay: its cell in slot t is this plus t."""
    battery_stays: Ints
    solar_kw: Floats
    """By site and slot."""

    def power_kw(self, sessions: Ints, slot: int) -> Floats:
        """Of these charging sessions, and then of the batteries."""
        power_kw: Floats = self.cell_kw[self.first_cell[np.concatenate([sessions, self.battery_stays])] + slot]
        return power_kw


class FleetBlock:
    """Adds the aggregator to `program`. `power` has the columns of its net power, by slot."""

    def __init__(self, program: Program, setup: AggregatorSetup, price_per_mwh: Floats, dearest_per_mwh: float) -> None:
        """`dearest_per_mwh` is the most that the grid can make energy cost."""
        self._program, self._terms, self._hours = program, setup.terms, setup.clock.slot_hours
        self._price_per_mwh = price_per_mwh
        series = SiteSeries(setup.all_sites(), setup.clock) if setup.all_sites() else None
        self._sites = None if series is None else series.in_hindsight()
        self._stays = stays = stays_of(setup, series)
        self._stay = np.repeat(np.arange(len(stays.slots)), stays.slots)
        self._first_cell = np.cumsum(stays.slots) - stays.slots - stays.first_slot
        self._slot = np.arange(len(self._stay)) - self._first_cell[self._stay]
        self._penalty_per_mwh = 10 * (dearest_per_mwh + self._dearest_own_cost_per_mwh())
        self._charge, self._discharge = self._add_cells()
        self.power = program.columns(-np.inf, np.inf, price_per_mwh)
        balance = program.rows(np.zeros(len(price_per_mwh)), 0.0)
        program.add(balance, self.power, -1.0)
        self._solar = np.zeros((0, len(balance)), np.int64)
        site_balance = self._solar if self._sites is None else self._add_sites(self._sites, balance)
        cell_balance = np.vstack([site_balance, balance])[stays.site[self._stay], self._slot]  # No site is the last.
        program.add(cell_balance, self._charge, 1.0)
        program.add(cell_balance, self._discharge, -1.0)

    def _dearest_own_cost_per_mwh(self) -> float:
        """No less than what a MWh more for a car can cost or forgo, the grid aside."""
        per_kwh = self._terms.wear_cost + float(np.abs(self._stays.fee_per_kwh).max(initial=0))
        if self._sites is not None:
            sites = self._sites
            by_site = sites.import_fee_per_kwh.max(axis=1) + sites.demand_charge_per_kw.max(axis=1) / self._hours
            per_kwh += float(with_parents(sites, by_site).max())
        return per_kwh * _PER_MWH

    def _values_per_mwh(self) -> Floats:
        """By stay: what it earns on the energy that it stores. After the run, energy costs as on the last day."""
        stays, last_day = self._stays, slice(-math.ceil(24 / self._hours), None)
        later_per_mwh = np.full(len(stays.site), self._price_per_mwh[last_day].mean())
        if self._sites is not None:
            fees_per_kwh = with_parents(self._sites, self._sites.import_fee_per_kwh[:, last_day].mean(axis=1))
            later_per_mwh += np.append(fees_per_kwh, 0.0)[stays.site] * _PER_MWH
        return np.where(stays.has_market_value, later_per_mwh, stays.fee_per_kwh * _PER_MWH)

    def _add_cells(self) -> tuple[Ints, Ints]:
        """The columns of charging and discharging, and e' = e + Δ (η_ch c − d / η_dch)."""
        program, stays, stay, terms = self._program, self._stays, self._stay, self._terms
        value_per_mwh = self._values_per_mwh()[stay]
        may_discharge = stays.is_battery[stay] | (self._price_per_mwh[self._slot] > 0)
        refund_per_mwh = value_per_mwh / (terms.charge_efficiency * terms.discharge_efficiency)
        charge = program.columns(0.0, stays.max_charge_kw[stay], -value_per_mwh)
        most_kw = stays.max_discharge_kw[stay] * may_discharge
        discharge = program.columns(0.0, most_kw, refund_per_mwh + terms.wear_cost * _PER_MWH)
        energy = self._add_energies()
        is_first = self._slot == stays.first_slot[stay]
        carried_kwh = stays.arrival_kwh[stay] * is_first
        steps = program.rows(carried_kwh, carried_kwh)
        program.add(steps, energy, 1.0)
        program.add(steps[~is_first], energy[~is_first] - 1, -1.0)
        program.add(steps, charge, -self._hours * terms.charge_efficiency)
        program.add(steps, discharge, self._hours / terms.discharge_efficiency)
        return charge, discharge

    def _add_energies(self) -> Ints:
        """What is stored after each cell. At a site, whose limits are hard, targets give way at a penalty."""
        program, stays, stay = self._program, self._stays, self._stay
        slots_done = self._slot - stays.first_slot[stay] + 1
        full_kwh = self._hours * self._terms.charge_efficiency * stays.max_charge_kw[stay]
        floor_kwh = np.minimum(stays.minimum_kwh, stays.arrival_kwh)[stay]
        wanted_kwh = np.minimum(stays.minimum_kwh[stay], stays.arrival_kwh[stay] + slots_done * full_kwh)
        is_last = slots_done == stays.slots[stay]
        wanted_kwh[is_last] = np.maximum(wanted_kwh, stays.final_kwh[stay])[is_last]
        is_soft = (stays.site[stay] != NO_SITE) & (wanted_kwh > floor_kwh)
        energy = program.columns(np.where(is_soft, floor_kwh, wanted_kwh), stays.ceiling_kwh[stay])
        # A driver's target weighs more than a battery's last level, and than being slow to reach the minimum.
        weight = np.where(is_last & ~stays.is_battery[stay], 1.0, 0.5)[is_soft]
        missing = program.columns(0.0, np.inf, weight * self._penalty_per_mwh / self._hours)
        targets = program.rows(wanted_kwh[is_soft])
        program.add(targets, energy[is_soft], 1.0)
        program.add(targets, missing, 1.0)
        return energy

    def _add_sites(self, sites: Sites, balance: Ints) -> Ints:
        """S = Σ cars (c − d) + load − solar + Σ circuits S. Returns these rows, which still lack the cars."""
        program, stays = self._program, self._stays
        has_battery = np.isin(np.arange(len(sites)), stays.site[stays.is_battery])
        raised = Room.at(barring_exports(sites, has_battery[:, None] & (self._price_per_mwh <= 0))).sites
        net = program.columns(-raised.export_limit_kw, raised.import_limit_kw)
        self._solar = program.columns(0.0, sites.solar_kw)
        rows = program.rows(-sites.load_kw, -sites.load_kw)
        program.add(rows, net, -1.0)
        program.add(rows, self._solar, -1.0)
        program.add(np.vstack([rows, balance])[sites.parent], net, 1.0)
        # Where the load alone breaks a limit, the excess costs more than any car can gain from it.
        is_over = raised.import_limit_kw > sites.import_limit_kw
        self._charge_for(net[is_over], 10 * self._penalty_per_mwh, sites.import_limit_kw[is_over])
        has_fee = sites.import_fee_per_kwh > 0
        self._charge_for(net[has_fee], sites.import_fee_per_kwh[has_fee] * _PER_MWH, 0.0)
        self._add_demand_charges(sites, net)
        return rows

    def _charge_for(self, net: Ints, price_per_mwh: Floats | float, above_kw: Floats | float) -> None:
        """Put a price on the part of these powers that lies above a level."""
        program = self._program
        above = program.columns(np.zeros(len(net)), np.inf, price_per_mwh)
        rows = program.rows(np.zeros(len(net)) - above_kw)
        program.add(rows, above, 1.0)
        program.add(rows, net, -1.0)

    def _add_demand_charges(self, sites: Sites, net: Ints) -> None:
        program, charged = self._program, sites.demand_charge_per_kw.any(axis=1)
        cost_per_mwh = sites.demand_charge_per_kw[charged] * _PER_MWH / self._hours
        raised = program.columns(0.0, np.inf, cost_per_mwh)
        rows = program.rows(-sites.peak_so_far_kw[charged][:, sites.month])
        program.add(rows, raised[:, sites.month], 1.0)
        program.add(rows, net[charged], -1.0)

    def forbid_waste(self, values: Floats) -> bool:
        """Where a price is negative, the LP may burn energy by charging and discharging at once, as no battery can.

        Such a cell is held to the direction of its net power from now on. Returns whether there was one.
        """
        charge_kw, discharge_kw, terms = values[self._charge], values[self._discharge], self._terms
        loss = 1 / terms.discharge_efficiency - terms.charge_efficiency
        wastes = np.minimum(charge_kw, discharge_kw) * self._hours * loss > _WASTE_KWH
        if wastes.any():
            self._program.hold_at_zero(np.where(charge_kw >= discharge_kw, self._discharge, self._charge)[wastes])
        return bool(wastes.any())

    def orders(self, values: Floats) -> FleetOrders:
        """The solution, as the node carries it out."""
        cell_kw = np.maximum(values[self._charge], 0.0) - np.maximum(values[self._discharge], 0.0)
        cell_kw[np.abs(cell_kw) < 1e-9] = 0.0
        batteries = np.flatnonzero(self._stays.is_battery)
        return FleetOrders(cell_kw, self._first_cell, batteries, np.maximum(values[self._solar], 0.0))
