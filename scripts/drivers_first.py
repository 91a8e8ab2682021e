"""Replay charging logs behind limits from loose to tight: does planning strand drivers, and what does it save?

fleetbid runs beside least laxity first, equal shares and a linear program that knows the future. Those three use none
of its code. Every case is a site of one aggregator, so one run plans them all.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

import fleetbid
from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.series.read import read_prices
from fleetbid.importers.sessions.read import LogOptions, read_sessions
from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.clock import utc_offsets_s, zone

LOGS = {
    "acn_office.json": "America/Los_Angeles",
    "boulder.csv": "America/Denver",
    "dundee_2018.csv": "Europe/London",
    "norway_apartments.csv": "Europe/Oslo",
    "workplace.csv": "America/New_York",
}
LIMITS = (1.0, 0.7, 0.5, 0.35, 0.25)
"""As shares of the peak that a case's cars reach with no limit."""
SLOT_HOURS = 0.25
DAY = round(24 / SLOT_HOURS)
WEEK = 7 * DAY
ARRIVAL_SLOTS = 2 * WEEK
SLOTS = ARRIVAL_SLOTS + 2 * DAY
MOST_LOSS = 0.005
LEAST_SHARE_OF_SAVING = 0.85
_FIRST_MONDAY = 4 * DAY
"""Of 1970."""


@dataclass(frozen=True)
class Stays:
    """Charging sessions, with their times in slots from a Monday's local midnight."""

    arrival: Ints
    stated_departure: Ints
    actual_departure: Ints
    need_kwh: Floats
    charger_kw: Floats

    def __getitem__(self, rows: np.ndarray) -> "Stays":
        return Stays(*[column[rows] for column in vars(self).values()])

    @property
    def end(self) -> Ints:
        """The first slot in which a car can no longer charge."""
        return np.minimum(self.stated_departure, self.actual_departure)

    def earlier(self, slots: Ints | int) -> "Stays":
        """Moved back in time. A stay that would outlast the replay ends with it."""
        times = ("arrival", "stated_departure", "actual_departure")
        return replace(self, **{name: np.minimum(getattr(self, name) - slots, SLOTS) for name in times})


@dataclass(frozen=True)
class Case:
    """Cars behind a limit."""

    name: str
    stays: Stays
    limit_kw: float


def read_log(path: Path, timezone: str) -> Stays:
    """Leaves out the sessions that hold no whole slot."""
    options = LogOptions()
    log = read_sessions([path], options, timezone).sessions
    offset_s = utc_offsets_s(log.arrival_s, timezone)

    def in_slots(times_s: Ints, rounded: np.ufunc) -> Ints:
        return rounded((times_s + offset_s) / (3600 * SLOT_HOURS)).astype(np.int64) - _FIRST_MONDAY

    stays = Stays(
        in_slots(log.arrival_s, np.ceil),
        in_slots(log.departure_s, np.floor),
        in_slots(log.actual_departure_s, np.floor),
        log.capacity_kwh * (log.required_soc - log.arrival_soc) / options.efficiency,
        log.max_charge_kw,
    )
    return stays[stays.end > stays.arrival]


def fortnight(stays: Stays, rank: int) -> Stays:
    """The busiest two weeks of a log as they were, or with `rank` 1 the busiest two of the rest, and so on."""
    week = stays.arrival // WEEK
    first = max(np.unique(week), key=lambda first: np.isin(week, [first, first + 1]).sum())
    is_within = np.isin(week, [first, first + 1])
    if rank and not is_within.all():
        return fortnight(stays[~is_within], rank - 1)
    return stays[is_within].earlier(first * WEEK)


def folded(stays: Stays) -> Stays:
    """A busier site: all of a log's fortnights laid over each other, so that weekdays and times of day are kept."""
    return stays.earlier(stays.arrival // ARRIVAL_SLOTS * ARRIVAL_SLOTS)


def cases_of(name: str, stays: Stays, limits: tuple[float, ...] = LIMITS) -> list[Case]:
    """One for each limit."""
    peak_kw = replay(Case(name, stays, np.inf), equal_shares).max()
    return [Case(f"{name}, {share:.0%}", stays, share * peak_kw) for share in limits]


def real_cases(folder: Path, rank: int) -> Iterator[Case]:
    """Each log as it was, and folded if it is longer than the replay."""
    for file, timezone in LOGS.items():
        stays, name = read_log(folder / file, timezone), Path(file).stem
        yield from cases_of(name, fortnight(stays, rank))
        if np.ptp(stays.arrival) > ARRIVAL_SLOTS:
            yield from cases_of(f"{name} folded", folded(stays))


def least_laxity_first(wanted_kw: Floats, laxity: Floats, limit_kw: float) -> Floats:
    """Full power for the cars that can wait least, as far as the limit goes."""
    order, power_kw = np.argsort(laxity, kind="stable"), np.empty(len(wanted_kw))
    power_kw[order] = np.diff(np.minimum(np.cumsum(wanted_kw[order]), limit_kw), prepend=0.0)
    return power_kw


def equal_shares(wanted_kw: Floats, _laxity: Floats, limit_kw: float) -> Floats:
    """The same for all, but for those that want less."""
    rising_kw = np.sort(wanted_kw)
    shares_kw = (limit_kw - (np.cumsum(rising_kw) - rising_kw)) / np.arange(len(rising_kw), 0, -1)
    return np.minimum(wanted_kw, shares_kw.max(initial=0.0))


def replay(case: Case, rule: Callable[[Floats, Floats, float], Floats]) -> Floats:
    """The site's power in each slot, under a rule that knows no prices."""
    stays, site_kw = case.stays, np.zeros(SLOTS)
    left_kwh, end = stays.need_kwh.copy(), stays.end
    for slot in range(stays.arrival.min(), end.max()):
        here = np.flatnonzero((stays.arrival <= slot) & (slot < end))
        left_kw, charger_kw = left_kwh[here] / SLOT_HOURS, stays.charger_kw[here]
        laxity = stays.stated_departure[here] - slot - left_kw / charger_kw
        power_kw = rule(np.minimum(left_kw, charger_kw), laxity, case.limit_kw)
        left_kwh[here] -= SLOT_HOURS * power_kw
        site_kw[slot] = power_kw.sum()
    return site_kw


def knowing_the_future(case: Case, prices_per_mwh: Floats) -> Floats:
    """The site's power in each slot, in the cheapest of the schedules that deliver the most."""
    stays, slots = case.stays, np.arange(SLOTS)
    car, slot = np.nonzero((stays.arrival[:, None] <= slots) & (slots < stays.end[:, None]))
    ones, columns = np.ones(len(car)), np.arange(len(car))
    by_car = sparse.coo_array((ones, (car, columns)), (len(stays.arrival), len(car)))
    by_slot = sparse.coo_array((ones, (slot, columns)), (SLOTS, len(car)))
    most = np.concatenate([stays.need_kwh / SLOT_HOURS, np.full(SLOTS, case.limit_kw)])
    # One more kWh for a car takes one more kWh in one slot, so a reward over every price puts delivery first.
    costs = prices_per_mwh[slot] - prices_per_mwh.max() - 1
    bounds = np.column_stack([0 * ones, stays.charger_kw[car]])
    return by_slot @ linprog(costs, sparse.vstack([by_car, by_slot]), most, bounds=bounds).x


def planned(cases: list[Case], prices_per_mwh: Floats) -> list[Floats]:
    """Each site's power in each slot, in a run with fleetbid's default settings."""
    times = pd.date_range("2024-01-01", periods=SLOTS + 1, freq=pd.Timedelta(hours=SLOT_HOURS), tz="UTC")
    last = max(int(case.stays.end.max()) for case in cases)
    with tempfile.TemporaryDirectory() as scratch:
        log, prices = Path(scratch, "log.csv"), Path(scratch, "prices.csv")
        pd.concat(_as_log(case, times) for case in cases).to_csv(log, index=False)
        pd.DataFrame({"time": times[:-1], "node": "all", "price": prices_per_mwh}).to_csv(prices, index=False)
        sites = [{"name": case.name, "import_limit_kw": case.limit_kw} for case in cases]
        scenario = fleetbid.Scenario(
            market={"start": "2024-01-01", "timezone": "UTC", "hours": last * SLOT_HOURS, "tail_hours": 0},
            prices={"day_ahead": str(prices)},
            grid={"case": "none"},
            aggregators=[{"name": "all", "sessions": str(log), "owns_cars": True, "site": sites}],
        )
        rows = fleetbid.run(scenario, mode="plan", out=Path(scratch, "out"), in_process=True).sites
    return [np.pad(rows["power_kw"][rows["site"] == case.name], (0, SLOTS - last)) for case in cases]


def _as_log(case: Case, times: pd.DatetimeIndex) -> pd.DataFrame:
    stays, capacity_kwh = case.stays, 200
    columns = {
        "session_id": [f"{case.name} {number}" for number in range(len(stays.arrival))],
        "arrival": times[stays.arrival],
        "departure": times[stays.stated_departure],
        "actual_departure": times[stays.actual_departure],
        "required_soc": stays.need_kwh * LogOptions().efficiency / capacity_kwh,
        "max_charge_kw": stays.charger_kw,
    }
    return pd.DataFrame(columns).assign(capacity_kwh=capacity_kwh, arrival_soc=0, max_discharge_kw=0, site=case.name)


def outcomes(cases: list[Case], prices_per_mwh: Floats) -> pd.DataFrame:
    """A row a case: what each policy delivers, and what it saves over equal shares.

    Energy that a policy does not deliver is charged at the mean price, so that none saves by charging less.
    """
    rows = {}
    for case, planned_kw in zip(cases, planned(cases, prices_per_mwh), strict=True):
        powers_kw = {
            "equal": replay(case, equal_shares),
            "laxity": replay(case, least_laxity_first),
            "fleetbid": planned_kw,
            "future": knowing_the_future(case, prices_per_mwh),
        }
        gain_per_kw = SLOT_HOURS * (prices_per_mwh.mean() - prices_per_mwh) / 1000
        row = {"cars": len(case.stays.arrival), "limit_kw": case.limit_kw}
        row |= {f"{name}_kwh": SLOT_HOURS * kw.sum() for name, kw in powers_kw.items()}
        row |= {f"{name}_saves": gain_per_kw @ (kw - powers_kw["equal"]) for name, kw in powers_kw.items()}
        rows[case.name] = row
    table = pd.DataFrame.from_dict(rows, orient="index").drop(columns="equal_saves")
    return table.assign(loss=1 - table["fleetbid_kwh"] / table["laxity_kwh"])


def german_prices_per_mwh(path: Path, monday: str) -> Floats:
    """For each slot of a replay."""
    (steps,) = read_prices([path], SeriesOptions(node="Deutschland/Luxemburg")).steps.values()
    start_s = datetime.fromisoformat(monday).replace(tzinfo=zone("Europe/Berlin")).timestamp()
    return steps.values[np.searchsorted(steps.start_s, start_s + 3600 * SLOT_HOURS * np.arange(SLOTS), "right") - 1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="A folder with sessions/ and prices/smard_2024.csv.")
    parser.add_argument("--prices-from", default="2024-06-03", metavar="MONDAY")
    parser.add_argument("--rank", type=int, default=0, help="0 for each log's busiest fortnight, 1 for the next.")
    args = parser.parse_args()
    prices_per_mwh = german_prices_per_mwh(args.data / "prices" / "smard_2024.csv", args.prices_from)
    table = outcomes(list(real_cases(args.data / "sessions", args.rank)), prices_per_mwh)
    print(table.to_string(float_format="{:.1f}".format, formatters={"loss": "{:.2%}".format}))
    share = table["fleetbid_saves"].sum() / table["future_saves"].sum()
    print(f"Most energy lost beside least laxity first: {table['loss'].max():.2%}. The aim is {MOST_LOSS:.1%}.")
    print(f"Share of the possible saving: {share:.1%}. The aim is {LEAST_SHARE_OF_SAVING:.0%}.")
    raise SystemExit(int(table["loss"].max() > MOST_LOSS or share < LEAST_SHARE_OF_SAVING))


if __name__ == "__main__":
    main()
