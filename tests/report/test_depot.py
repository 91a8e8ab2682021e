"""An owner's view and the sites, against a depot whose bill can be worked out by hand."""

import json
import re
import shutil

import pytest
import tomlkit

import fleetbid as api
from fleetbid.commands.tables import print_comparison
from fleetbid.local import market
from fleetbid_common.errors import InputError
from fleetbid_common.output import write_csv
from tests.report.markets import START, Page, at, edit, edit_facts, two_buses
from tests.so.grid.cases import Grid, branch, bus, gen, polynomial, write
from tests.support import fleetbid

YARD = "=yard <b>"


def depot(folder, prices=(300, 300, 100, 100), departure=4, **keys):
    """A van needs 20 kWh at 10 kW, a building draws 5 kW, and the sun gives 5 kW in the second hour.

    Greedy imports 15, 10, 5 and 5 kW, for 8.50. A plan imports 5, 0, 15 and 15 kW, for 4.50. Both pay 3.50 in fees.
    """
    times = [at(hour) for hour in range(4)]
    write_csv(folder / "prices.csv", {"time": times, "node": ["hub"] * 4, "price": prices})
    write_csv(folder / "meter.csv", {"time": times, "power_kw": [5] * 4})
    write_csv(folder / "roof.csv", {"time": times, "power_kw": [0, 5, 0, 0]})
    van = {"session_id": "van", "arrival": at(0), "departure": at(departure), "capacity_kwh": 100, "arrival_soc": 0.5}
    van |= {"required_soc": 0.7, "max_charge_kw": 10, "max_discharge_kw": 0}
    write_csv(folder / "vans.csv", {name: [value] for name, value in van.items()})
    yard = {"name": YARD, "import_limit_kw": 60, "load": "meter.csv", "solar": "roof.csv", "import_fee": 0.1}
    owner = {"name": "depot", "sessions": "vans.csv", "owns_cars": True, "charge_efficiency": 1.0, "site": [yard]}
    tables = {
        "market": {"start": START, "hours": 4, "tail_hours": 0, "slot_minutes": 60},
        "prices": {"day_ahead": "prices.csv"},
        "grid": {"case": "none"},
        "aggregator": [owner | keys],
    }
    return api.Scenario.from_dict(tables, folder)


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("depot")
    return api.run(depot(folder), out=folder / "out", in_process=True)


def test_one_run_knows_its_bill_and_its_saving(planned):
    figures = [planned.summary[key] for key in ("bill", "saving_over_greedy", "network_cost", "solar_used_kwh")]
    assert figures == pytest.approx([8, 4, 3.5, 5], abs=1e-4)
    assert planned.sites["power_kw"].tolist() == pytest.approx([5, 0, 15, 15], abs=1e-4)
    assert set(planned.sites["site"]) == set(planned.sessions["site"]) == {YARD}
    assert (planned.market["buy_price"] == planned.market["market_price"]).all()
    assert len(list(planned.folder.rglob("ledger.csv"))) == 1


def test_an_owners_report_leads_with_the_bill(planned):
    page = Page(planned.report)
    assert [(name, answer) for name, (answer, _) in page.cards.items()][:4] == [
        ("Bill", "8.00"),
        ("Saving over greedy", "4.00"),
        ("Every car served?", "Yes"),
        ("Every limit kept?", "Yes"),
    ]
    assert "33.3% of the 12.00" in page.text
    assert page.table("The bill")["In all"] == {
        "Item": "In all",
        "equilibrium": "8.00",
        "greedy": "12.00",
        "Saving": "4.00",
    }
    assert page.traces("All fleets together")["greedy"]["y"] == [15, 10, 5, 5]
    site = page.traces(f"Site {YARD}")
    assert [site[name]["y"] for name in ("Net import", "Import limit")] == [[5, 0, 15, 15], [60] * 4]
    assert page.table("Sites")[YARD]["Solar used (kWh)"] == "5.0"
    assert not re.search(r"[Pp]rofit|\bMW\b|\bbus\b|LMP", page.text)
    assert "b" not in page.tags


def test_the_aggregators_own_page_has_its_sites(planned, tmp_path):
    page = Page(api.write_report(shutil.copytree(planned.folder / "aggregators" / "depot", tmp_path / "own")))
    assert page.cards["Bill"][0] == "8.00"
    assert page.traces("Running totals")["Bill"]["y"][-1] == 8
    assert f"Site {YARD}" in page.charts


def test_a_comparison_leads_with_the_bill_whatever_the_order_of_modes(tmp_path, capsys):
    comparison = api.compare(depot(tmp_path), modes=["plan", "greedy"], out=tmp_path / "out", in_process=True)
    assert comparison.table["saving_over_greedy"].tolist() == pytest.approx([4, 0], abs=1e-4)
    page = Page(comparison.report)
    assert (page.cards["Bill"][0], page.cards["Saving over greedy"][0]) == ("8.00", "4.00")
    assert page.tables["The modes compared"][0][:5] == [
        "Mode",
        "Bill",
        "Saving over greedy",
        "Net energy (kWh)",
        "Peak (kW)",
    ]
    print_comparison(comparison)
    assert re.search(r"plan +8\.00 +4\.00 +35\.0 +15\.0", capsys.readouterr().out)


@pytest.mark.parametrize("keys", [{}, {"owns_cars": False}])
def test_no_mode_saves_by_leaving_a_car_short_at_the_end(tmp_path, keys):
    """Greedy pays 9 for 20 kWh. A plan pays 1 for 10 kWh, and the other 10 count at the mean price of 300."""
    scenario = depot(tmp_path, prices=(500, 400, 200, 100), departure=30, site=[], **keys)
    comparison = api.compare(scenario, modes=["greedy", "plan"], out=tmp_path / "out", in_process=True)
    assert comparison.runs["plan"].market["power_kw"].tolist() == [0, 0, 0, 10]
    assert comparison.table["saving_over_greedy"].tolist() == pytest.approx([0, 5])


def test_a_run_that_is_stopped_in_its_greedy_part_goes_on(planned, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    scenario = depot(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(market, "keep_baseline", interrupt)
        api.run(scenario, out=tmp_path / "out", in_process=True)
    again = api.run(scenario, out=tmp_path / "out", in_process=True, resume=True)
    assert again.summary | {"seconds": 0} == planned.summary | {"seconds": 0}


def test_a_run_with_no_sites_has_an_empty_frame(comparison, planned):
    sites = comparison.runs["all"].sites
    assert sites.empty
    assert sites.dtypes.drop("time").equals(planned.sites.dtypes.drop("time"))


@pytest.mark.parametrize("file", ["aggregators/depot/sites.csv", "aggregators/depot/aggregator.json", "greedy.json"])
def test_a_damaged_file_is_named(planned, tmp_path, file):
    path = shutil.copytree(planned.folder, tmp_path / "copy") / file
    if path.suffix == ".csv":
        edit(path, "yard", "yarn")
    else:
        edit_facts(path, sites=[{"name": YARD}], power_kw=[1])
    with pytest.raises(InputError, match=re.escape(path.name)):
        api.write_report(tmp_path / "copy")


@pytest.fixture(scope="module")
def many_sites(tmp_path_factory):
    fleet = {"name": "north", "evs": 600, "cars_per_site": 2, "site_kw_per_car": 2}
    market = {"start": START, "hours": 16, "tail_hours": 0, "slot_minutes": 60, "mode": "greedy"}
    scenario = api.Scenario(market=market, grid={"case": "none"}, aggregators=[fleet])
    return api.run(scenario, out=tmp_path_factory.mktemp("many") / "out", in_process=True)


def test_of_many_sites_the_hardest_pressed_are_drawn(many_sites):
    page = Page(many_sites.report)
    facts = json.loads((many_sites.folder / "aggregators/north/aggregator.json").read_text())
    worst = max(facts["sites"], key=lambda site: site["shortfall_kwh"])
    drawn = [title for title in page.charts if title.startswith("Site ")]
    assert (len(drawn), len(page.table("Sites"))) == (4, 300)
    assert worst["shortfall_kwh"] > 0
    assert drawn[0] == f"Site {worst['name']}"
    percent = page.traces("The 120 hardest pressed of 300 sites that have a limit")["map"]["z"]
    assert (len(percent), max(map(max, percent))) == (120, 100)


def test_a_run_that_overloads_the_grid_ends_with_what_that_cost(tmp_path):
    """The buyer draws 100 kW for four hours where 50 kW are free, at an adder of 10,000 less 10."""
    tables = two_buses(tmp_path, mode="greedy").as_dict()
    grid = Grid([bus(1, 0.95, kind=3), bus(2, 0.95)], [gen(1, 10)], [branch(1, 2, rate=1)], [polynomial(10, 0)])
    tables["grid"]["case"] = write(tmp_path, grid).name
    (tmp_path / "scenario.toml").write_text(tomlkit.dumps(tables), encoding="utf-8")
    done = fleetbid("run", tmp_path, "--in-process", "--out", tmp_path / "out")
    warning = done.stderr.splitlines()[-1]
    assert warning.startswith("warning: In mode greedy the fleets overloaded the grid in 16 slots, by 200 kWh")
    assert "cost them 3,996.00" in warning
    assert "Mode forward" in warning
    assert "cost them 3,996.00" in Page(tmp_path / "out" / "report.html").text
