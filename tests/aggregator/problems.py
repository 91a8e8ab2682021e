"""Cars and prices for the planners' tests, with the awkward cases far more often than life has them."""

from dataclasses import replace

import numpy as np

from fleetbid_aggregator.planning import Cars, Problem

PRICE_KINDS = ("daily", "hourly", "flat", "wild", "around zero", "above the fees")


def cars_of(*, slot_hours=1.0, charge_efficiency=1.0, discharge_efficiency=1.0, wear_cost_per_kwh=0.0, **columns):
    """Cars from lists, with a single value standing for all cars."""
    columns = {
        "floor_kwh": 0,
        "ceiling_kwh": columns["target_kwh"],
        "max_discharge_kw": 0,
        "fee_per_kwh": 0.1,
    } | columns
    arrays = dict(zip(columns, np.broadcast_arrays(*map(np.atleast_1d, columns.values())), strict=True))
    arrays = {name: values.astype(np.int64 if name == "slots_left" else float) for name, values in arrays.items()}
    return Cars(
        session_id=np.array([f"car{number}" for number in range(len(arrays["slots_left"]))], dtype=object),
        slot_hours=slot_hours,
        charge_efficiency=charge_efficiency,
        discharge_efficiency=discharge_efficiency,
        wear_cost_per_kwh=wear_cost_per_kwh,
        **arrays,
    )


def problem_of(cars, prices, sell_ratio=0.8):
    market = np.array(prices, dtype=float)
    return Problem(cars, market, market.copy(), market - (1 - sell_ratio) * np.abs(market))


def random_cars(rng, count, slots):
    hours = rng.choice([0.25, 0.25, 1 / 12, 1.0])
    charge_efficiency, discharge_efficiency = [(0.9, 0.9), (0.9, 0.9), (1.0, 1.0), (0.95, 0.7)][rng.integers(4)]
    capacity, charge_kw = rng.choice([24.0, 60.0, 85.0], count), rng.choice([0.0, 3.3, 6.6, 22.0, 22.0, 150.0], count)
    required, minimum = capacity * rng.choice([0.5, 0.9, 1.0], count), capacity * rng.choice([0, 0, 0.2, 0.5], count)
    on_arrival = np.where(rng.random(count) < 0.2, required, capacity * rng.random(count))
    ceiling = np.maximum(required, on_arrival)
    energy = np.where(rng.random(count) < 0.7, on_arrival, ceiling * rng.choice([0, 0.5, 0.99, 1], count))
    slots_left = np.sort(rng.integers(1, 2 * slots + 1, count))
    return cars_of(
        energy_kwh=energy,
        floor_kwh=np.minimum(minimum, energy),
        ceiling_kwh=ceiling,
        target_kwh=np.minimum(required, energy + slots_left * hours * charge_efficiency * charge_kw),
        slots_left=slots_left,
        max_charge_kw=charge_kw,
        max_discharge_kw=rng.choice([3.3, 22.0], count) * (rng.random(count) < rng.choice([0, 0.8, 0.8, 1])),
        fee_per_kwh=rng.choice([0.0, 0.03, 0.065, 0.08, 0.1], count),
        slot_hours=hours,
        charge_efficiency=charge_efficiency,
        discharge_efficiency=discharge_efficiency,
        wear_cost_per_kwh=rng.choice([0, 0, 0.002, 0.03]),
    )


def random_prices(rng, kind, slots):
    day = 32 + 15 * np.sin(rng.uniform(0, 7) + np.arange(slots) * 2 * np.pi / min(slots, 96)) + rng.normal(0, 2, slots)
    return {
        "daily": day,
        "hourly": day.round()[np.arange(slots) // 4 * 4],
        "flat": np.full(slots, rng.choice([-20.0, 0.0, 30.0, 80.0])),
        "wild": rng.normal(30, 60, slots) * rng.choice([1, 1, 1, 100], slots),
        "around zero": rng.choice([-10.0, 0.0, 0.0, 5.0, 10.0], slots),
        "above the fees": 3 * day,
    }[kind]


def random_problem(seed, kind, count, slots):
    rng = np.random.default_rng(seed)
    return problem_of(
        random_cars(rng, count, slots), random_prices(rng, kind, slots), rng.choice([0.8, 0.8, 0.5, 0, 1])
    )


def exporting_problem(count, slots):
    """Two-way cars at prices that make them feed each other, so that the plan is a mix of many passes."""
    rng = np.random.default_rng(0)
    cars = replace(random_cars(rng, count, slots), max_discharge_kw=np.full(count, 22.0), wear_cost_per_kwh=0.0)
    return problem_of(cars, np.linspace(120, 40, slots), sell_ratio=0.3)


def quoted(problem, buy, sell, start=None):
    """The problem with other prices in the current slot."""
    buys, sells = np.r_[buy, problem.buy_price_per_mwh[1:]], np.r_[sell, problem.sell_price_per_mwh[1:]]
    return Problem(problem.cars, problem.market_price_per_mwh, buys, sells, start)
