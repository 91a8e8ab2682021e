import codecs
import tomllib
from contextlib import suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.load import load_scenario
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.tables import AggregatorTable, GridTable, MarketTable, PricesTable, SoTable
from fleetbid_common.errors import InputError
from tests.scenario.study import SCENARIO, refusal, says, write_study

START = "start = 2025-06-16T00:00:00"
BAD_KEYS = [
    ("hours = 2", "huors = 2", ["[market] huors", "unknown key", "Did you mean 'hours'?"]),
    ("[grid]", "[grids]", ["grids", "Did you mean 'grid'?"]),
    ("[market]", 'mode = "all"\n[market]', ["mode", "Move it under [market]"]),
    ("evs = 30", 'evs = 30\nmode = "all"', ["'south'", "mode", "Move it under [market]"]),
    ("evs = 30", "evs = 30\nwearcost = 1", ["2 ('south') wearcost", "'wear_cost'"]),
    (START, "", ["[market] start", "is missing", "start = "]),
    (START, 'start = "16/06/2025"', ["[market] start", "year first"]),
    (START, "start = 0015-06-16", ["[market] start", "1971"]),
    (START, "start = 2025-03-30T02:30:00", ["does not exist", "2025-03-30T03:30:00"]),
    (START, "start = 2025-10-26T02:30:00", ["happens twice", "02:30:00+02:00", "02:30:00+01:00"]),
    ("Europe/Berlin", "Europe/Berln", ["[market] timezone", "'Europe/Berlin'?"]),
    ("Europe/Berlin", "../../etc/hosts", ["[market] timezone", "not a time zone"]),
    ("hours = 2", "hours = 0", ["[market] hours", "above 0"]),
    ("hours = 2", "hours = nan", ["[market] hours", "finite"]),
    ("hours = 2", "hours = 1e12", ["[market] hours", "17,568"]),
    ("hours = 2", "hours = 2.1", ["15-minute slots", "such as 2,"]),
    ("hours = 2", 'hours = "2"', ["a number, with no quotes"]),
    ("hours = 2", "hours = true", ["true cannot be used"]),
    ("hours = 2", 'mode = "no_trade"', ["[market] mode", "Did you mean 'no-trade'?"]),
    ("hours = 2", "sell_ratio = 80", ["sell_ratio", "at most 1."]),
    ("[market]", "format_version = 2\nnew = 1\n[market]", ["format_version", "Upgrade fleetbid"]),
    ("[market]", "format_version = 0\n[market]", ["format_version", "at least 1"]),
    ('day_ahead = "day_ahead.csv"', "", ["[prices] day_ahead", "is missing"]),
    ("[grid]", "seed = 1\n[grid]", ["[prices] seed", "synthetic"]),
    ("[grid]", '[prices.import]\ndate_ordr = "dmy"\n[grid]', ["[prices.import] date_ordr", "'date_order'"]),
    ("[grid]", '[so]\naddress = "localhost"\n[grid]', ["[so] address", "port"]),
    ("bus = 7", "bus = 7.5", ["1 ('north') bus", "a whole number"]),
    ("evs = 30", "", ["'south'", "has no fleet"]),
    ("evs = 30", "evs = -1", ["evs", "at least 0"]),
    ("evs = 30", "evs = 99999999999999", ["evs", "10,000,000"]),
    ("bus = 7", "bus = 7\nevs = 3", ["evs", "sessions names a file"]),
    ("bus = 7", "bus = 7\nrequired_soc = 0.8", ["required_soc", "[aggregator.import]"]),
    ("evs = 30", "evs = 30\nmin_soc = 1.2", ["min_soc", "at most 1"]),
    ("evs = 30", 'evs = 30\nplanner = "refrence"', ["planner", "Did you mean 'reference'?"]),
    ('"south"', '"north"', ["2 ('north') name", "repeated"]),
    ('"south"', '"NORTH"', ["2 ('NORTH') name", "letter case"]),
    ("hours = 2", "hours =\xa02", ["not valid TOML", "no-break space"]),
    ("[market]", "```toml\n[market]", ["not valid TOML", "Markdown"]),
    ("hours = 2", "hours = 2,5", ["not valid TOML", "line 4", "decimal point"]),
    ("hours = 2", "hours = 2\nhours = 3", ["not valid TOML", "once"]),
    ('"north"', "“north”", ["not valid TOML", "straight quotes"]),
    ('"north"', "north", ["not valid TOML", "text in quotes"]),
    ('"load.csv"', r'"C:\Users\load.csv"', ["not valid TOML", "backslash"]),
    ('"load.csv"', r'"files\new.csv"', ["[grid] load", "backslash"]),
]


@pytest.mark.parametrize(("old", "new", "words"), BAD_KEYS, ids=[new or f"no {old}" for old, new, _ in BAD_KEYS])
def test_a_bad_key_gets_one_message_with_file_cause_and_remedy(tmp_path, old, new, words):
    (problem,) = refusal(load_scenario, write_study(tmp_path, (old, new)))
    assert says(problem, "scenario.toml: ", *words), problem


def test_all_bad_keys_are_told_at_once(tmp_path):
    changes = ("hours = 2", "hours = -2"), ("load =", "lod ="), ("bus = 7", ""), ('"south"', '"north"')
    problems = refusal(load_scenario, write_study(tmp_path, *changes))
    places = ["[market] hours", "[grid] lod", "[[aggregator]] 1 ('north') bus", "[[aggregator]] 2 ('north') name"]
    assert [problem.split(": ")[1] for problem in problems] == places


def named(*names):
    return Scenario(market={"start": "2025-06-16"}, aggregators=[{"name": n, "bus": 7, "evs": 1} for n in names])


@pytest.mark.parametrize(
    "name",
    [
        "so",
        "SO",
        "Coordinator",
        "",
        " ",
        ".",
        "..",
        "../up",
        "/root",
        "a\\b",
        "C:",
        "a\nb",
        "a\0",
        "nul",
        "COM1.x",
        "x.",
        "é" * 33,
        "\ud800",
    ],
    ids=ascii,
)
def test_a_name_must_be_fit_for_a_folder_of_its_own(name):
    (problem,) = refusal(named, name)
    assert " name: " in problem


def test_names_that_some_file_systems_take_as_one_are_refused():
    assert "repeated" in refusal(named, "Genève", "Gene\u0300ve")[0]


@pytest.mark.parametrize("name", ["=SUM(A1)", "Stadtwerke Köln", "北京", "برق\u200cرسان", "a.b", "-1", "[bold]"])
def test_other_names_are_kept_as_written(name):
    assert prepare(named(name)).market.participants[0].name == name


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + SCENARIO.encode(),
        SCENARIO.replace("\n", "\r\n").encode(),
        SCENARIO.replace("\n", "\r").encode(),
        SCENARIO.replace("\n", "\r\n").encode("utf-16"),
        SCENARIO.replace(START, 'start = "2025-06-16 00:00"').encode(),
        SCENARIO.replace(START, "start = 2025-06-16").encode(),
        SCENARIO.replace("evs = 30", "evs = 3e1").encode(),
    ],
    ids=["bom", "crlf", "cr", "utf-16", "quoted start", "a date", "3e1 cars"],
)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, content):
    clean = load_scenario(path := write_study(tmp_path))
    path.write_bytes(content)
    assert load_scenario(path) == clean


@pytest.mark.parametrize(
    ("start", "utc"),
    [
        ("2025-06-16T00:00:00", "2025-06-15T22:00"),
        ("2025-06-16T00:00:00Z", "2025-06-16T00:00"),
        ("2025-10-26T02:30:00+02:00", "2025-10-26T00:30"),
        ("2025-10-26T02:30:00+01:00", "2025-10-26T01:30"),
    ],
)
def test_the_start_is_in_the_zone_unless_it_has_an_offset(tmp_path, start, utc):
    market = load_scenario(write_study(tmp_path, (START, f"start = {start}"))).market
    assert market.start_s == datetime.fromisoformat(utc).replace(tzinfo=UTC).timestamp()


def test_what_is_no_scenario_is_named(tmp_path):
    path = write_study(tmp_path)
    assert "Did you mean 'paper'?" in refusal(load_scenario, "papr")[0]
    assert "scenario.toml'?" in refusal(load_scenario, tmp_path / "scenario")[0]
    assert "a data file" in refusal(load_scenario, tmp_path / "load.csv")[0]
    assert load_scenario(tmp_path) == load_scenario(path)
    path.write_bytes(SCENARIO.replace("south", "süd").encode("cp1252"))
    assert "line 21 is not UTF-8" in refusal(load_scenario, path)[0]
    path.write_bytes(b"")
    assert len(refusal(load_scenario, path)) == 2
    path.unlink()
    assert "has no scenario.toml" in refusal(load_scenario, tmp_path)[0]


SCALARS = st.one_of(
    st.booleans(), st.integers(), st.floats(), st.text(max_size=6), st.dates(), st.datetimes(), st.times()
)
VALUES = SCALARS | st.lists(SCALARS, max_size=2) | st.dictionaries(st.text(max_size=3), SCALARS, max_size=2)
TABLES = {"market": MarketTable, "prices": PricesTable, "grid": GridTable, "so": SoTable, "aggregator": AggregatorTable}
PLACES = [(name, key) for name, table in TABLES.items() for key in (None, *table.known_keys())]


@settings(max_examples=400)
@given(st.sampled_from(PLACES), VALUES)
def test_any_value_of_any_key_is_taken_or_refused_in_words(place, value):
    tables, (name, key) = tomllib.loads(SCENARIO), place
    if key is None:
        tables[name] = value
    else:
        (tables[name][1] if name == "aggregator" else tables.setdefault(name, {}))[key] = value
    scenario = None
    with suppress(InputError):
        scenario = Scenario.from_dict(tables)
    if scenario:
        assert Scenario.from_dict(scenario.as_dict()) == scenario
    else:
        assert all(problem.startswith("the scenario: ") for problem in refusal(Scenario.from_dict, tables))


@pytest.mark.parametrize(("slot_minutes", "horizon_slots"), [(15, 96), (60, 24), (120, 24), (5, 288), (1, 288)])
def test_the_horizon_is_a_day_within_bounds(slot_minutes, horizon_slots):
    market = {"start": "2025-06-16", "slot_minutes": slot_minutes}
    scenario = Scenario(market=market, aggregators=[{"name": "north", "bus": 7, "evs": 1}])
    assert scenario.market.horizon_slots == horizon_slots
