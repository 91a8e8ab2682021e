"""What the pages say, against figures worked out by hand (see `two_buses`) and against the run's own tables."""

import html
import subprocess
import sys

import numpy as np
import pytest

from fleetbid.report.write import write_report
from fleetbid.results import read_run
from fleetbid.running import run
from fleetbid.scenario.model import Scenario
from tests.report.markets import BUYER, SELLER, SHORT_SESSION, START, Page, edit, edit_facts, figure, two_buses

RATIO_AT_BUS_2 = [10] * 4 + [50] * 8 + [None] * 4 + [0] * 4
"""10 per MWh, over prices of 100, 20, -20 and 0. The car has left in the last hour."""


@pytest.fixture(scope="module")
def greedy(comparison):
    return Page(comparison.runs["greedy"].report)


@pytest.fixture(scope="module")
def trading(comparison):
    return Page(comparison.runs["all"].report)


def test_a_run_leads_with_its_answers(greedy):
    assert list(greedy.cards) == ["Profit", "Every car served?", "Every slot settled?", "Synthetic inputs?"]
    # 400 kWh at a fee of 0.09, less 100 kWh an hour at each market price plus an adder of 20.
    assert greedy.cards["Profit"][0] == "18.00"
    assert greedy.cards["Every car served?"] == ["No", "1 of 2 charging sessions ended short, by 440 kWh in all."]
    assert greedy.cards["Every slot settled?"][0] == "Yes"
    assert greedy.cards["Synthetic inputs?"][0] == "None"


def test_power_stands_against_price(greedy):
    traces = greedy.traces("All fleets together")
    assert traces["Net charging power"]["y"] == [100] * 16 + [0] * 4
    assert traces["Market price"]["y"][::4] == [100, 20, -20, 0, 20]
    assert traces["Buying price"]["y"][::4] == [110, 30, -10, 10, 20]
    assert greedy.traces("Power by aggregator")["map"]["z"] == [[0] * 20, [100] * 16 + [0] * 4]
    assert "the buying price was 45.00 per MWh" in greedy.text


def test_a_rare_spike_does_not_flatten_the_prices(own_run):
    edit(own_run / "market.csv", "100.000000,120.000000", "100.000000,9900.000000")
    page = Page(write_report(own_run))
    assert page.charts["All fleets together"]["layout"]["yaxis2"]["range"] == [-20, 500]
    assert "It reached 5,000 per MWh" in page.text


def test_the_congestion_ratio_keeps_its_sign_at_a_negative_price_and_has_a_gap_at_zero(greedy):
    at_bus_1, at_bus_2 = greedy.traces("All buses")["map"]["z"]
    assert at_bus_2 == RATIO_AT_BUS_2
    assert at_bus_1 == [ratio and -ratio for ratio in RATIO_AT_BUS_2]
    assert greedy.traces("Bus 2, which has an aggregator")["Ratio"]["y"] == RATIO_AT_BUS_2
    assert "none in 4 slots with a market price of zero" in greedy.text


def test_a_congested_line_shows_with_its_hours(greedy):
    (spell,) = greedy.charts["When each line was at its limit"]["data"]
    assert (spell["name"], spell["base"], spell["x"]) == ("Filled by the fleets", [-0.5], [16])
    assert spell["customdata"] == [["1 Nov 2015 00:00 EDT", "1 Nov 2015 03:00 EST"]]
    assert greedy.tables["Congested lines"][1:] == [["1–2 (#1)", "1.0", "4.00", "0.00", "20.00"]]


def test_a_line_over_its_limit_or_relieved_is_told_apart(own_run):
    for flows in ("-1.200000,0.950000", "0.900000,1.000000", "1.000000,1.000000"):
        edit(own_run / "lines.csv", ",2,1.000000,0.950000", f",2,{flows}")
    spells = Page(write_report(own_run)).traces("When each line was at its limit")
    assert {name: (spell["base"], spell["x"]) for name, spell in spells.items()} == {
        "Over its limit": ([-0.5], [1]),
        "Relieved by the fleets": ([0.5], [1]),
        "Full with or without the fleets": ([1.5], [1]),
        "Filled by the fleets": ([2.5], [13]),
    }


def test_the_repeated_hour_has_its_own_points(greedy):
    assert [label[11:] for label in greedy.labels[::4]] == [
        "00:00 EDT",
        "01:00 EDT",
        "01:00 EST",
        "02:00 EST",
        "03:00 EST",
    ]


def test_the_sources_of_profit_are_the_ledgers(comparison, trading):
    ledger = comparison.runs["all"].ledger.groupby("aggregator", sort=False).sum(numeric_only=True)
    traces, table = trading.traces("By aggregator"), trading.table("Where the profit came from")
    assert ledger["trade_cost"].abs().min() > 1
    for name, values in {
        "Charging fees": ledger["charging_income"],
        "Grid bill": -ledger["grid_cost"],
        "Trades": -ledger["trade_cost"],
        "Profit": ledger["profit"],
    }.items():
        assert traces[name]["x"] == pytest.approx(values.tolist(), abs=0.006)
        shown = [figure(table[row][name]) for row in (SELLER, BUYER, "All")]
        assert shown == pytest.approx([*values, values.sum()], abs=0.006)


def test_trades_and_rounds_are_the_markets(comparison, trading, greedy):
    market = comparison.runs["all"].market
    bought = market[market["aggregator"] == BUYER]
    traces = trading.traces("Volume and price")
    assert traces["Power traded"]["y"][:4] == [40] * 4
    assert traces["Power traded"]["y"] == pytest.approx(bought["trade_kw"].tolist(), abs=1e-3)
    assert traces["Trade price"]["y"][:4] == [120] * 4
    assert traces["Trade price"]["y"][-4:] == [None] * 4
    assert trading.traces("Rounds of bids and prices")["Settled"]["y"] == bought["rounds"].tolist()
    assert "mode “greedy” has no auction" in greedy.text


def test_unsettled_slots_and_absences_come_first(own_run):
    edit(own_run / "market.csv", ",true,", ",false,", count=4)
    edit(own_run / "market.csv", f",{BUYER},100.000000,", f",{BUYER},,")
    lines = (own_run / "market.csv").read_text(encoding="utf-8").splitlines()
    edit(own_run / "market.csv", lines[2], lines[2].removesuffix("false") + "true")
    page = Page(write_report(own_run))
    assert page.cards["Every slot settled?"] == [
        "No",
        "2 of 20 slots ended unsettled. An aggregator was absent in 1 slot.",
    ]
    bars = page.traces("Rounds of bids and prices")
    assert [rounds is not None for rounds in bars["Unsettled"]["y"]] == [True] * 2 + [False] * 18
    assert page.tables["Absences"][1:] == [[BUYER, "1", "1 Nov 2015 00:00 EDT", "1 Nov 2015 00:00 EDT"]]
    assert np.isnan(read_run(own_run).market["power_kw"][1])


def test_a_comparison_has_the_table_and_every_modes_curves(comparison):
    page = Page(comparison.report)
    table, profits = page.table("The modes compared"), [run.profit for run in comparison.runs.values()]
    assert [figure(row["Profit"]) for row in table.values()] == pytest.approx(profits, abs=0.006)
    assert figure(table["all"]["Gain over greedy"]) == pytest.approx(100 * (profits[1] / profits[0] - 1), abs=0.06)
    assert page.cards["Highest profit"][1].startswith("In “all”, +")
    assert "Power peaked at 100 kW in “greedy”; 150 kW in “all”." in page.text
    assert "22.0% in every mode" in page.text
    curves = page.traces("Net charging power of all fleets")
    assert (curves["greedy"]["y"][0], curves["all"]["y"][0]) == (100, 60)
    maps = [page.traces(f"Mode “{mode}”")["map"] for mode in comparison.runs]
    assert [each["z"][1] for each in maps] == [RATIO_AT_BUS_2] * 2
    assert list(page.traces("Bus 2, which has an aggregator")) == ["greedy", "all"]
    assert page.tables["Congested lines"][1:] == [["1–2 (#1)", "0.00", "4.00", "4.00"]]
    assert 'href="all/report.html"' in comparison.report.read_text(encoding="utf-8")


def test_each_party_shows_only_what_it_knows(parties):
    coordinator, so, buyer = (Page(write_report(folder)) for folder in parties.values())
    assert {"All fleets together", "Volume and price", "Rounds of bids and prices"} <= set(coordinator.charts)
    assert so.traces("All buses")["map"]["z"][1] == RATIO_AT_BUS_2
    assert so.cards["Grid within its limits?"][0] == "Yes"
    assert "Profit" not in coordinator.cards | so.cards
    assert buyer.traces("Cars plugged in at the start of each slot")["Plugged in"]["y"] == [1] * 16 + [0] * 4
    assert buyer.traces("Running totals")["Profit"]["y"][-1] == pytest.approx(
        figure(buyer.cards["Profit"][0]), abs=0.006
    )
    assert buyer.table("Shortfalls")[SHORT_SESSION]["Short (kWh)"] == "440"
    assert SELLER not in buyer.text


def test_names_stay_text(parties, own_run):
    attack = "<img src=x onerror=alert(1)></script>"
    edit_facts(own_run / "summary.json", notes=[attack], synthetic=[attack])
    edit_facts(parties[BUYER] / "out" / "aggregators" / BUYER / "aggregator.json", party=attack)
    run_page, party_page = Page(write_report(own_run)), Page(write_report(parties[BUYER]))
    for page in (run_page, party_page):
        assert attack in page.text
        assert "img" not in page.tags
    assert party_page.charts["By aggregator"]["layout"]["yaxis"]["labelalias"]["0.0"] == html.escape(attack)


def test_every_axis_and_colour_bar_has_a_unit(comparison, trading, parties):
    pages = [trading, Page(comparison.report), *(Page(write_report(folder)) for folder in parties.values())]
    charts = [chart for page in pages for chart in page.charts.values()]
    scales = [axis for chart in charts for key, axis in chart["layout"].items() if "axis" in key]
    scales += [trace["colorbar"] for chart in charts for trace in chart["data"] if "colorbar" in trace]
    assert all("yaxis" in chart["layout"] for chart in charts)
    assert all(scale["title"]["text"].endswith(")") for scale in scales if "labelalias" not in scale)


def test_a_hundred_aggregators_and_a_large_overloaded_grid(crowded_run):
    page = Page(crowded_run.report)
    assert len(page.table("Where the profit came from")) == 101
    assert page.cards["Synthetic inputs?"][0] == "Prices and cars"
    chart = page.charts["The 120 most affected of 300 buses"]
    shown = {int(bus) for bus in chart["layout"]["yaxis"]["labelalias"].values()}
    lmp = crowded_run.lmp
    change = (lmp["congestion"] - lmp["base_congestion"]).abs() / crowded_run.grid["market_price"].to_numpy()[
        lmp["slot"]
    ]
    effect = change.groupby(lmp["bus"]).mean()
    assert len(shown) == len(chart["data"][0]["z"]) == 120
    assert effect[list(shown)].min() >= effect.drop(list(shown)).max() - 1e-6
    assert page.traces("Overload")["With the fleets"]["y"] == pytest.approx(crowded_run.grid["overload_mw"], abs=1e-3)
    assert "Bus 1 (and 250 buses like it)" in page.charts


def test_a_long_run_has_fewer_points_and_the_same_totals(tmp_path):
    result = run(two_buses(tmp_path, hours=400), mode="greedy", out=tmp_path / "out", in_process=True)
    page = Page(result.report)
    assert len(page.labels) == 802
    assert "stands for 2 slots" in page.text
    assert page.traces("All buses")["map"]["z"][1][:10] == RATIO_AT_BUS_2[::2]
    assert sum(page.traces("All fleets together")["Net charging power"]["y"]) * 0.5 == 400
    assert page.tables["Congested lines"][1][2] == "4.00"


def test_one_slot_with_no_car(tmp_path):
    market = {"start": START, "hours": 0.25, "tail_hours": 0, "mode": "all"}
    scenario = Scenario.from_dict({"market": market, "aggregator": [{"name": "north", "bus": 7, "evs": 0}]}, tmp_path)
    result = run(scenario, out=tmp_path / "out", in_process=True)
    page = Page(result.report)
    assert page.cards["Every car served?"][0] == "No cars"
    assert "the ratio is zero everywhere" in page.text
    assert Page(write_report(result.folder / "aggregators" / "north")).cards["Profit"][0] == "0.00"
    assert result.sessions.empty


def test_the_same_files_give_the_same_bytes_anywhere_and_load_nothing_heavy(comparison, own_comparison):
    script = (
        "import sys; from fleetbid.report.write import write_report\n"
        "for folder in ('greedy', 'all', '.'): write_report(folder)\n"
        "print(*{'pandas', 'plotly', 'scipy', 'numba', 'grpc'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=own_comparison, capture_output=True, check=True)
    assert done.stdout.strip() == b""
    for report in ("report.html", "all/report.html"):
        assert (own_comparison / report).read_bytes() == (comparison.folder / report).read_bytes()
