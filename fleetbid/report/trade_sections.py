"""Who traded with whom, and what trading was worth to each aggregator."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from fleetbid.report.charts import heat_map, rows_axis
from fleetbid.report.files import ALONE, Facts
from fleetbid.report.outputs import MarketOutputs, RunOutputs
from fleetbid.report.page import Heading, Note, Part, Section, Table
from fleetbid.report.timeline import Timeline
from fleetbid.report.words import amount, counted, number, power_unit
from fleetbid_common.arrays import Floats

_MOST_SHOWN = 12


class Flow(NamedTuple):
    """What one aggregator sold to another, by slot."""

    seller: int
    buyer: int
    power_kw: Floats


def flows_of(market: MarketOutputs) -> list[Flow]:
    """Among the largest sellers and buyers, the largest first.

    Nobody picks a partner. So a sale is shared pro rata by the buyers at the seller's market price, and what they leave
    over by the others.
    """
    bought_kw, sold_kw = np.maximum(market.trade_kw, 0), np.maximum(-market.trade_kw, 0)
    pool_bought_kw, pool_sold_kw = (_by_price(market.market_price, side) for side in (bought_kw, sold_kw))
    within_kw = np.minimum(pool_bought_kw, pool_sold_kw)
    sold_within_kw = sold_kw * _share(within_kw, pool_sold_kw)
    bought_beyond_kw = bought_kw * (1 - _share(within_kw, pool_bought_kw))
    share_within = _share(bought_kw, pool_bought_kw)
    share_beyond = _share(bought_beyond_kw, bought_beyond_kw.sum(axis=0))
    flows = []
    for seller in _largest(sold_kw):
        for buyer in _largest(bought_kw):
            is_pool = market.market_price[seller] == market.market_price[buyer]
            beyond_kw = (sold_kw[seller] - sold_within_kw[seller]) * share_beyond[buyer]
            flows.append(Flow(seller, buyer, is_pool * sold_within_kw[seller] * share_within[buyer] + beyond_kw))
    return sorted((flow for flow in flows if flow.power_kw.max() > 1e-5), key=lambda flow: -flow.power_kw.sum())


def _by_price(prices: Floats, values: Floats) -> Floats:
    """For each aggregator and slot, the sum over all that have its price then."""
    sums = np.empty_like(values)
    for slot in range(prices.shape[1]):
        _, group = np.unique(prices[:, slot], return_inverse=True)
        sums[:, slot] = np.bincount(group, values[:, slot])[group]
    return sums


def _share(part: Floats, whole: Floats) -> Floats:
    return np.asarray(part / np.where(whole > 0, whole, np.inf))


def _largest(side_kw: Floats) -> list[int]:
    return list(np.argsort(-side_kw.sum(axis=1), kind="stable")[:_MOST_SHOWN].tolist())


def partner_parts(market: MarketOutputs, timeline: Timeline) -> list[Part]:
    """For the section on trades."""
    flows = flows_of(market)
    shown = flows[:_MOST_SHOWN]
    if not shown:
        return []
    points_kw = timeline.mean(np.array([flow.power_kw for flow in shown]))
    unit, kw = power_unit(points_kw.max())
    pairs = [f"{market.names[flow.seller]} → {market.names[flow.buyer]}" for flow in shown]
    height_px = max(24 * len(shown), 90)
    rows = [
        [
            pair,
            amount(flow.power_kw.sum() * timeline.clock.slot_hours / kw),
            f"{np.count_nonzero(flow.power_kw > 1e-5):,}",
            number(np.average(np.nan_to_num(market.trade_price[flow.seller]), weights=flow.power_kw), 2),
        ]
        for pair, flow in zip(pairs, shown, strict=True)
    ]
    scale = f"Sold ({unit})", points_kw.max() / kw
    return [
        Heading("Who traded with whom"),
        heat_map("Who sold to whom, and when", points_kw / kw, rows_axis("Pair", pairs, height_px), scale, height_px),
        Table(["Seller → buyer", f"Energy ({unit}h)", "Slots", "Seller's mean price (per MWh)"], rows, "Trading pairs"),
        Note(
            "Nobody picks a partner, so each sale is shared among the slot's buyers pro rata, first among those who "
            "have the seller's market price.",
            f"These are the {_MOST_SHOWN} largest pairs." if len(flows) > len(shown) else "",
        ),
    ]


def alone_section(folder: Path, run: RunOutputs) -> list[Section]:
    """No section for a run in which nothing was traded."""
    market, names = run.market, run.market.names
    if not market.trade_kw.any():
        return []
    profits = np.array([run.fleets[name].number("profit") for name in names])
    if (folder / ALONE).exists():
        facts = Facts(folder / ALONE)
        by_name = facts.values.get("profit_by_aggregator")
        is_whole = isinstance(by_name, dict) and all(isinstance(by_name.get(name), int | float) for name in names)
        facts.expect("profit_by_aggregator", is_whole, "a profit for each aggregator")
        alone = np.array([facts.values["profit_by_aggregator"][name] for name in names])
        meaning = "Alone is a second run of the same cars and prices in mode “plan”: each plans for itself."
    else:
        grid_price = np.where(market.trade_kw > 0, market.buy_price, market.sell_price)
        gains = np.nansum(market.trade_kw * (grid_price - market.trade_price), axis=1) * run.clock.slot_hours / 1000
        alone = profits - gains
        meaning = (
            "Alone is the same power, settled with the grid and nobody else. An aggregator that could not trade might "
            "also plan otherwise: to see that, compare with mode “plan”."
        )
    columns = np.array([profits, alone, profits - alone])
    rows = ([name, *(number(value, 2) for value in row)] for name, row in zip(names, columns.T, strict=True))
    total = ["All", *(number(value, 2) for value in columns.sum(axis=1))]
    losers = int(np.count_nonzero(columns[2].round(2) < 0))
    gain = columns[2].sum()
    finding = (
        f"Together the aggregators made {number(abs(gain), 2)} {'less' if gain < 0 else 'more'} than alone. "
        f"{counted(losers, 'aggregator') if losers else 'None'} made less."
    )
    table = Table(["Aggregator", "Profit", "Alone", "Gain"], rows, "Each aggregator's profit, and alone", total)
    buildings = "An aggregator also pays for its buildings' energy, so its profit can be negative."
    note = Note(meaning, buildings if _has_sites(run) else "")
    return [Section("alone", "What trading was worth", finding, [table, note])]


def _has_sites(run: RunOutputs) -> bool:
    return any("sites" in facts.values for facts in run.fleets.values())
