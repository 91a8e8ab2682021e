"""Each site's load against its limit, and the solar power that it used."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fleetbid.report.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    area,
    axis,
    figure,
    heat_map,
    rows_axis,
    steps,
)
from fleetbid.report.page import Card, Figure, Heading, Note, Pairs, Part, Section, Table
from fleetbid.report.site_outputs import GreedyOutputs, SiteOutputs, SiteTotals
from fleetbid.report.timeline import Timeline
from fleetbid.report.words import amount, counted, number, power_unit

MOST_CHARTS, MOST_MAP_ROWS, MOST_TABLE_ROWS = 4, 120, 1000
LIMITS_KEPT = "Every limit kept?"
_TITLE = "Each site against its limit"
_PARTS = (  # The column of sites.csv, its name here, its sign in the net import, and its colour.
    ("cars_kw", "Cars", 1, BLUE),
    ("load_kw", "Buildings", 1, GREY),
    ("solar_kw", "Solar used", -1, ORANGE),
    ("battery_kw", "Battery", 1, GREEN),
)


def limits_kept(sites: Sequence[SiteTotals]) -> list[Card]:
    """No card where no site has a limit."""
    limited = [site for site in sites if math.isfinite(site.import_limit_kw)]
    over = [site for site in limited if site.excess_kwh]
    if over:
        excess = amount(sum(site.excess_kwh for site in over))
        detail = (
            f"At {counted(len(over), 'site')} the buildings alone drew more than the limit, by {excess} kWh in all."
        )
        return [Card(LIMITS_KEPT, "No", detail, "warn")]
    if len(limited) == 1:
        detail = f"The peak was {number(limited[0].peak_kw, 1)} kW, on a limit of {limited[0].import_limit_kw:,g} kW."
        return [Card(LIMITS_KEPT, "Yes", detail, "good")]
    return [Card(LIMITS_KEPT, "Yes", f"{counted(len(limited), 'site')}, in every slot.", "good")] if limited else []


def solar_figures(sites: Sequence[SiteTotals]) -> list[tuple[str, str]]:
    """For the line of figures at the top of a page."""
    available_kwh, used_kwh = (
        sum(getattr(site, f"solar_{kind}_kwh") for site in sites) for kind in ("available", "used")
    )
    return [("Solar used", f"{amount(used_kwh)} of {amount(available_kwh)} kWh")] if available_kwh else []


def sites_section(sites: Sequence[SiteOutputs], greedy: GreedyOutputs | None, timeline: Timeline) -> list[Section]:
    """No section where there are no sites. Of many, it shows those that were hardest pressed."""
    if not sites:
        return []
    aggregators = len({site.totals.aggregator for site in sites})
    ranked = {site.totals.label(aggregators): site for site in sorted(sites, key=_pressure, reverse=True)}
    charts = [_chart(label, site, timeline) for label, site in list(ranked.items())[:MOST_CHARTS]]
    parts: list[Part] = []
    if len(sites) > MOST_CHARTS:
        parts += [*_shares_of_limits(ranked, timeline), Heading("The sites that were hardest pressed")]
    parts += [
        Pairs(charts) if len(charts) > 2 else charts[0],
        *(charts[1:] if len(charts) == 2 else ()),
        Note("A site's net import is the sum of its cars, buildings, battery and circuits, less its solar power."),
        _table(ranked, greedy, timeline.clock.slot_hours),
        Note(
            "Solar power is used if it is consumed, stored or exported. The rest was curtailed."
            if solar_figures([site.totals for site in sites])
            else "",
            f"The {MOST_TABLE_ROWS:,} hardest pressed; sites.csv has all." if len(sites) > MOST_TABLE_ROWS else "",
        ),
    ]
    return [Section("sites", _TITLE, _finding(sites), parts)]


def _pressure(site: SiteOutputs) -> tuple[float, ...]:
    totals = site.totals
    share = totals.peak_kw / totals.import_limit_kw if totals.import_limit_kw else 0.0
    return totals.excess_kwh, totals.shortfall_kwh, site.slots_at_limit, share, totals.peak_kw


def _finding(sites: Sequence[SiteOutputs]) -> str:
    totals = [site.totals for site in sites]
    full, short = sum(site.slots_at_limit > 0 for site in sites), sum(site.shortfall_kwh > 0 for site in totals)
    if len(sites) == 1:
        sentences = [f"The site reached its limit in {counted(sites[0].slots_at_limit, 'slot')}."] if full else []
    else:
        sentences = [f"{full:,} of {counted(len(sites), 'site')} reached their limit."]
        sentences += [f"Cars left short at {short:,}."] if short else []
    sentences += [f"{name}: {value}." for name, value in solar_figures(totals)]
    return " ".join(sentences)


def _chart(label: str, site: SiteOutputs, timeline: Timeline) -> Figure:
    power_kw, totals = site.by_slot["power_kw"], site.totals
    unit, kw = power_unit(float(np.abs(power_kw).max()))
    traces = [area("Net import", timeline.extreme(power_kw) / kw, INK, f" {unit}") | {"fillcolor": f"{INK}14"}]
    for column, name, sign, colour in _PARTS:
        if site.by_slot[column].any() and not np.array_equal(site.by_slot[column], power_kw):
            traces.append(steps(name, timeline.extreme(sign * site.by_slot[column]) / kw, colour, f" {unit}"))
    limits_kw = {"Import limit": totals.import_limit_kw}
    if power_kw.min() < -totals.export_limit_kw / 2:  # A limit that is far away would only flatten the chart.
        limits_kw["Export limit"] = -totals.export_limit_kw
    for name, limit_kw in limits_kw.items():
        if math.isfinite(limit_kw):
            line = timeline.extreme(np.full(power_kw.size, limit_kw / kw))
            traces.append(steps(name, line, RED, f" {unit}", dash="6px,3px"))
    return figure(f"Site {label}", traces, {"yaxis": axis(f"Power ({unit})", rangemode="tozero")}, 340)


def _shares_of_limits(ranked: Mapping[str, SiteOutputs], timeline: Timeline) -> list[Part]:
    limited = {label: site for label, site in ranked.items() if 0 < site.totals.import_limit_kw < math.inf}
    shown = dict(list(limited.items())[:MOST_MAP_ROWS])
    if not shown:
        return []
    percent = np.array([100 * site.by_slot["power_kw"] / site.totals.import_limit_kw for site in shown.values()])
    height_px = min(max(20 * len(shown), 90), 460)
    title = "Sites that have a limit"
    if len(shown) < len(limited):
        title = f"The {len(shown)} hardest pressed of {len(limited):,} sites that have a limit"
    rows = rows_axis("Site", list(shown), height_px)
    return [heat_map(title, timeline.extreme(percent).round(), rows, ("Net import (% of the limit)", 100.0), height_px)]


def _limit(site: SiteTotals) -> str:
    return number(site.import_limit_kw, 1) if math.isfinite(site.import_limit_kw) else "none"


def _table(ranked: Mapping[str, SiteOutputs], greedy: GreedyOutputs | None, slot_hours: float) -> Table:
    shown = dict(list(ranked.items())[:MOST_TABLE_ROWS])
    totals = [site.totals for site in shown.values()]
    columns = {"Peak (kW)": [site.peak_kw for site in totals]}
    if greedy:
        peaks_kw = greedy.site_peaks_kw
        columns["Greedy's peak (kW)"] = [peaks_kw.get((site.aggregator, site.name), math.nan) for site in totals]
    columns["At the limit (h)"] = [site.slots_at_limit * slot_hours for site in shown.values()]
    columns["Over the limit (kWh)"] = [site.excess_kwh for site in totals]
    if solar_figures(totals):
        columns["Solar used (kWh)"] = [site.solar_used_kwh for site in totals]
        columns["Solar available (kWh)"] = [site.solar_available_kwh for site in totals]
    columns["Cars short (kWh)"] = [site.shortfall_kwh for site in totals]
    rows = [
        [label, _limit(site), *(number(value, 1) for value in figures)]
        for label, site, *figures in zip(shown, totals, *columns.values(), strict=True)
    ]
    return Table(["Site", "Limit (kW)", *columns], rows, "Sites")


def sites_by_mode_section(sites: Mapping[str, Sequence[SiteTotals]]) -> list[Section]:
    """`sites` is by mode, and each mode has the same ones."""
    first = next(iter(sites.values()))
    if not first:
        return []
    aggregators = len({site.aggregator for site in first})
    rows = [
        [alike[0].label(aggregators), _limit(alike[0]), *(number(site.peak_kw, 1) for site in alike)]
        for alike in list(zip(*sites.values(), strict=False))[:MOST_TABLE_ROWS]
    ]
    parts: list[Part] = [Table(["Site", "Limit (kW)", *(f"{mode} (kW)" for mode in sites)], rows, "Each site's peak")]
    if len(first) > MOST_TABLE_ROWS:
        parts.append(Note(f"The first {MOST_TABLE_ROWS:,} sites; each aggregator.json has all."))
    solar = [[mode, value] for mode, own in sites.items() for _, value in solar_figures(own)]
    if solar:
        parts.append(Table(["Mode", "Solar used"], solar, "Solar used"))
    return [Section("sites", "Each site's peak", "Each mode's own report has the sites' load over time.", parts)]
