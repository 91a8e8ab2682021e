"""The page of a local run, and those of single parties, each from that party's files alone."""

from pathlib import Path

from fleetbid.report import answers
from fleetbid.report.bus_section import bus_section
from fleetbid.report.files import Facts
from fleetbid.report.fleet_sections import cars_section, ledger_section, profit_section
from fleetbid.report.grid_sections import lines_section, load_section
from fleetbid.report.market_sections import power_section, rounds_section, trades_section
from fleetbid.report.outputs import read_books, read_fleet, read_grid, read_market
from fleetbid.report.page import Bullets, Card, Page, Section
from fleetbid.report.timeline import Timeline, read_clock
from fleetbid.report.words import amount, counted, quoted

FROM_FILES = "Prices, load and cars all came from files."
MODES = {
    "greedy": "Every car charges at full power until it is done.",
    "plan": "Each aggregator plans once at market prices, and nobody trades.",
    "no-lmp": "Aggregators plan and trade, but do not respond to congestion.",
    "no-trade": "Aggregators respond to congestion, but do not trade.",
    "all": "Aggregators plan, trade and respond to congestion, in the paper's iteration.",
    "equilibrium": "Aggregators' plans and the grid's prices are brought to agree, and then aggregators trade.",
    "central": "One model plans all fleets and their trades together.",
}


def run_page(folder: Path) -> Page:
    run = read_books(folder)
    summary, timeline, mode = run.summary, Timeline(run.clock), run.summary.text("mode")
    aggregators = counted(len(run.fleets), "aggregator")
    cards = [
        answers.profit(summary, f"Of {aggregators}"),
        answers.served(summary),
        answers.settled(run.market),
        answers.synthetic(summary, FROM_FILES),
    ]
    sections = [
        power_section(run.market, timeline),
        bus_section({mode: run.grid}, timeline),
        profit_section(run.fleets),
        trades_section(run.market, timeline),
        rounds_section(run.market, timeline),
        lines_section(run.grid, timeline),
        *notes_section(summary),
    ]
    overload = ("Grid overload", f"{amount(summary.number('overload_mwh'))} MWh")
    title = f"{aggregators} on {counted(run.grid.buses.size, 'bus', 'buses')}, in mode {quoted(mode)}"
    return Page(title, MODES.get(mode, ""), timeline, cards, sections, [*answers.market_figures(summary), overload])


def notes_section(facts: Facts) -> list[Section]:
    if not (notes := facts.texts("notes")):
        return []
    return [Section("notes", "Notes on the run", "", [Bullets(notes)])]


def coordinator_page(folder: Path) -> Page:
    market = read_market(folder)
    facts, timeline = market.facts, Timeline(read_clock(market.facts))
    cards = [
        answers.settled(market),
        Card("Profit and cars", "Not known here", "Each aggregator keeps these to itself."),
        Card(answers.SYNTHETIC, "Not known here", "Only the party that holds an input knows where it came from."),
    ]
    sections = [section(market, timeline) for section in (power_section, trades_section, rounds_section)]
    title = f"The coordinator of {counted(len(market.names), 'aggregator')}, in mode {quoted(facts.text('mode'))}"
    about = "From the coordinator's files alone: power, prices and trades."
    return Page(title, about, timeline, cards, [*sections, *notes_section(facts)], answers.market_figures(facts))


def operator_page(folder: Path) -> Page:
    grid = read_grid(folder)
    timeline, mode = Timeline(read_clock(grid.facts)), grid.facts.text("mode")
    cards = [
        answers.within_limits(grid),
        answers.added_cost(grid, timeline.clock),
        answers.synthetic(grid.facts, "Prices and load came from files.", "The source of the cars is not known here."),
    ]
    sections = [load_section(grid, timeline), bus_section({mode: grid}, timeline), lines_section(grid, timeline)]
    title = f"The system operator of {counted(grid.buses.size, 'bus', 'buses')}, in mode {quoted(mode)}"
    about = "From the system operator's files alone, which hold no car, trade or profit."
    return Page(title, about, timeline, cards, sections)


def aggregator_page(folder: Path) -> Page:
    facts = read_fleet(folder)
    name, timeline = facts.text("party"), Timeline(read_clock(facts))
    cards = [
        answers.profit(facts, "Of this aggregator"),
        answers.served(facts),
        answers.synthetic(facts, "The cars came from a file.", "The source of the prices is not known here."),
    ]
    sections = [profit_section({name: facts}), ledger_section(folder, timeline), cars_section(folder, timeline)]
    title = f"Aggregator {name} at bus {facts.count('bus')}, in mode {quoted(facts.text('mode'))}"
    about = "From this aggregator's files alone, which hold nothing of the others or of the grid."
    return Page(title, about, timeline, cards, sections)
