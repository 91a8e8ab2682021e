"""Cars and prices for the planners' tests, with the awkward cases far more often than life has them."""

from dataclasses import fields, replace

import numpy as np

from fleetbid_aggregator.planning import Cars, Problem, Sites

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
    return replace(problem, buy_price_per_mwh=buys, sell_price_per_mwh=sells, start=start)


def with_floors(problem, seed):
    """The problem with end values, cars under their minimum, and energy that is due before departure."""
    rng, cars = np.random.default_rng(seed), problem.cars
    count, full_kwh = len(cars), cars.slot_hours * cars.charge_efficiency * cars.max_charge_kw
    due_slots = np.minimum(cars.slots_left, rng.integers(1, 2 * problem.slots + 1))
    due_kwh = np.minimum(cars.ceiling_kwh * rng.choice([0, 0, 0.6, 1], count), cars.energy_kwh + due_slots * full_kwh)
    mean_per_kwh = problem.market_price_per_mwh.mean() / 1000
    cars = replace(
        cars,
        end_value_per_kwh=np.where(cars.slots_left > problem.slots, mean_per_kwh, cars.fee_per_kwh),
        minimum_kwh=cars.ceiling_kwh * rng.choice([0, 0, 0.3, 0.7], count),
        due_kwh=due_kwh,
        due_slots=due_slots,
    )
    return replace(problem, cars=cars)


def sites_of(slots, parent=(-1,), month=None, **tables):
    """Sites from lists, with a single value or row standing for all."""
    month = np.zeros(slots, int) if month is None else np.array(month)
    by_slot = {"import_limit_kw": np.inf, "export_limit_kw": np.inf, "load_kw": 0, "solar_kw": 0}
    defaults = dict.fromkeys(("import_fee_per_kwh", "demand_charge_per_kw", "peak_so_far_kw"), 0) | by_slot
    arrays = {}
    for name, values in (defaults | tables).items():
        columns = month.max() + 1 if name in ("demand_charge_per_kw", "peak_so_far_kw") else slots
        arrays[name] = np.broadcast_to(np.array(values, float), (len(parent), columns)).copy()
    names = np.array([f"site{number}" for number in range(len(parent))], dtype=object)
    return Sites(name=names, parent=np.array(parent), month=month, **arrays)


def random_site_problem(seed, kind, count, slots, site_count):
    """Every feature of a site, at random. The limits are drawn around one feasible plan, and often touch it."""
    rng = np.random.default_rng(seed)
    problem = with_floors(random_problem(seed, kind, count, slots), seed)
    is_battery = (problem.cars.slots_left >= slots) & (rng.random(count) < 0.2)
    site = np.where(is_battery, rng.integers(0, site_count, count), rng.integers(-1, site_count, count))
    problem = replace(problem, cars=replace(problem.cars, site=site, is_battery=is_battery))
    shuffled, shape = rng.permutation(site_count), (site_count, slots)
    parent = np.full(site_count, -1)
    for place in range(1, site_count):
        parent[shuffled[place]] = rng.choice([-1, shuffled[rng.integers(place)]])

    def at_some_sites(values):
        return values * (rng.random((site_count, 1)) < 0.6)

    sites = sites_of(
        slots,
        parent,
        month=(np.arange(slots) > rng.integers(2 * slots)).astype(int),
        load_kw=at_some_sites(rng.uniform(-2, 20, shape)),
        solar_kw=at_some_sites(np.maximum(rng.normal(5, 30, shape), 0)),
        import_fee_per_kwh=at_some_sites(rng.choice([0, 0.01, 0.08], shape)),
        demand_charge_per_kw=at_some_sites(rng.choice([0.02, 0.5, 15], (site_count, 1))),
        peak_so_far_kw=at_some_sites(rng.uniform(0, 60, (site_count, 1))),
    )
    power_kw = sites.with_circuits(sites.sum_by_site(site, _steady_kw(problem)) + sites.load_kw)
    slack_kw = rng.choice([0, 0, 0.001, 5, 30, np.inf], (2, site_count, 1))
    import_kw = np.maximum(power_kw, 0)
    import_kw = np.where(rng.random((site_count, 1)) < 0.5, import_kw, import_kw.max(axis=1, keepdims=True))
    export_kw = np.maximum(-sites.with_circuits(sites.load_kw), 0)
    sites = replace(sites, import_limit_kw=import_kw + slack_kw[0], export_limit_kw=export_kw + slack_kw[1])
    return replace(problem, sites=sites)


def _steady_kw(problem):
    """By car and slot, the most even charging that keeps the floors."""
    cars, wanted_kwh = problem.cars, problem.wanted_energy_kwh
    energy_kwh, power_kw = cars.energy_kwh.copy(), np.zeros_like(wanted_kwh)
    for slot in range(problem.slots):
        slots_to_go = np.minimum(np.arange(1, problem.slots - slot + 1), np.maximum(cars.slots_left - slot, 1)[:, None])
        step_kwh = ((wanted_kwh[:, slot:] - energy_kwh[:, None]) / slots_to_go).max(axis=1, initial=0)
        power_kw[:, slot] = step_kwh / (cars.slot_hours * cars.charge_efficiency)
        energy_kwh += step_kwh
    return power_kw


def rescaled(problem, power=1.0, money=1.0):
    """The same problem for larger or smaller machines, and in another currency."""

    def scaled(owner):
        changes = {}
        for name in (field.name for field in fields(owner) if getattr(owner, field.name) is not None):
            if "_per_" in name:
                changes[name] = getattr(owner, name) * money
            elif name.endswith(("_kw", "_kwh")):
                changes[name] = getattr(owner, name) * power
        return replace(owner, **changes)

    return replace(scaled(problem), cars=scaled(problem.cars), sites=problem.sites and scaled(problem.sites))


ODDITIES = ("plain", "tiny", "huge", "yen", "cheap", "overload", "spike", "big building", "twins", "no sites")


def odd_site_problem(seed, oddity, longest=48):
    """A random problem with sites, in which something is out of all proportion."""
    rng = np.random.default_rng([seed, 1])
    count, slots = rng.choice([0, 1, 3, 12, 12, 40]), rng.choice([1, 2, 7, 16, 25, longest])
    problem = random_site_problem(seed, rng.choice(PRICE_KINDS), count, slots, rng.integers(1, 6))
    cars, sites = problem.cars, problem.sites
    match oddity:
        case "tiny" | "huge":
            return rescaled(problem, power=0.01 if oddity == "tiny" else 300)
        case "yen" | "cheap":
            return rescaled(problem, money=2e4 if oddity == "yen" else 1e-3)
        case "overload":
            price = rng.choice([-1e4, 1e4, 1e6])
            return quoted(problem, price, price - rng.choice([0, 10]))
        case "spike":
            prices = problem.market_price_per_mwh * np.where(rng.random(slots) < 0.2, 1000, 1)
            return replace(problem_of(cars, prices), sites=sites)
        case "big building":
            load_kw = 5e4 * (np.arange(len(sites)) == 0)[:, None] * np.ones(slots)
            limit_kw = sites.import_limit_kw + sites.with_circuits(load_kw)
            return replace(problem, sites=replace(sites, load_kw=sites.load_kw + load_kw, import_limit_kw=limit_kw))
        case "twins":
            rows = {name: np.repeat(each, 3) for name, each in vars(cars).items() if isinstance(each, np.ndarray)}
            twins = replace(cars, **{name: rows[name] for name in rows.keys() - {"max_charge_now_kw"}})
            return replace(problem, cars=twins, sites=rescaled(problem, power=3).sites)
        case "no sites":
            cars = replace(with_floors(random_problem(seed, "daily", count + 1, slots), seed).cars)
            return rescaled(replace(problem, cars=cars, sites=None), rng.choice([0.01, 300]), rng.choice([1e-3, 2e4]))
    return problem
