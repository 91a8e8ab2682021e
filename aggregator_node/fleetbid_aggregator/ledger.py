"""An aggregator's books: what each slot earned, and how each charging session ended."""

import math
from typing import Any

import numpy as np

from fleetbid_aggregator.fleet import Earnings, PluggedIn
from fleetbid_aggregator.sessions import Sessions
from fleetbid_common.arrays import Floats
from fleetbid_common.clock import Clock
from fleetbid_common.market import Settlement
from fleetbid_common.output import Columns

_ENTRIES = ("charging_income", "penalty_income", "grid_cost", "trade_cost", "wear_cost", "profit", "network_cost")
_SERVED_KWH = 1e-6


class Ledger:
    def __init__(self, sessions: Sessions, clock: Clock) -> None:
        self._sessions, self._clock = sessions, clock
        self._entries = np.zeros((clock.slots, len(_ENTRIES)))
        self._final_kwh = sessions.capacity_kwh * sessions.arrival_soc
        self.shortfall_kwh = np.zeros(len(sessions))
        self._market_price_per_mwh = np.zeros(clock.slots)
        self._bill = np.zeros(len(sessions))
        self._gone = 0

    def book_slot(
        self, slot: int, earnings: Earnings, power_kw: float, settlement: Settlement, market_price_per_mwh: float
    ) -> None:
        self._market_price_per_mwh[slot] = market_price_per_mwh
        mwh_per_kw = self._clock.slot_hours / 1000
        grid_kw = power_kw - settlement.trade_kw
        grid_price = settlement.buy_price_per_mwh if grid_kw > 0 else settlement.sell_price_per_mwh
        grid_cost = grid_kw * mwh_per_kw * grid_price
        trade_cost = settlement.trade_kw * mwh_per_kw * settlement.trade_price_per_mwh
        income = (earnings.charging_income, earnings.penalty_income)
        costs = (grid_cost, trade_cost, earnings.wear_cost)
        profit = sum(income) - sum(costs) - earnings.network_cost
        self._entries[slot] = (*income, *costs, profit, earnings.network_cost)

    def book_staying(self, cars: PluggedIn) -> None:
        """Cars still plugged in at the end of the run count no shortfall."""
        self._final_kwh[cars.number] = cars.energy_kwh
        self._bill[cars.number] = cars.bill

    def book_leaving(self, cars: PluggedIn) -> None:
        self.book_staying(cars)
        missing_kwh = cars.required_kwh - cars.energy_kwh
        self.shortfall_kwh[cars.number] = np.where(missing_kwh > _SERVED_KWH, missing_kwh, 0.0)
        self._gone += len(cars.number)

    def slot_columns(self) -> Columns:
        clock = self._clock
        return {
            "slot": np.arange(clock.slots),
            "time": clock.labels(),
            **dict(zip(_ENTRIES, self._entries.T, strict=True)),
        }

    def session_columns(self) -> Columns:
        return {
            **self._sessions.plain_columns(self._clock.timezone),
            "final_soc": self._final_kwh / self._sessions.capacity_kwh,
            "shortfall_kwh": self.shortfall_kwh,
            "bill": self._bill,
        }

    def lacking(self, owed_kwh: Floats, charge_efficiency: float) -> dict[str, float]:
        """What the shortfalls and `owed_kwh` would take at the meter, and cost at the last day's mean price.

        Modes that leave different amounts undone can be compared once each is charged this.
        """
        stored_kwh = self.shortfall_kwh.sum() + owed_kwh[owed_kwh > _SERVED_KWH].sum()
        lacking_kwh = float(stored_kwh) / charge_efficiency
        price_per_mwh = float(self._market_price_per_mwh[-math.ceil(24 / self._clock.slot_hours) :].mean())
        return {
            "lacking_kwh": lacking_kwh,
            "last_day_price_per_mwh": price_per_mwh,
            "lacking_cost": lacking_kwh * price_per_mwh / 1000,
        }

    def totals(self) -> dict[str, Any]:
        return {
            **dict(zip(_ENTRIES, self._entries.sum(axis=0).tolist(), strict=True)),
            "sessions": len(self._sessions),
            "sessions_short": int(np.count_nonzero(self.shortfall_kwh)),
            "sessions_still_plugged_in": len(self._sessions) - self._gone,
            "shortfall_kwh": float(self.shortfall_kwh.sum()),
        }
