"""docs/reference/scenario.md is held against the code."""

import re
import tomllib

import pytest

from fleetbid.importers.matpower.build import MAX_BUSES
from fleetbid.importers.tables.limits import MAX_ROWS
from fleetbid.scenario import limits
from fleetbid.scenario.import_keys import LogImport, SeriesImport
from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.tables import (
    AggregatorTable,
    CoordinatorTable,
    GridTable,
    MarketTable,
    PricesTable,
    SiteTable,
    SoTable,
)
from tests.support import ROOT

PAGE = (ROOT / "docs/reference/scenario.md").read_text(encoding="utf-8")


def rows(heading):
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return [line.split("|")[1:-1] for line in section.splitlines() if line.startswith("| ")]


def codes(cell):
    return re.findall(r"`(.+?)`", cell)


@pytest.mark.parametrize(
    ("heading", "table"),
    [
        ("[market]", MarketTable),
        ("[prices]", PricesTable),
        ("[grid]", GridTable),
        ("[so]", SoTable),
        ("[coordinator]", CoordinatorTable),
        ("[[aggregator]]", AggregatorTable),
        ("[[aggregator.site]]", SiteTable),
    ],
)
def test_every_key_is_listed_with_its_default(heading, table):
    listed = {}
    for keys, defaults, _ in rows(f"`{heading}`"):
        values = codes(defaults) if defaults.startswith(" `") else [None] * len(codes(keys))
        listed |= {key: v and tomllib.loads(f"v = {v}")["v"] for key, v in zip(codes(keys), values, strict=True)}
    defaults = {field.alias or name: field.default for name, field in table.model_fields.items()}
    assert listed == {key: value if isinstance(value, str | int | float) else None for key, value in defaults.items()}


def test_every_import_key_is_listed():
    _, both, series, log = (codes(keys) for _, keys in rows("`import` tables"))
    assert (set(both + series), set(both + log)) == (set(SeriesImport.known_keys()), set(LogImport.known_keys()))


def test_the_limits_are_the_codes():
    names = (
        "EVS",
        "GENERATED_SESSIONS",
        "HOURS",
        "TAIL_HOURS",
        "HORIZON_SLOTS",
        "ROUNDS",
        "AGGREGATORS",
        "AGGREGATOR_SLOTS",
        "SITES",
        "SITE_SLOTS",
    )
    expected = [*(getattr(limits, f"MAX_{name}") for name in names), MAX_ROWS, MAX_BUSES]
    assert [int(most.replace(",", "")) for _, most in rows("Limits")[1:]] == expected


def test_the_shortest_scenario_is_whole():
    inputs = prepare(Scenario.from_dict(tomllib.loads(re.search(r"(?s)```toml\n(.*?)```", PAGE)[1])))
    assert inputs.market.clock.slots == 384
