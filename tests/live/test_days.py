"""Days in the life of a depot, on a clock that jumps. Prices are 20 at 03:00 UTC and 180 at 15:00."""

import asyncio
import sqlite3
from contextlib import closing
from datetime import date, datetime

import pytest

import fleetbid
from fleetbid.live.cars import Car
from fleetbid_aggregator.live import requests, views
from fleetbid_aggregator.live.bodies import LimitBody, SessionBody, SiteMeterBody
from fleetbid_common.wall_clock import ManualClock
from scripts.benchmarks.live import COSTS, live_beside_replay
from scripts.live_simulation import simulation
from scripts.live_trial import HOUR_S, MIDNIGHT_S, cheap_at_night, day_rows, stamp, write_scenario


def at(hour):
    return MIDNIGHT_S + round(hour * HOUR_S)


def car(name, arrives, leaves, energy_kwh, max_kw=11, stays_until=None, kind=Car):
    return kind(name, "yard", at(arrives), at(leaves), at(stays_until or leaves), energy_kwh, max_kw)


class Days:
    def __init__(self, folder, start_s=at(18), site=None, market=None, first_price_s=MIDNIGHT_S, **keys):  # noqa: B008
        depot = {"owns_cars": True, "site": [{"name": "yard", **(site or {})}], **keys}
        write_scenario(folder, {"depot": depot}, first_price_s, market={"slot_minutes": 60, **(market or {})})
        self.folder, self.out, self.clock = folder, folder / "out", ManualClock(start_s)

    def live(self, until_s, cars=(), each_step=lambda running: None, step_s=60):
        async def run():
            async with simulation(fleetbid.load_scenario(self.folder), self.out, self.clock) as running:
                running.backend.expect(list(cars))
                await running.run(until_s, step_s, lambda: each_step(running))
                return running.fleet

        return asyncio.run(run())

    def rows(self, name):
        return day_rows(self.out, f"aggregators/depot/{name}.csv")

    def by_hour(self, column, table="sites"):
        return {int(row["slot"]) - MIDNIGHT_S // HOUR_S: float(row[column]) for row in self.rows(table)}

    @property
    def bill(self):
        return sum(float(row[name]) for row in self.rows("ledger") for name in COSTS)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """A van that needs three hours at full power. It also trickles for three minutes when it plugs in."""
    days = Days(tmp_path_factory.mktemp("night"))
    days.fleet = days.live(at(32.5), [car("=van", 18.5, 31, 33)])
    return days


def test_a_car_charges_in_the_cheapest_hours_and_the_books_price_them(night):
    power_kw, trickle_kwh = night.by_hour("cars_kw"), 4.14 * 3 / 60
    assert sum(power_kw.values()) == pytest.approx(33)
    assert sum(power_kw[hour] for hour in (26, 27, 28)) == pytest.approx(33 - trickle_kwh)
    assert night.bill == pytest.approx(sum(kw * cheap_at_night(at(hour)) / 1000 for hour, kw in power_kw.items()), 1e-4)
    assert sum(night.by_hour("profit", "ledger").values()) == pytest.approx(-night.bill, 1e-4)


def test_what_was_not_committed_is_imbalance(night):
    imbalance = night.by_hour("imbalance_cost", "ledger")
    assert imbalance.pop(18) == pytest.approx(4.14 * 3 / 60 * cheap_at_night(at(18)) / 1000, abs=1e-6)
    assert list(imbalance.values()) == pytest.approx([0] * len(imbalance), abs=1e-4)


def test_the_saving_is_over_charging_at_once(night):
    at_once = sum(kwh * cheap_at_night(at(hour)) for hour, kwh in {18: 5.5, 19: 11, 20: 11, 21: 5.5}.items()) / 1000
    assert night.fleet.books.position.saving_today == pytest.approx(at_once - night.bill, 1e-3)


def test_the_files_roll_by_day_and_the_report_draws_any_span(night):
    assert sorted(path.name for path in (night.out / "days").iterdir()) == ["2026-01-14", "2026-01-15"]
    whole = fleetbid.write_report(night.folder).read_text()
    assert "14 Jan 2026 18:00 UTC to 15 Jan 2026 08:00 UTC" in whole
    assert f"{night.bill:.2f}" in whole
    second = fleetbid.write_report(night.out, first_day=date(2026, 1, 15)).read_text()
    assert "15 Jan 2026 00:00 UTC to 15 Jan 2026 08:00 UTC" in second
    with pytest.raises(fleetbid.InputError, match="Its days go from 2026-01-14 to 2026-01-15"):
        fleetbid.write_report(night.out, last_day=date(2026, 1, 13))


def test_its_sessions_can_be_replayed(night):
    own = {"name": "depot", "owns_cars": True, "sessions": "out/days/*/aggregators/depot/sessions.csv"}
    tables = {"prices": {"day_ahead": "prices/*.csv"}, "grid": {"case": "none"}, "folder": night.folder}
    market = {"start": "2026-01-14", "hours": 24, "slot_minutes": 60}
    scenario = fleetbid.Scenario(market=market, aggregators=[own], **tables)
    replay = fleetbid.run(scenario, out=night.folder / "replay", in_process=True)
    assert list(replay.sessions["session_id"]) == ["=van"]
    assert replay.summary["bill"] == pytest.approx(
        11 * sum(cheap_at_night(at(hour)) for hour in (2, 3, 4)) / 1000, 1e-4
    )


def test_a_full_site_serves_its_cars_in_turns_within_its_limit(tmp_path):
    days, totals_kw = Days(tmp_path, site={"import_limit_kw": 10}), []
    cars = [car(f"car{number}", 18 + number / 3, 31, 20) for number in range(6)]  # 120 of the 130 kWh that fit
    days.live(at(32.5), cars, lambda _: totals_kw.append(sum(each.limit_kw for each in cars)))
    assert max(totals_kw) <= 10 + 1e-9
    # The first hour goes by before the site is known to be full. Of the 120.6 kWh that then fit, turns waste under 1%.
    lacking_kwh = [20 - each.delivered_kwh for each in cars]
    assert sum(lacking_kwh) < 0.5
    in_batteries_kwh = sum(float(row["shortfall_kwh"]) for row in days.rows("sessions"))
    assert in_batteries_kwh == pytest.approx(0.9 * sum(lacking_kwh), abs=1e-3)


def test_a_fuse_counts_in_plans_as_it_does_for_one_phase_cars(tmp_path):
    """They get 3.68 kW together, where three phases would give 11, so they must start at once."""
    days, cars = Days(tmp_path, site={"max_amps": 16}), [car(name, 18, 31, 22, max_kw=7.4) for name in "ab"]
    days.live(at(32), cars)
    assert max(days.by_hour("cars_kw").values()) == pytest.approx(3.68, abs=1e-3)
    assert [each.delivered_kwh for each in cars] == pytest.approx([22, 22], abs=0.01)


class WeakCar(Car):
    def charge(self, seconds):
        super().charge(seconds * min(3.7 / self.limit_kw, 1) if self.limit_kw else 0)


def test_plans_use_the_power_that_a_car_is_seen_to_take(tmp_path):
    """At 11 kW it could wait for the night."""
    weak = car("weak", 18, 28, 33, kind=WeakCar)
    days = Days(tmp_path)

    def charge_for_ten_minutes(running):
        if "weak" in running.fleet.sessions:
            requests.put_session(running.fleet, "weak", SessionBody(charge_now=days.clock.time_s < at(18.2)))

    days.live(at(28.5), [weak], charge_for_ten_minutes)
    assert weak.delivered_kwh == pytest.approx(33, abs=0.01)


def test_a_car_that_stays_late_goes_on_charging_and_pays_the_penalty(tmp_path):
    days, late = Days(tmp_path, owns_cars=False, stay_discount=0), car("late", 18, 19, 20, stays_until=21.5)
    days.live(at(23), [late])
    assert late.delivered_kwh == pytest.approx(20)
    [row] = days.rows("sessions")
    assert float(row["bill"]) == pytest.approx(0.10 * 20 + 3 * 0.10 * 11)  # The slots from 19:00, 20:00 and 21:00.


def test_an_assumed_need_is_no_ceiling_and_brings_no_penalty(tmp_path):
    days, limits_kw = Days(tmp_path, owns_cars=False, live={"default_kwh": 5, "default_hours": 1}), {}

    def drive(running):
        now_s = days.clock.time_s
        session = running.fleet.sessions.get("mute")
        session = session or requests.put_session(running.fleet, "mute", SessionBody(max_charge_kw=11))[0]
        running.fleet.meter(session, now_s, session.delivered_kwh + limits_kw.get(now_s - 60, 0) / 60)
        limits_kw[now_s] = running.client.limits()["mute"]

    fleet = days.live(at(22.5), each_step=drive)
    assert limits_kw[at(22)] == 11
    assert fleet.sessions["mute"].delivered_kwh > 35
    assert not any(days.by_hour("penalty_income", "ledger").values())


def test_a_two_way_car_sells_when_it_is_dear_and_is_still_ready(tmp_path):
    days, limits_kw = Days(tmp_path, at(14)), {}
    battery = {"capacity_kwh": 60, "arrival_soc": 0.5, "required_soc": 0.8, "min_soc": 0.2, "max_discharge_kw": 11}
    body, socs = SessionBody(departure=stamp(at(31)), max_charge_kw=11, **battery), [0.5]

    def drive(running):
        now_s, session = days.clock.time_s, requests.put_session(running.fleet, "v2g", body)[0]
        added_kwh = limits_kw.get(now_s - 60, 0) / 60
        socs.append(socs[-1] + (added_kwh * 0.9 if added_kwh > 0 else added_kwh / 0.9) / 60)
        running.fleet.meter(session, now_s, session.delivered_kwh + added_kwh)
        limits_kw[now_s] = running.client.limits()["v2g"]

    days.live(at(31), each_step=drive)
    assert limits_kw[at(15.5)] == -11
    assert min(socs) == pytest.approx(0.2, abs=0.005)
    assert socs[-1] == pytest.approx(0.8, abs=0.005)


def test_an_ordered_limit_holds_from_its_first_second_and_plans_go_around_it(tmp_path):
    days, van = Days(tmp_path, site={"import_limit_kw": 22}), car("van", 18, 31, 33)
    order = LimitBody.model_validate({"import_limit_kw": 0, "from": stamp(at(25)), "until": stamp(at(31))})
    days.live(
        at(32.5),
        [van],
        lambda running: (
            requests.put_limit(running.fleet, running.fleet.sites["yard"], order)
            if days.clock.time_s < at(19)
            else None
        ),
    )
    assert van.delivered_kwh == pytest.approx(33, abs=0.01)
    assert [days.by_hour("cars_kw")[hour] for hour in range(25, 31)] == [0] * 6


def test_the_whole_demand_charge_flattens_the_plan_and_is_booked_once(tmp_path):
    days = Days(tmp_path, site={"demand_charge": 10, "peak_so_far_kw": 4, "import_fee": 0.05})
    days.live(at(32.5), [car("van", 18, 31, 65)])
    peak_kw = max(days.by_hour("power_kw").values())
    assert peak_kw == pytest.approx(65 / 12.5, abs=0.3)
    assert sum(days.by_hour("network_cost", "ledger").values()) == pytest.approx(10 * (peak_kw - 4) + 0.05 * 65, 1e-4)


def test_later_load_is_yesterdays_and_a_battery_follows_the_prices(tmp_path):
    days = Days(tmp_path, at(0), site={"import_limit_kw": 20, "battery_kwh": 20, "battery_kw": 5})
    van = car("van", 44, 53, 30)

    def meter(running):
        yard = running.fleet.sites["yard"]
        load_kw = 20 if 1 <= days.clock.time_s // HOUR_S % 24 < 5 else 0  # A bakery, in the cheapest hours.
        requests.post_site_meter(running.fleet, yard, SiteMeterBody(load_kw=load_kw, battery_kw=yard.battery_kw))

    days.live(at(54.5), [van], meter)
    cars_kw, battery_kw = days.by_hour("cars_kw"), days.by_hour("battery_kw")
    assert sum(cars_kw[hour] for hour in range(44, 49)) > 15  # Before the load came, and not after it was seen.
    assert van.delivered_kwh == pytest.approx(30, abs=0.01)
    assert battery_kw[39] < -4
    assert max(days.by_hour("excess_kw").values()) < 0.5  # A step of the load is seen a minute late.


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_a_day_on_which_the_clocks_change_has_its_own_hours(tmp_path, day, hours):
    noon_s = int(datetime.fromisoformat(f"{day}T12:00Z").timestamp())
    start_s = noon_s - 16 * HOUR_S
    days = Days(tmp_path, start_s, market={"timezone": "Europe/Berlin"}, first_price_s=start_s)
    van = Car("van", "yard", start_s, noon_s - 6 * HOUR_S, noon_s - 6 * HOUR_S, 50, 11)
    days.live(noon_s + 13 * HOUR_S, [van], step_s=600)
    times = [row["time"] for row in day_rows(days.out, "aggregators/depot/ledger.csv") if row["time"].startswith(day)]
    assert len(set(times)) == len(times) == hours
    assert (days.out / "days" / day / "aggregators/depot/ledger.csv").read_text().count("\n") == hours + 1
    assert van.delivered_kwh == pytest.approx(50, abs=0.01)


def test_the_state_stops_growing_and_daily_restarts_lose_no_row(tmp_path):
    days, sizes = Days(tmp_path, at(0), site={"import_limit_kw": 22}), {}
    for day in range(11):
        (tmp_path / "prices" / "first.csv").write_text(
            "time,price\n" + "".join(f"{stamp(at(24 * day + hour))},{hour % 24}\n" for hour in range(48))
        )
        cars = [car(f"{day}-{number}", 24 * day + 1, 24 * day + 9, 10) for number in range(2)]
        days.live(at(24 * day + 24), cars, step_s=HOUR_S)
        sizes[day] = sum(map(_rows_of, days.out.glob("state/*/live.sqlite")))
    assert sizes[10] == sizes[8]
    assert len(days.rows("sessions")) == 22
    assert [int(row["slot"]) for row in days.rows("ledger")] == list(range(at(0) // HOUR_S, at(263) // HOUR_S))


def _rows_of(path):
    with closing(sqlite3.connect(path)) as state:
        return state.execute("SELECT count(*) FROM rows").fetchone()[0]


def test_a_shortfall_that_other_cars_cause_is_told_at_the_plug_in(tmp_path):
    days = Days(tmp_path, site={"import_limit_kw": 11})
    fleet = days.live(at(18))
    for name in "ab":
        body = SessionBody(departure=stamp(at(22)), energy_kwh=30, max_charge_kw=11)
        session, _ = requests.put_session(fleet, name, body)
    assert views.session_view(fleet, session, at(18))["shortfall_kwh"] == 60 - 44


def test_generated_cars_cost_live_what_they_cost_in_a_replay(tmp_path):
    write_scenario(tmp_path, {})
    market, prices = {"start": "2026-01-14", "hours": 24, "tail_hours": 16}, {"day_ahead": "prices/first.csv"}
    site = {"name": "yard", "import_limit_kw": 30}
    _, bills, shortfalls_kwh = live_beside_replay(tmp_path, market, prices, {"evs": 10}, site, "out")
    assert bills[0] <= 1.02 * bills[1]
    assert shortfalls_kwh[0] <= shortfalls_kwh[1] + 0.01
