"""Works a run out again from its own files, with none of the product's code."""

import numpy as np
import pandas as pd
import pytest

EFFICIENCY = 0.9


def replay(result, *, wear_cost=0.0):
    """For a run with a schedule, on the default contract."""
    summary = result.summary
    market = pd.read_csv(result.folder / "market.csv")
    hours, slots = summary["slot_minutes"] / 60, summary["slots"]
    _check_market(market, pd.read_csv(result.folder / "grid.csv"), summary, hours)
    shortfall_kwh = 0.0
    for name, profit in summary["profit_by_aggregator"].items():
        folder, rows = result.folder / "aggregators" / name, market[market.aggregator == name]
        cars = _cars(pd.read_csv(folder / "sessions.csv", dtype={"session_id": str}), summary)
        schedule = pd.read_csv(folder / "schedule.csv", dtype={"session_id": str})
        power_kw = np.zeros((len(cars), slots))
        power_kw[cars.index.get_indexer(schedule.session_id), schedule.slot.astype(int)] = schedule.power_kw
        stored_kwh = hours * np.where(power_kw > 0, EFFICIENCY * power_kw, power_kw / EFFICIENCY)
        _check_cars(cars, power_kw, stored_kwh, hours)
        assert not (power_kw[:, rows.market_price.to_numpy() <= 0] < 0).any()
        np.testing.assert_allclose(power_kw.sum(axis=0), rows.power_kw, atol=1e-6 * len(cars) + 1e-5)
        books = _books(cars, rows, stored_kwh, hours)
        books["wear_cost"] = wear_cost * hours * np.maximum(-power_kw, 0).sum(axis=0)
        books["profit"] = sum(-values if "cost" in key else values for key, values in books.items())
        ledger = pd.read_csv(folder / "ledger.csv")
        for key, values in books.items():
            np.testing.assert_allclose(ledger[key], values, atol=1e-3, err_msg=f"{name}: {key}")
        assert cars.bill.sum() == pytest.approx((ledger.charging_income + ledger.penalty_income).sum(), abs=0.005)
        assert ledger.profit.sum() == pytest.approx(profit, abs=1e-3)
        shortfall_kwh += cars.shortfall_kwh.sum()
    assert summary["profit"] == pytest.approx(sum(summary["profit_by_aggregator"].values()), abs=1e-4)
    assert summary["shortfall_kwh"] == pytest.approx(shortfall_kwh, abs=1e-3)


def _check_market(market, grid, summary, hours):
    by_slot = market.groupby("slot")
    assert list(by_slot.groups) == list(range(summary["slots"]))
    np.testing.assert_allclose(by_slot.trade_kw.sum(), 0, atol=1e-4)
    np.testing.assert_allclose(by_slot.power_kw.sum() / 1000, grid.fleet_mw, atol=1e-5)
    assert market.trade_kw.between(market.power_kw.clip(upper=0) - 1e-5, market.power_kw.clip(lower=0) + 1e-5).all()
    np.testing.assert_allclose(market.buy_price - market.sell_price, 0.2 * market.market_price.abs(), atol=1e-5)
    if summary["mode"] != "central":
        assert (market.trade_price <= market.buy_price + 1e-6)[market.trade_kw > 0].all()
        assert (market.trade_price >= market.sell_price - 1e-6)[market.trade_kw < 0].all()
    if summary["mode"] in ("greedy", "plan", "no-trade"):
        assert not market.trade_kw.any()
    figures = {
        "energy_mwh": market.power_kw.sum() * hours / 1000,
        "traded_mwh": market.trade_kw.clip(lower=0).sum() * hours / 1000,
        "peak_mw": by_slot.power_kw.sum().max() / 1000,
        "overload_mwh": grid.overload_mw.sum() * hours,
        "unsettled_slots": (~by_slot.settled.first()).sum(),
        "mean_rounds": market.rounds.mean(),
        "max_rounds": market.rounds.max(),
    }
    assert {key: summary[key] for key in figures} == pytest.approx(figures, abs=1e-4)


def check_money(market):
    """In every slot the trade payments less their adders balance, and no trade is worse than the grid's price."""
    trades = market[market.trade_kw != 0]
    payments = trades.trade_kw * (trades.trade_price - (trades.buy_price - trades.market_price)) / 1000
    assert len(trades)
    np.testing.assert_allclose(payments.groupby(trades.slot).sum(), 0, atol=1e-5)
    assert trades.trade_price.where(trades.trade_kw > 0, -np.inf).le(trades.buy_price + 2e-6).all()
    assert trades.trade_price.where(trades.trade_kw < 0, np.inf).ge(trades.sell_price - 2e-6).all()


def _cars(sessions, summary):
    def in_slots(column):
        since = pd.to_datetime(sessions[column], utc=True) - pd.Timestamp(summary["start"])
        return since.dt.total_seconds().to_numpy() / 60 / summary["slot_minutes"]

    stay_hours = (in_slots("departure") - in_slots("arrival")) * summary["slot_minutes"] / 60
    return sessions.assign(
        arrives=np.ceil(in_slots("arrival")),
        due=np.floor(in_slots("departure")),
        leaves=np.floor(in_slots("actual_departure" if "actual_departure" in sessions else "departure")),
        fee=np.where(sessions.max_discharge_kw > 0, 0.08, 0.10) - 0.015 * np.minimum(stay_hours / 6, 1),
    ).set_index("session_id")


def _column(cars, name):
    return cars[name].to_numpy(float)[:, None]


def _check_cars(cars, power_kw, stored_kwh, hours):
    slot, capacity_kwh = np.arange(power_kw.shape[1]), _column(cars, "capacity_kwh")
    planned = (slot >= _column(cars, "arrives")) & (slot < np.minimum(_column(cars, "due"), _column(cars, "leaves")))
    assert (power_kw <= planned * _column(cars, "max_charge_kw") + 1e-5).all()
    assert (-power_kw <= planned * _column(cars, "max_discharge_kw") + 1e-5).all()
    first_kwh, required_kwh = capacity_kwh * _column(cars, "arrival_soc"), capacity_kwh * _column(cars, "required_soc")
    least_kwh = capacity_kwh * np.nan_to_num(_column(cars, "min_soc")) if "min_soc" in cars else 0
    energy_kwh = first_kwh + stored_kwh.cumsum(axis=1)
    assert (energy_kwh <= np.maximum(required_kwh, first_kwh) + 1e-3).all()
    assert (energy_kwh >= np.minimum(least_kwh, energy_kwh - stored_kwh) - 1e-3).all()
    final_kwh, required_kwh, gone = energy_kwh[:, -1], required_kwh[:, 0], (cars.leaves <= len(slot)).to_numpy()
    np.testing.assert_allclose((cars.final_soc * cars.capacity_kwh).astype(float), final_kwh, atol=1e-3)
    np.testing.assert_allclose(
        cars.shortfall_kwh.astype(float), gone * np.maximum(required_kwh - final_kwh, 0), atol=1e-3
    )
    reachable_kwh = first_kwh[:, 0] + (cars.due - cars.arrives).clip(lower=0) * hours * EFFICIENCY * cars.max_charge_kw
    stayed = gone & (cars.leaves >= cars.due)
    assert (final_kwh >= np.minimum(required_kwh, reachable_kwh) - 1e-3)[stayed].all()


def _books(cars, rows, stored_kwh, hours):
    slot = np.arange(stored_kwh.shape[1])
    late = (slot >= np.maximum(_column(cars, "due"), _column(cars, "arrives"))) & (slot < _column(cars, "leaves"))
    grid_kw = rows.power_kw - rows.trade_kw
    return {
        "charging_income": cars.fee.to_numpy(float) @ stored_kwh / EFFICIENCY,
        "penalty_income": (cars.fee * cars.max_charge_kw).to_numpy(float) @ late * hours,
        "grid_cost": (grid_kw * rows.buy_price.where(grid_kw > 0, rows.sell_price)).to_numpy() * hours / 1000,
        "trade_cost": (rows.trade_kw * rows.trade_price.fillna(0)).to_numpy() * hours / 1000,
    }


def files_of(folder):
    """Every file's bytes, timings aside."""
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    for name in [name for name in files if name.endswith("summary.json")]:
        files[name] = b"".join(line for line in files[name].splitlines(keepends=True) if b'"seconds"' not in line)
    return files
