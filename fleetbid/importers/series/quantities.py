"""What sets prices, load, power and fees apart: the headings that mean them, and those that only seem to."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from fleetbid.importers.series.units import Unit, fee_unit, is_money, load_unit, power_unit, price_unit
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
    per_energy = column.says("per[km]wh") or re.search(r"/ ?[km]wh", column.name, re.IGNORECASE) is not None
    return priced or per_energy or is_money(column.name)


def _means_load(column: Column) -> bool:
    return column.says("(?<!down)(?<!up)load|demand|netzlast|verbrauch|consum|consomm|forbru", "last") and not (
        _means_price(column)
    )


def _is_no_price(column: Column) -> bool:
    component = column.says(
        "congest|(?<![bfg])loss|component|ghg|systemenergy|marginalcost|adder|shadow|adjustment", "mcc mce mcl cong ene"
    )
    other = _means_load(column) or load_unit(column.name) is not None or column.says("^energy$|volume|temperat")
    return component or (other and not _means_price(column))


def _is_no_load(column: Column) -> bool:
    other = column.says("residual|pump|temperat|congest|^loss")
    return other or _means_price(column) or (column.says("generation|solar|wind") and not _means_load(column))


def _means_solar(column: Column) -> bool:
    return column.says("solar|photovolt|generat|produ[ck]|yield|erzeug|ertrag|opwek", "pv") and not _means_price(column)


def _means_site_load(column: Column) -> bool:
    return _means_load(column) or (column.says("import|bezug|usage|afname|levering") and not _means_price(column))


def _is_no_power(column: Column) -> bool:
    other = column.says("reactive|apparent|blind|voltage|temperat|irradi|cost|export|einspeis|terug", "kvar kvarh kva")
    return other or _means_price(column)


PRICE = Quantity(
    "price",
    "price",
    _means_price,
    _is_no_price,
    ("forecast|prognos|predict", "original$|^original", "intraday", "^energy"),
    price_unit,
    Unit("per MWh", 1.0),
    "MWh|kWh|ct/kWh",
)
LOAD = Quantity(
    "load",
    "load_mw",
    _means_load,
    _is_no_load,
    ("forecast|prognos|predict|dayahead|^da", "^netload|^netdemand"),
    load_unit,
    Unit("in MW", 1.0),
    "MW|kW|GW|MWh|kWh|GWh",
)
SITE_LOAD = Quantity(
    "power",
    "power_kw",
    _means_site_load,
    lambda column: _is_no_power(column) or _means_solar(column),
    ("forecast|prognos|predict", "self|eigen"),
    power_unit,
    Unit("in kW", 1.0),
    "kW|W|MW|kWh|Wh",
)
SOLAR = replace(SITE_LOAD, means=_means_solar, excludes=lambda c: _is_no_power(c) or _means_site_load(c))
FEE = Quantity(
    "fee",
    "fee",
    lambda column: column.says("fee|charge|entgelt", "rate") or _means_price(column),
    _is_no_price,
    (),
    fee_unit,
    Unit("per kWh", 1.0),
    "kWh|ct/kWh|MWh",
)
