"""What sets prices and load apart: the headings that mean them, and those that only look as if they did."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from fleetbid.importers.series.units import MW, PER_MWH, Unit, is_money, load_unit, price_unit
from fleetbid.importers.tables.table import Column


@dataclass(frozen=True)
class Quantity:
    name: str
    plain_heading: str
    means: Callable[[Column], bool]
    excludes: Callable[[Column], bool]
    lesser: tuple[str, ...]
    """Patterns for columns that give way to any other, the least wanted first."""
    unit_in: Callable[[str], Unit | None]
    plain_unit: Unit
    units: str
    """For messages."""


def _means_price(column: Column) -> bool:
    priced = column.says("price|lb?mp|preis|prix|prijs|pris|precio|prezzo|cena|tariff|^spp", "spp rrp mcp prc spot")
    return priced or is_money(column.name) or bool(re.search(r"(/|per) ?_?[km]wh", column.name, re.IGNORECASE))


def _means_load(column: Column) -> bool:
    return column.says("(?<!down)(?<!up)load|demand|netzlast|verbrauch|consum|consomm|forbru", "last") and not (
        _means_price(column)
    )


def _is_no_price(column: Column) -> bool:
    component = column.says(
        "congest|(?<![bfg])loss|component|ghg|systemenergy|marginalcost|adder|shadow", "mcc mce mcl cong ene"
    )
    other = _means_load(column) or load_unit(column.name) is not None or column.says("^energy$|volume|temperat")
    return component or (other and not _means_price(column))


def _is_no_load(column: Column) -> bool:
    other = column.says("residual|pump|temperat|congest|^loss")
    return other or _means_price(column) or (column.says("generation|solar|wind") and not _means_load(column))


PRICE = Quantity(
    "price",
    "price",
    _means_price,
    _is_no_price,
    ("forecast|prognos|predict", "original$|^original", "intraday", "^energy"),
    price_unit,
    PER_MWH,
    "MWh|kWh|ct/kWh",
)
LOAD = Quantity(
    "load",
    "load_mw",
    _means_load,
    _is_no_load,
    ("forecast|prognos|predict|dayahead|^da", "^netload|^netdemand"),
    load_unit,
    MW,
    "MW|kW|GW|MWh|kWh|GWh",
)
