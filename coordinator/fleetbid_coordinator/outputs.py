"""The coordinator's files: market.csv and coordinator.json."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fleetbid_common.market import COORDINATOR, Commitment
from fleetbid_common.node import clock_facts
from fleetbid_common.output import write_csv, write_json
from fleetbid_coordinator.rules import Market
from fleetbid_coordinator.settlement import Decision

_PRICES = ("market", "buy", "sell", "trade")


class MarketOutputs:
    """Figures by slot and aggregator. An absent one's power is unknown, and NaN, until it has caught up."""

    def __init__(self, market: Market, decisions: Iterable[Decision]) -> None:
        self._market = market
        figures, self._slots = [], []
        for decision in decisions:
            figures.append(np.array([_figures(each, decision) for each in decision.commitments], dtype=np.float64))
            self._slots.append(decision._replace(commitments=(), memory=None))
        self.power_kw, self._trade_kw, *self._prices = np.moveaxis(np.array(figures), 2, 0)
        self.absent = np.isnan(self.power_kw)

    def write(self, folder: Path) -> dict[str, Any]:
        """Returns the content of coordinator.json."""
        write_csv(folder / "market.csv", self.columns())
        facts = self._facts()
        write_json(folder / "coordinator.json", facts)
        return facts

    def columns(self) -> dict[str, Any]:
        """Of market.csv."""
        clock, names = self._market.clock, np.array([name for name, _ in self._market.participants], dtype=object)

        def by_slot(field: str, kind: type) -> Any:
            return np.repeat(np.array([getattr(slot, field) for slot in self._slots], dtype=kind), len(names))

        return {
            "slot": np.repeat(np.arange(clock.slots), len(names)),
            "time": np.repeat(clock.labels(), len(names)),
            "aggregator": np.tile(names, clock.slots),
            "power_kw": self.power_kw.ravel(),
            "trade_kw": self._trade_kw.ravel(),
            **{f"{of}_price": each.ravel() for of, each in zip(_PRICES, self._prices, strict=True)},
            "rounds": by_slot("rounds", int),
            "settled": by_slot("settled", bool),
            "gap": by_slot("gap", float),
            "absent": self.absent.ravel(),
        }

    def _facts(self) -> dict[str, Any]:
        market, rounds = self._market, [slot.rounds for slot in self._slots]
        load_mw = np.nansum(self.power_kw, axis=1) / 1000
        return {
            "party": COORDINATOR,
            "mode": market.rules.mode,
            **clock_facts(market.clock),
            "aggregators": [each._asdict() for each in market.participants],
            "energy_mwh": float(load_mw.sum()) * market.clock.slot_hours,
            "traded_mwh": float(np.maximum(self._trade_kw, 0).sum()) / 1000 * market.clock.slot_hours,
            "peak_mw": float(load_mw.max()),
            "unsettled_slots": sum(not slot.settled for slot in self._slots),
            "mean_rounds": sum(rounds) / len(rounds),
            "max_rounds": max(rounds),
            "absent_slots": int(self.absent.any(axis=1).sum()),
            "notes": [f"Slot {number}: {slot.note}" for number, slot in enumerate(self._slots) if slot.note],
        }


def _figures(commitment: Commitment, decision: Decision) -> tuple[float | None, ...]:
    buy, sell, trade_kw, own_price = commitment.settlement
    trade_price = own_price if trade_kw else decision.trade_price_per_mwh
    return commitment.power_kw, trade_kw, commitment.outlook.market_prices_per_mwh[0], buy, sell, trade_price
