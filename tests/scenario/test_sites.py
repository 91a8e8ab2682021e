"""A site's keys and files, and the market with no network."""

import math

import numpy as np
import pytest

from fleetbid.deploy.provision import provision_market
from fleetbid.deploy.settings import AggregatorSettings, OperatorSettings
from fleetbid.scenario.fleets import aggregator_setup
from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.load import load_scenario
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.operator import operator_setup
from fleetbid.scenario.read_context import ReadContext
from fleetbid_common.fingerprint import fingerprint
from tests.scenario.study import SESSIONS_HEADER, at, prepared, refusal, says, session, write_study

NO_NETWORK = (('load = "load.csv"', 'case = "none"'), ("bus = 7\n", ""), ("bus = 44\n", ""))


def north(*sites, keys=""):
    """A replacement that gives north these keys, and a site for each text."""
    tables = "".join(f"[[aggregator.site]]\n{site}\n" for site in sites)
    return 'sessions = "north.csv"\n', f'sessions = "north.csv"\n{keys}\n{tables}'


def hourly(heading, *values, hours=range(9)):
    return f"time,{heading}\n" + "".join(f"{at(hour)},{value}\n" for hour, value in zip(hours, values, strict=False))


def parked(*sites):
    rows = (session(f"car{number}", 0, 3).replace("\n", f",{site}\n") for number, site in enumerate(sites))
    return SESSIONS_HEADER.replace("\n", ",site\n") + "".join(rows)


def test_every_key_reaches_the_node(tmp_path):
    yard = """name = "yard"
import_limit_kw = 30
export_limit_kw = 0
load = "meter.csv"
load_forecast = "guess.csv"
solar = "roof.csv"
battery_kwh = 20
battery_kw = 5
import_fee = "fees.csv"
demand_charge = 9
peak_so_far_kw = 12"""
    files = {
        "meter": hourly("Consumption (kWh)", 4, 8, 6, 2),
        "guess": hourly("power_kw", 5, 5, 5, 5),
        "roof": hourly("power_kw", -0.1, 0, 10, 20),
        "fees": hourly("fee", 0.1, 0.1, 0.2, 0.2),
    }
    setup = prepared(tmp_path, north(yard), **files).aggregators[0]
    (site,) = setup.sites
    series = (site.load_kw, site.load_forecast_kw, site.solar_kw, site.import_fee_per_kwh)
    assert [each[::4].tolist() for each in series] == [[4, 8, 6, 2], [5] * 4, [0, 0, 10, 20], [0.1, 0.1, 0.2, 0.2]]
    assert (site.import_limit_kw, site.export_limit_kw, site.battery_kwh, site.battery_kw) == (30, 0, 20, 5)
    assert (site.demand_charge_per_kw, site.peak_so_far_kw) == (9, 12)
    assert setup.sessions().site.tolist() == ["yard", "yard"]


def test_fees_by_the_time_of_day_go_on_past_midnight(tmp_path):
    inputs = prepared(tmp_path, north('name = "yard"\nimport_fee = { "22:00" = 0.1, "01:05" = 0.4 }'))
    assert inputs.aggregators[0].sites[0].import_fee_per_kwh[:6].tolist() == [0.1] * 4 + [0.3, 0.4]


@pytest.mark.parametrize(
    "text",
    [
        "name,parent,import_limit_kw,import_fee,load,Notes\n007,,22.5,0.15,,new\nhall,007,,../fees.csv,m.csv,\n",
        "\ufeffName;Parent;Import limit kW;import_fee;load\r\n007;;22,5;0,15;\r\nhall;007;;../fees.csv;m.csv\r\n",
    ],
)
def test_a_file_lists_sites_with_paths_from_its_own_folder(tmp_path, text):
    (tmp_path / "own").mkdir()
    files = {"own/sites": text, "own/m": hourly("power_kw", 1, 2, 3, 4), "fees": hourly("fee", 1, 1, 1, 1)}
    setup = prepared(tmp_path, north(keys='sites = "own/sites.csv"'), north=parked("hall", "007"), **files).aggregators[
        0
    ]
    top, hall = setup.sites
    assert (top.name, top.parent, top.import_limit_kw, top.import_fee_per_kwh) == ("007", None, 22.5, 0.15)
    assert (hall.parent, hall.import_limit_kw, hall.load_kw[-1], hall.import_fee_per_kwh[0]) == ("007", math.inf, 4, 1)
    assert setup.sessions().site.tolist() == ["hall", "007"]


LISTED = north(keys='sites = "sites.csv"')
METERED = north('name = "a"\nload = "meter.csv"')
TWO = north('name = "a"', 'name = "b"')


@pytest.mark.parametrize(
    ("change", "files", "words"),
    [
        (METERED, {"meter": hourly("power_kw", *[1] * 6, hours=[-1, 0, 1, 3, 4, 5])}, ["site 'a' load", "T02:00:00"]),
        (METERED, {"meter": hourly("power_kw", 1, 1)}, ["site 'a' load", "meter.csv: does not cover"]),
        (METERED, {}, ["site 'a' load: there is no file"]),
        (north('name = "a"\nsolar = "r.csv"'), {"r": hourly("power_kw", 0, -9, -9, 0)}, ["solar", "-9", "T01:00"]),
        (north('name = "a"\nsolar = "r.csv"'), {"r": hourly("solar", 0, 9, 9, 0)}, ["[aggregator.site.solar_import]"]),
        (TWO, {"north": parked("a", "c")}, ["north.csv, row 3", "'c'"]),
        (TWO, {}, ["north.csv has no column 'site'", "site_column"]),
        (north('name = "a"', 'name = "A"'), {}, ["site 'A' name", "repeated"]),
        (north('name = "yard"\nparent = "yrd"'), {}, ["site 'yard' parent", "no site 'yrd'"]),
        (north('name = "a"\nparent = "a"'), {}, ["site 'a' parent", "circle, 'a' → 'a'"]),
        (LISTED, {"sites": "name,parent\nx,a\na,b\nb,a\n"}, ["sites.csv, row 3: parent", "'a' → 'b' → 'a'"]),
        (LISTED, {"sites": "name,import_limit_kw\na,5\nb,-1\n"}, ["sites.csv, row 3", "import_limit_kw", "range"]),
        (LISTED, {"sites": "name,import_limit_kw\na,5\nb,lots\n"}, ["sites.csv, row 3", "no number"]),
        (LISTED, {"sites": "name,import_limit\na,5\n"}, ["'import_limit'", "'import_limit_kw'?"]),
        (north('name = "a"\nbattery_kwh = 5'), {}, ["1 ('north') site 1 ('a') battery_kw: is missing"]),
        (north('name = "a"\nimport_fee = -0.1'), {}, ["site 1 ('a') import_fee", "no fee"]),
        (north('name = "a"\nwear_cost = 1'), {}, ["wear_cost", "Move it under [[aggregator]]"]),
        (north(keys="import_limit_kw = 5"), {}, ["Move it under [[aggregator.site]]"]),
        (north(keys="cars_per_site = 5"), {}, ["cars_per_site", "generated fleet"]),
        (north(keys="owns_cars = true\none_way_fee = 0.2"), {}, ["one_way_fee", "owns_cars"]),
        (("[grid]", '[grid]\ncase = "none"'), {}, ["[grid] load", "no effect"]),
        (("bus = 7\n", ""), {}, ["bus: is missing", 'case = "none"']),
    ],
)
def test_bad_input_names_its_row_or_key(tmp_path, change, files, words):
    (problem,) = refusal(prepared, tmp_path, change, **files)
    assert says(problem, *words), problem


def test_a_car_at_no_site_gets_a_warning(tmp_path):
    (warning,) = prepared(tmp_path, TWO, north=parked("a", "")).warnings
    assert says(warning, "1 charging session ('car1')", "no limit")


def test_without_sites_the_column_is_not_read(tmp_path):
    assert prepared(tmp_path, north=parked("anything")).aggregators[0].sessions().site is None


def test_a_generated_fleet_gets_sites():
    plain = Scenario(market={"start": "2025-06-16"}, grid={"case": "none"}, aggregators=[{"name": "a", "evs": 120}])
    inputs = prepare(plain.with_changes(every_aggregator={"cars_per_site": 50, "site_kw_per_car": 2}))
    assert [site.import_limit_kw for site in inputs.aggregators[0].all_sites()] == [100, 100, 40]
    assert len(plain.with_changes(aggregators={"b": {"evs": 1}}).aggregators) == 2


def test_each_party_is_provisioned_with_its_own_sites_alone(tmp_path):
    shared = 'name = "a"\nload = "meters.csv"\nimport = { value_column = "ours (kW)" }\nimport_fee = { "01:00" = 0.1 }'
    files = {
        "meters": hourly("ours (kW),theirs (kW)", "1.234,987", "-0.5,987", f"{1 / 3},987", "4,987"),
        "sites": "name,parent,solar\nb,a,roof.csv\n",
        "roof": hourly("power_kw", 0, 1, 2, 3),
        "north": parked("a", "b"),
    }
    change = north(shared, keys='sites = "sites.csv"\nowns_cars = true')
    scenario = load_scenario(write_study(tmp_path, change, *NO_NETWORK, **files))
    inputs, out = prepare(scenario), tmp_path / "market"
    provision_market(scenario, out, days=1)
    (table,) = AggregatorSettings.read(out / "north").aggregators
    again = aggregator_setup(table, inputs.market.clock, out / "north", ReadContext())
    assert fingerprint(again.terms, *again.sites) == fingerprint(
        inputs.aggregators[0].terms, *inputs.aggregators[0].sites
    )
    assert [path.parts[-3] for path in out.rglob("roof.csv")] == ["north"]
    assert not any("theirs" in path.read_text() for path in out.rglob("*.csv"))
    assert not any(
        "aggregator.site" in (out / party / "node.toml").read_text() for party in ("so", "coordinator", "south")
    )
    so = OperatorSettings.read(out / "so")
    connections = [(each.name, each.bus, each.price_node) for each in so.aggregators]
    operator = operator_setup(inputs.market.clock, so.prices, so.grid, connections, out / "so", ReadContext())
    assert fingerprint(operator) == fingerprint(inputs.operator)
    assert not np.any(operator.load_scale)
