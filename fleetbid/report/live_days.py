"""A span of a live market's days, joined into the files of a replay, which the report then draws."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetbid.report.files import COLUMNS, ENCODING, TEXT_COLUMNS, Facts, reading
from fleetbid_common.clock import Clock
from fleetbid_common.errors import InputError, some
from fleetbid_common.node import clock_facts
from fleetbid_common.output import unguard_text, write_csv, write_json

_MOST_SLOTS = 600_000
_MONEY = ("charging_income", "penalty_income", "grid_cost", "trade_cost", "wear_cost", "profit")
_LATER_MONEY = ("network_cost", "imbalance_cost")
_SITE_POWERS = ("cars_kw", "load_kw", "solar_kw", "battery_kw", "power_kw", "excess_kw")


def _read(days: Sequence[Path], name: str) -> pd.DataFrame:
    """A table over all days. A last row that is still being written is left out."""
    frames = []
    for path in (day / name for day in days if (day / name).is_file()):
        with reading(path):
            frame = pd.read_csv(path, dtype=dict.fromkeys(TEXT_COLUMNS, str), encoding=ENCODING, keep_default_na=False)
            if missing := [column for column in COLUMNS[path.name] if column not in frame]:
                raise ValueError(f"it has no column {some(missing)}")
            frames.append(frame if path.read_bytes().endswith(b"\n") else frame.iloc[:-1])
    frames = [frame for frame in frames if len(frame)]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=list(COLUMNS[Path(name).name]))


def _numbers(frame: pd.DataFrame, columns: Iterable[str]) -> pd.DataFrame:
    return frame[list(columns)].replace("", np.nan).astype(float)


def _latest_facts(days: Sequence[Path], name: str) -> dict[str, Any]:
    path = next((day / name for day in reversed(days) if (day / name).is_file()), None)
    return Facts(path).values if path else {}


@dataclass(frozen=True)
class _Span:
    days: Sequence[Path]
    into: Path
    clock: Clock
    mode: str

    @property
    def slots(self) -> range:
        first = self.clock.start_s // self.clock.slot_s
        return range(first, first + self.clock.slots)

    def write_facts(self, name: str, facts: dict[str, Any]) -> dict[str, Any]:
        whole = _latest_facts(self.days, name) | facts | clock_facts(self.clock) | {"mode": self.mode}
        write_json(self.into / name, whole)
        return whole

    def write_by_slot(self, name: str, frame: pd.DataFrame) -> None:
        """`frame` has the slot, and perhaps another column, as its index."""
        frame = frame.reset_index()
        slot = frame["slot"].to_numpy(np.int64) - self.slots.start
        self.write(name, frame.assign(slot=slot, time=self.clock.labels()[slot]))

    def write(self, name: str, frame: pd.DataFrame) -> None:
        first = COLUMNS[Path(name).name]
        columns = {column: frame[column].to_numpy() for column in (*first, *frame.columns.difference(list(first)))}
        for column in columns.keys() & TEXT_COLUMNS:
            columns[column] = np.array([unguard_text(text) for text in columns[column]], dtype=object)
        write_csv(self.into / name, columns)

    def grid_of(self, column: str, values: Sequence[Any]) -> pd.MultiIndex:
        return pd.MultiIndex.from_product([self.slots, values], names=["slot", column])


def join_days(days: Sequence[Path], into: Path) -> None:
    """Slots that a party skipped get rows of zeros, and one that came twice, as the clock went back, gets their sum."""
    names = sorted({path.parent.name for day in days for path in day.glob("aggregators/*/ledger.csv")})
    tables = [f"aggregators/{name}/ledger.csv" for name in names] or ["market.csv", "grid.csv"]
    with reading(days[0].parent):
        span = _span(days, into, tables)
        fleets = {name: _join_aggregator(span, f"aggregators/{name}") for name in names}
        market = _join_market(span, names) if _latest_facts(days, "coordinator.json") else {}
        grid = _join_grid(span, market) if _latest_facts(days, "so.json") else {}
        if fleets and market and grid:
            write_json(into / "summary.json", _summary(market, grid, fleets))


def _span(days: Sequence[Path], into: Path, tables: list[str]) -> _Span:
    slots = [int(slot) for name in tables for slot in _read(days, name)["slot"]]
    described = [
        path for day in days for path in (*day.glob("aggregators/*/*.json"), *sorted(day.glob("*.json"))[::-1])
    ]
    if not slots or not described:
        raise InputError(f"{days[0].parent}: has no booked slot in that span. One is booked soon after it ends.")
    facts = Facts(described[-1])
    slot_s, count = round(60 * facts.number("slot_minutes")), max(slots) - min(slots) + 1
    if count > _MOST_SLOTS:
        raise InputError(f"{days[0].parent}: spans {count:,} slots, which is too many. Choose with --from and --to.")
    clock = Clock(min(slots) * slot_s, slot_s, count, count, facts.text("timezone"))
    return _Span(days, into, clock, facts.text("mode"))


def _join_aggregator(span: _Span, folder: str) -> dict[str, Any]:
    ledger = _read(span.days, f"{folder}/ledger.csv")
    money = _numbers(ledger, [*_MONEY, *_LATER_MONEY]).groupby(ledger["slot"]).sum()
    span.write_by_slot(f"{folder}/ledger.csv", money.reindex(pd.Index(span.slots, name="slot"), fill_value=0.0))
    sessions = _read(span.days, f"{folder}/sessions.csv").reindex(columns=[*COLUMNS["sessions.csv"], "site"])
    span.write(f"{folder}/sessions.csv", sessions)
    shortfall_kwh = _numbers(sessions, ["shortfall_kwh"])["shortfall_kwh"]
    facts = {
        **money.sum().to_dict(),
        "synthetic": [],
        "sessions": len(sessions),
        "sessions_short": int((shortfall_kwh > 0).sum()),
        "sessions_still_plugged_in": 0,
        "shortfall_kwh": float(shortfall_kwh.sum()),
        "lacking_cost": 0.0,
        "sites": _join_sites(span, folder, shortfall_kwh.groupby(sessions["site"]).sum().to_dict()),
    }
    return span.write_facts(f"{folder}/aggregator.json", {str(key): value for key, value in facts.items()})


def _join_sites(span: _Span, folder: str, shortfall_kwh: dict[Any, float]) -> list[dict[str, Any]]:
    rows, hours = _read(span.days, f"{folder}/sites.csv"), span.clock.slot_hours
    names = list(dict.fromkeys(rows["site"]))
    powers = _numbers(rows, _SITE_POWERS).groupby([rows["slot"], rows["site"]]).sum()
    powers = powers.reindex(span.grid_of("site", names), fill_value=0.0)
    span.write_by_slot(f"{folder}/sites.csv", powers)
    described: dict[str, Any] = {}
    for day in span.days:
        described |= {site["name"]: site for site in _latest_facts([day], f"{folder}/aggregator.json").get("sites", ())}
    sums, peaks = powers.groupby("site").sum() * hours, powers["power_kw"].groupby("site").max()
    return [
        described.get(
            unguard_text(name), {"name": unguard_text(name), "import_limit_kw": None, "export_limit_kw": None}
        )
        | dict.fromkeys(("solar_used_kwh", "solar_available_kwh"), float(sums["solar_kw"][name]))
        | {"peak_kw": float(peaks[name]), "excess_kwh": float(sums["excess_kw"][name])}
        | {"shortfall_kwh": float(shortfall_kwh.get(name, 0.0))}
        for name in names
    ]


def _join_market(span: _Span, only: list[str]) -> dict[str, Any]:
    rows = _read(span.days, "market.csv").drop_duplicates(["slot", "aggregator"], keep="last")
    buses = {unguard_text(name): int(bus) for name, bus in zip(rows["aggregator"], rows["bus"], strict=True)}
    rows = rows.assign(aggregator=rows["aggregator"].map(unguard_text)).set_index(["slot", "aggregator"])
    names = only or sorted(buses)
    prices = ["market_price", "buy_price", "sell_price"]
    table = _numbers(rows, ["power_kw", "trade_kw", *prices, "trade_price", "gap", "rounds"])
    table = table.reindex(span.grid_of("aggregator", names))
    by_slot = table.groupby("slot")
    rounds = by_slot["rounds"].transform("max").fillna(0).astype(np.int64)
    unsettled = set(rows.index.get_level_values("slot")[~rows["settled"].astype(bool)]) & set(span.slots)
    table = table.assign(
        trade_kw=table["trade_kw"].fillna(0.0),
        rounds=rounds,
        settled=~table.index.get_level_values("slot").isin(unsettled),
        absent=table["power_kw"].isna(),
        **table[prices].groupby("aggregator").ffill().groupby("aggregator").bfill().fillna(0.0),
    )
    span.write_by_slot("market.csv", table)
    load_mw, hours = table["power_kw"].groupby("slot").sum() / 1000, span.clock.slot_hours
    facts = {
        "aggregators": [{"name": name, "bus": buses.get(name, 0)} for name in names],
        "energy_mwh": float(load_mw.sum()) * hours,
        "traded_mwh": float(table["trade_kw"].clip(lower=0).sum()) / 1000 * hours,
        "peak_mw": float(load_mw.max()),
        "unsettled_slots": len(unsettled),
        "mean_rounds": float(rounds.mean()),
        "max_rounds": int(rounds.max()),
        "absent_slots": int(table["absent"].groupby("slot").any().sum()),
        "notes": [],
    }
    return span.write_facts("coordinator.json", facts)


def _join_grid(span: _Span, market: dict[str, Any]) -> dict[str, Any]:
    def by(name: str, *keys: str) -> pd.DataFrame:
        rows = _read(span.days, name).drop_duplicates(list(keys), keep="last")
        return rows[rows["slot"].isin(span.slots)].drop(columns="time").set_index(list(keys))

    grid = by("grid.csv", "slot").astype(float).reindex(pd.Index(span.slots, name="slot"))
    carried = grid[["load_mw", "market_price"]].ffill().bfill()
    grid = grid.assign(**carried).fillna(0.0)
    span.write_by_slot("grid.csv", grid)
    lmp = by("lmp.csv", "slot", "bus").astype(float)
    buses = sorted(set(lmp.index.get_level_values("bus")))
    span.write_by_slot("lmp.csv", lmp.reindex(span.grid_of("bus", buses), fill_value=0.0))
    span.write_by_slot("lines.csv", by("lines.csv", "slot", "branch"))
    overloads = {f"{name}h": float(grid[name].sum()) * span.clock.slot_hours for name in grid.filter(like="overload")}
    return span.write_facts("so.json", {"aggregators": market.get("aggregators", []), "buses": len(buses), **overloads})


def _summary(market: dict[str, Any], grid: dict[str, Any], fleets: dict[str, dict[str, Any]]) -> dict[str, Any]:
    summed = ("profit", "network_cost", "sessions", "sessions_short", "sessions_still_plugged_in", "shortfall_kwh")
    totals = {key: sum(facts[key] for facts in fleets.values()) for key in summed}
    profits = {name: facts["profit"] for name, facts in fleets.items()}
    return grid | market | totals | {"bill": -totals["profit"], "profit_by_aggregator": profits}
