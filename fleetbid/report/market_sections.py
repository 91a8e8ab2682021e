"""What the coordinator's files show: power against price, trades, and rounds."""

import numpy as np

from fleetbid.report.charts import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    RED,
    SKY,
    Spec,
    area,
    axis,
    compact,
    figure,
    heat_map,
    mode_steps,
    rows_axis,
    steps,
    tail_shading,
    two_panels,
)
from fleetbid.report.outputs import MarketOutputs
from fleetbid.report.page import Figure, Note, Part, Section, Table
from fleetbid.report.timeline import Timeline
from fleetbid.report.trade_sections import partner_parts
from fleetbid.report.words import amount, counted, number, power_unit, quoted
from fleetbid_common.arrays import Floats

PRICE_AXIS, PER_MWH = "Price (per MWh)", " per MWh"
WITH_SITES = "The power includes the sites' buildings, solar and batteries."


def power_section(
    market: MarketOutputs, timeline: Timeline, greedy_kw: Floats | None = None, *, has_sites: bool = False
) -> Section:
    """The paper's Fig. 6. `greedy_kw` is the same fleets' power under greedy charging."""
    total_kw = market.power_kw.sum(axis=0)
    unit, kw = power_unit(np.abs(total_kw).max())
    buying, at_market = (timeline.mean(prices.mean(axis=0)) for prices in (market.buy_price, market.market_price))
    has_adders = (market.buy_price != market.market_price).any()
    traces = [
        area("Net power" if has_sites else "Net charging power", timeline.mean(total_kw) / kw, BLUE, f" {unit}"),
        *([] if greedy_kw is None else [mode_steps("greedy", timeline.mean(greedy_kw) / kw, f" {unit}")]),
        *([steps("Buying price", buying, ORANGE, PER_MWH, yaxis="y2")] if has_adders else []),
        steps("Market price", at_market, INK, PER_MWH, yaxis="y2"),
    ]
    layout = two_panels(f"Power ({unit})", PRICE_AXIS) | tail_shading(timeline)
    spikes = _cut_off_spikes(layout["yaxis2"], buying, at_market)
    parts: list[Part] = [
        figure("All fleets together", traces, layout, 430),
        Note(
            WITH_SITES if has_sites else "",
            "Power below zero is fed back to the grid.",
            "Prices are means over the aggregators." if len(market.names) > 1 else "",
            "The buying price is the market price plus what the fleets' own load adds to the LMP."
            if has_adders
            else "",
            spikes,
        ),
    ]
    if len(market.names) > 1:
        parts.append(_by_aggregator("Power by aggregator", "Power", market.power_kw, market, timeline))
    finding = _power_finding(market, timeline)
    if greedy_kw is not None:
        finding += f" Under greedy charging the peak is {amount(greedy_kw.max() / kw)} {unit}."
    return Section("power", "Charging power against price", finding, parts)


def _cut_off_spikes(price_axis: Spec, buying: Floats, at_market: Floats) -> str:
    """The prices of a few overloaded slots would flatten all others. Narrows the axis if need be, and then says so."""
    reach = 5 * max(float(np.abs(at_market).max()), 1.0)
    if not 0 < np.mean(np.abs(buying) > reach) <= 0.1:
        return ""
    price_axis["range"] = [
        max(min(buying.min(), at_market.min(), 0), -reach),
        min(max(buying.max(), at_market.max()), reach),
    ]
    return f"It reached {number(buying[np.abs(buying).argmax()])} per MWh, which is beyond the axis."


def _power_finding(market: MarketOutputs, timeline: Timeline) -> str:
    drawn_kw, total_kw = np.maximum(market.power_kw, 0), market.power_kw.sum(axis=0)
    if not drawn_kw.any():
        return "No fleet drew any power."
    unit, kw = power_unit(total_kw.max())
    paid = np.average(market.buy_price, weights=drawn_kw)
    return (
        f"Power peaked at {amount(total_kw.max() / kw)} {unit} on {timeline.label(int(total_kw.argmax()))}. "
        f"Weighted by the energy drawn, the buying price was {number(paid, 2)} per MWh; "
        f"the market price averaged {number(market.market_price.mean(), 2)} over the run."
    )


def _by_aggregator(title: str, quantity: str, values_kw: Floats, market: MarketOutputs, timeline: Timeline) -> Figure:
    points_kw = timeline.mean(values_kw)
    peak_kw = float(np.abs(points_kw).max())
    unit, kw = power_unit(peak_kw)
    height_px = min(max(20 * len(market.names), 90), 460)
    rows = rows_axis("Aggregator", market.names, height_px)
    return heat_map(title, points_kw / kw, rows, (f"{quantity} ({unit})", peak_kw / kw or 1.0), height_px)


def trades_section(market: MarketOutputs, timeline: Timeline) -> Section:
    title, volume_kw = "Trades between aggregators", np.maximum(market.trade_kw, 0).sum(axis=0)
    if not volume_kw.any():
        return Section("trades", title, _why_no_trades(market))
    unit, kw = power_unit(volume_kw.max())
    paid = np.nansum(np.maximum(market.trade_kw, 0) * market.trade_price, axis=0)
    price = paid / np.where(volume_kw > 0, volume_kw, np.nan)  # The buyers' mean, as each may have its own.
    dots = {"mode": "markers", "marker": {"color": RED, "size": 5, "symbol": "diamond"}}
    traces = [
        area("Power traded", timeline.mean(volume_kw) / kw, GREEN, f" {unit}"),
        steps("Market price", timeline.mean(market.market_price.mean(axis=0)), INK, PER_MWH, yaxis="y2"),
        steps("Trade price", timeline.mean(price), RED, PER_MWH, yaxis="y2") | dots,
    ]
    finding = (
        f"{amount(volume_kw.sum() * timeline.clock.slot_hours / kw)} {unit}h changed hands in "
        f"{np.count_nonzero(volume_kw):,} of {counted(volume_kw.size, 'slot')}, "
        f"at {number(np.nansum(price * volume_kw) / volume_kw.sum(), 2)} per MWh on average."
    )
    parts: list[Part] = [
        figure("Volume and price", traces, two_panels(f"Traded ({unit})", PRICE_AXIS), 380),
        _by_aggregator("Who bought (+) and who sold (−)", "Trade", market.trade_kw, market, timeline),
        *partner_parts(market, timeline),
    ]
    return Section("trades", title, finding, parts)


def _why_no_trades(market: MarketOutputs) -> str:
    if (mode := market.facts.text("mode")) in ("greedy", "plan", "no-trade"):
        return f"Nothing was traded: mode {quoted(mode)} has no auction."
    if not ((market.power_kw > 0).any(axis=0) & (market.power_kw < 0).any(axis=0)).any():
        return "Nothing was traded: in no slot did one aggregator sell while another bought."
    return "Nothing was traded: no seller's price met a buyer's."


def rounds_section(market: MarketOutputs, timeline: Timeline) -> Section:
    rounds, unsettled = (
        timeline.reduce(np.fmax, market.rounds),
        timeline.reduce(np.fmax, (~market.settled).astype(float)) > 0,
    )
    traces = [_round_bars("Settled", np.where(unsettled, np.nan, rounds), SKY)]
    finding = f"Slots took {number(market.rounds.mean(), 2)} rounds on average, and {number(rounds.max())} at most."
    if unsettled.any():
        traces.append(_round_bars("Unsettled", np.where(unsettled, rounds, np.nan), RED))
        finding += (
            f" Prices and plans had not come to rest in {counted(int((~market.settled).sum()), 'slot')},"
            " and the last round's plans were carried out."
        )
    if market.absent.any():
        marks = np.where(timeline.reduce(np.fmax, market.absent.any(axis=0).astype(float)) > 0, rounds, np.nan)
        crosses = {"mode": "markers", "marker": {"symbol": "x", "color": ORANGE}, "hovertemplate": "yes"}
        traces.append(steps("An aggregator absent", marks, ORANGE, "") | crosses)
    rounds_axis = axis("Rounds (per slot)", rangemode="tozero", dtick=max(1, int(rounds.max()) // 5))
    layout = {"yaxis": rounds_axis, "barmode": "overlay", "bargap": 0, "showlegend": True}
    parts: list[Part] = [figure("Rounds of bids and prices", traces, layout, 250), *_absences(market, timeline)]
    return Section("rounds", "Rounds per slot", finding, parts)


def _round_bars(name: str, rounds: Floats, colour: str) -> Spec:
    marker = {"color": colour, "line": {"width": 0}}
    return {"type": "bar", "name": name, "y": compact(rounds), "marker": marker, "hovertemplate": "%{y} rounds"}


def _absences(market: MarketOutputs, timeline: Timeline) -> list[Part]:
    rows = [
        [name, f"{slots.size:,}", timeline.label(int(slots[0])), timeline.label(int(slots[-1]))]
        for name, slots in zip(market.names, map(np.flatnonzero, market.absent), strict=True)
        if slots.size
    ]
    return [Table(["Aggregator", "Slots cleared without it", "First", "Last"], rows, "Absences")] if rows else []
