"""The page of a local run, and those of single parties, each from that party's files alone."""

from collections.abc import Sequence
from pathlib import Path

from fleetbid.report import answers
from fleetbid.report.bills import BILL_ITEMS, bill_card, bill_items, bill_section, owns_cars, saving_card
from fleetbid.report.bus_section import bus_section
from fleetbid.report.files import Facts
from fleetbid.report.fleet_sections import cars_section, ledger_section, profit_section
from fleetbid.report.grid_sections import lines_section, load_section
from fleetbid.report.market_sections import power_section, rounds_section, trades_section
from fleetbid.report.outputs import RunOutputs, read_books, read_fleet, read_grid, read_market
from fleetbid.report.overload import overload_warning
from fleetbid.report.page import Bullets, Card, Page, Section
from fleetbid.report.record_section import record_section
from fleetbid.report.site_outputs import GreedyOutputs, SiteOutputs, read_greedy, read_sites
from fleetbid.report.site_sections import limits_kept, sites_section, solar_figures
from fleetbid.report.timeline import Timeline, read_clock
from fleetbid.report.trade_sections import alone_section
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
    "forward": "Aggregators trade and respond to congestion over the whole horizon, not only in the current slot.",
    "foresight": "One model knows every arrival and price in advance. No real market can, so it is a yardstick.",
}


def run_page(folder: Path) -> Page:
    run = read_books(folder)
    summary, timeline, mode = run.summary, Timeline(run.clock), run.summary.text("mode")
    sites, greedy = read_sites(run.fleets, run.clock.slots), read_greedy(folder, run.clock.slots)
    totals = [site.totals for site in sites]
    if owns_cars(run.fleets.values()):
        money = bill_card(summary, _paid_for(sites))
    else:
        money = answers.profit(summary, f"Of {counted(len(run.fleets), 'aggregator')}")
    cards = [
        money,
        *saving_card(summary, greedy),
        answers.served(summary),
        *limits_kept(totals),
        *([answers.settled(run.market)] if is_market(run) else []),
        answers.synthetic(summary, FROM_FILES),
    ]
    figures = [*answers.market_figures(summary, trades=len(run.fleets) > 1), *solar_figures(totals)]
    if greedy and summary.number("shortfall_kwh") + greedy.facts.number("shortfall_kwh"):
        figures.append(("Short under greedy", f"{amount(greedy.facts.number('shortfall_kwh'))} kWh"))
    if run.grid.has_network:
        figures.append(("Grid overload", f"{amount(summary.number('overload_mwh'))} MWh"))
    sections = [
        power_section(run.market, timeline, greedy.power_kw if greedy else None, has_sites=bool(sites)),
        *sites_section(sites, greedy, timeline),
        *([bus_section({mode: run.grid}, timeline)] if run.grid.has_network else []),
        *_money_sections(run, greedy),
        *alone_section(folder, run),
        *_market_sections(run, timeline),
        *notes_section(summary, overload_warning(folder)),
        *record_section(folder),
    ]
    return Page(f"{parties(run)}, in mode {quoted(mode)}", meaning(mode, run), timeline, cards, sections, figures)


def is_market(run: RunOutputs) -> bool:
    """A lone aggregator with no network has nobody to trade or agree with."""
    return len(run.fleets) > 1 or run.grid.has_network or not run.market.settled.all()


def parties(run: RunOutputs) -> str:
    """For a page's title."""
    if run.grid.has_network:
        return f"{counted(len(run.fleets), 'aggregator')} on {counted(run.grid.buses.size, 'bus', 'buses')}"
    return counted(len(run.fleets), "aggregator") if len(run.fleets) > 1 else f"Charging at {next(iter(run.fleets))}"


def meaning(mode: str, run: RunOutputs) -> str:
    """What a mode does, in a sentence. Empty for a user's own."""
    if is_market(run) or mode in ("greedy", "foresight") or mode not in MODES:
        return MODES.get(mode, "")
    return "In every slot, charging is planned anew for the lowest cost."


def _paid_for(sites: Sequence[SiteOutputs]) -> str:
    return "the cars and the buildings" if any(site.by_slot["load_kw"].any() for site in sites) else "the cars"


def _money_sections(run: RunOutputs, greedy: GreedyOutputs | None) -> list[Section]:
    is_owner, items = owns_cars(run.fleets.values()), {run.summary.text("mode"): bill_items(run.fleets.values())}
    if greedy:
        items["greedy"] = {key: greedy.facts.number(key) for key in (*BILL_ITEMS, "lacking_cost")}
    return [
        *([] if is_owner else [profit_section(run.fleets)]),
        *([bill_section(items, with_saving=len(items) == 2)] if is_owner or greedy else []),
    ]


def _market_sections(run: RunOutputs, timeline: Timeline) -> list[Section]:
    """With no market to show, there is room for the one aggregator's cars."""
    if not is_market(run):
        return [cars_section(facts.path.parent, timeline) for facts in run.fleets.values()]
    lines = [lines_section(run.grid, timeline)] if run.grid.has_network else []
    return [trades_section(run.market, timeline), rounds_section(run.market, timeline), *lines]


def notes_section(facts: Facts, *warnings: str) -> list[Section]:
    notes = [*filter(None, warnings), *facts.texts("notes")]
    if not notes:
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
    sections += [*notes_section(facts), *record_section(folder)]
    return Page(title, about, timeline, cards, sections, answers.market_figures(facts))


def operator_page(folder: Path) -> Page:
    grid = read_grid(folder)
    timeline, mode = Timeline(read_clock(grid.facts)), grid.facts.text("mode")
    cards = [
        answers.within_limits(grid),
        answers.added_cost(grid, timeline.clock),
        answers.synthetic(grid.facts, "Prices and load came from files.", "The source of the cars is not known here."),
    ]
    sections, network = [load_section(grid, timeline)], "a market with no network"
    if grid.has_network:
        sections += [bus_section({mode: grid}, timeline), lines_section(grid, timeline)]
        network = counted(grid.buses.size, "bus", "buses")
    else:
        cards = cards[2:]
    title = f"The system operator of {network}, in mode {quoted(mode)}"
    about = "From the system operator's files alone, which hold no car, trade or profit."
    return Page(title, about, timeline, cards, [*sections, *record_section(folder)])


def aggregator_page(folder: Path) -> Page:
    facts = read_fleet(folder)
    name, timeline = facts.text("party"), Timeline(read_clock(facts))
    mode, sites, is_owner = facts.text("mode"), read_sites({name: facts}, timeline.clock.slots), owns_cars([facts])
    totals = [site.totals for site in sites]
    cards = [
        bill_card(facts, _paid_for(sites)) if is_owner else answers.profit(facts, "Of this aggregator"),
        answers.served(facts),
        *limits_kept(totals),
        answers.synthetic(facts, "The cars came from a file.", "The source of the prices is not known here."),
    ]
    sections = [
        bill_section({mode: bill_items([facts])}) if is_owner else profit_section({name: facts}),
        *sites_section(sites, None, timeline),
        ledger_section(folder, timeline, as_bill=is_owner),
        cars_section(folder, timeline),
        *_own_record_section(folder.absolute().parent.parent),
    ]
    place = f" at bus {facts.count('bus')}" if facts.count("bus") else ""
    title = f"Aggregator {name}{place}, in mode {quoted(mode)}"
    about = "From this aggregator's files alone, which hold nothing of the others or of the grid."
    return Page(title, about, timeline, cards, sections, solar_figures(totals))


def _own_record_section(run_folder: Path) -> list[Section]:
    """A local run's record holds the keys of all parties, so it stays off the page of one."""
    return [] if (run_folder / "summary.json").exists() else record_section(run_folder)
