"""Runs of one aggregator with sites, small or at random."""

from dataclasses import replace

import numpy as np

from fleetbid_aggregator.sites.site import Site
from fleetbid_aggregator.terms import Terms
from tests.aggregator.driving import driving, sessions_of, table, totals

LOSSLESS = Terms(charge_efficiency=1.0, discharge_efficiency=1.0, owns_cars=True)


def car(kwh, departure, site="yard", **rest):
    """A 10 kW car that needs `kwh`, as `sessions_of` takes it."""
    return {"arrival_soc": 0.9 - kwh / 100, "departure": departure, "site": site, **rest}


def sited(*cars):
    sessions = sessions_of(*cars) if cars else sessions_of(car(1, 1))[:0]
    return replace(sessions, site=np.array([each["site"] for each in cars], dtype=object))


class Books:
    def __init__(self, folder, powers_kw):
        self.powers_kw, self.totals = np.array(powers_kw), totals(folder)
        self.ledger, self.sessions = table(folder, "ledger.csv"), table(folder, "sessions.csv")
        self._folder, self._schedule = folder, table(folder, "schedule.csv")

    def site(self, column, name="yard"):
        sites = table(self._folder, "sites.csv")
        return np.array(sites[column])[np.array(sites["site"]) == name]

    def car_kw(self, number):
        power_kw = np.zeros(len(self.powers_kw))
        for session_id, slot, kw in zip(*self._schedule.values(), strict=True):
            if session_id == f"car{number}":
                power_kw[int(slot)] = kw
        return power_kw


def books_of(folder, sites, cars, prices, *, greedy=False, terms=LOSSLESS, **settings):
    with driving(folder, sited(*cars), prices, sites=tuple(sites), terms=terms, **settings) as driver:
        return Books(folder, driver.finish(greedy=greedy))


def random_sites(rng, slots, count=3):
    """Every key at random. Limits are tight, and the load alone sometimes breaks them."""

    def often(value, otherwise=0.0):
        return value if rng.random() < 0.5 else otherwise

    sites = []
    for row in range(count):
        battery_kwh = often(often(rng.uniform(5, 40)))
        sites.append(
            Site(
                f"site{row}",
                parent=often(f"site{rng.integers(row)}", None) if row else None,
                import_limit_kw=rng.choice([0, 7, 12, 20, 30, np.inf]),
                export_limit_kw=often(rng.choice([0.0, 4.0]), None),
                load_kw=often(rng.uniform(0, 14, slots)),
                solar_kw=often(np.maximum(rng.normal(3, 12, slots), 0)),
                load_forecast_kw=often(often(rng.uniform(0, 14, slots), None), None),
                solar_forecast_kw=often(often(rng.uniform(0, 14, slots), None), None),
                battery_kwh=battery_kwh,
                battery_kw=battery_kwh * rng.choice([0.2, 1]),
                import_fee_per_kwh=often(rng.choice([0, 0.05], slots)),
                demand_charge_per_kw=often(10.0),
                peak_so_far_kw=often(5.0),
            )
        )
    return sites


def random_cars(rng, sites, slots, count):
    cars = []
    for _ in range(count):
        arrival = int(rng.integers(slots - 1))
        departure = arrival + int(rng.integers(1, slots))
        cars.append(
            car(
                rng.uniform(-5, 60),
                departure,
                rng.choice([site.name for site in sites] + [""]),
                arrival=arrival,
                actual_departure=max(departure + rng.choice([0, 0, 0, -3, 2]), arrival),
                min_soc=rng.choice([0, 0.2, 0.6, 0.95]),
                max_charge_kw=rng.choice([0, 3.7, 11, 11, 22]),
                max_discharge_kw=rng.choice([0, 11]),
            )
        )
    return cars
