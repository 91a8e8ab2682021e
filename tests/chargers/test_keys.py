"""Chargers and tags in a scenario."""

import re
import tomllib

import pytest

from fleetbid.scenario.charger_keys import ChargerTable
from fleetbid.scenario.chargers import ocpp_setup
from fleetbid.scenario.load import load_scenario
from fleetbid.scenario.read_context import ReadContext
from fleetbid_aggregator.live.ocpp.setup import ChargerSetup, TagSetup
from fleetbid_aggregator.live.ocpp.v16 import Ocpp16
from fleetbid_aggregator.live.ocpp.v201 import Ocpp201
from fleetbid_common.errors import InputError
from tests.support import ROOT

HEAD = '[market]\nlive = true\n[grid]\ncase = "none"\n[[aggregator]]\nname = "depot"\n'
LISTENING = '[aggregator.live]\nocpp = "127.0.0.1:9000"\n'
YARD = '[[aggregator.site]]\nname = "yard"\nimport_limit_kw = 11\n'
CP1 = '[[aggregator.charger]]\nid = "CP1"\nmax_kw = 11\n'
GUIDE = (ROOT / "docs/guides/chargers.md").read_text("utf-8")
REFERENCE = (ROOT / "docs/reference/ocpp.md").read_text("utf-8")


def read(folder, text, **files):
    (folder / "scenario.toml").write_text(HEAD + text, "utf-8")
    for name, content in files.items():
        (folder / f"{name}.csv").write_text(content, "utf-8")
    context = ReadContext()
    return ocpp_setup(load_scenario(folder).aggregators[0], folder, context), context.warnings


def test_the_guide_s_examples_are_read(tmp_path):
    setup, warnings = read(tmp_path, re.search(r"(?s)```toml\n(.*?)```", GUIDE)[1])
    assert (setup.chargers[0], warnings) == (ChargerSetup("CP1", "yard", 11, password="a long secret"), [])
    _, listed, drivers = re.findall(r"(?s)```text\n(.*?)```", GUIDE)
    text = f'chargers = "listed.csv"\n{LISTENING}tags = "drivers.csv"\n{YARD}'
    setup, _ = read(tmp_path, text, listed=listed, drivers=drivers)
    assert setup.chargers[1] == ChargerSetup("CP2", "yard", 7.4, 1, rotation=(1,), password="another long secret")
    assert setup.tags == {"04A2B3C4": TagSetup(45, 10), "04F1E2D3": TagSetup(15, 4)}


def test_ids_and_passwords_that_look_like_numbers_stay_as_they_are(tmp_path):
    listed = 'id;max_kw;password;remote_start;rotation\n007;"7,4";00120;Yes;231\n1E5;11;NA;;str\n'
    setup, _ = read(tmp_path, f'chargers = "listed.csv"\n{LISTENING}', listed=listed)
    assert setup.chargers == (
        ChargerSetup("007", "depot", 7.4, rotation=(1, 2, 0), remote_start=True, password="00120"),
        ChargerSetup("1E5", "depot", 11, rotation=(1, 2, 0), password="NA"),
    )


def test_defaults_of_zero_and_missing_passwords_are_warned_of(tmp_path):
    _, warnings = read(tmp_path, LISTENING.replace("127.0.0.1", "0.0.0.0") + YARD + CP1 + "connectors = 3\n")
    assert "anyone on the network can pose as 'CP1'" in warnings[0]
    assert "the default limit is zero at 'CP1' connector 3." in warnings[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CP1, "live ocpp: is missing"),
        (LISTENING + CP1 + CP1, "'CP1' is repeated"),
        (LISTENING + YARD + CP1 + 'site = "yrad"', "has no site 'yrad'.*Did you mean 'yard'"),
        (LISTENING + YARD + YARD.replace("yard", "shed") + CP1, "charger 'CP1' site: is missing"),
        (LISTENING + CP1.replace("11", "3.7"), "is 5.3 A, under its min_amps of 6.*phases = 1"),
        (LISTENING + CP1 + 'rotation = "L1L1L2"', "is no rotation"),
        (LISTENING + CP1 + 'rotation = "L2"', "names 1 of the site's phases, but phases is 3"),
        (LISTENING + CP1 + "password = 123456", r"password: must be text in quotes(?!.*123456)"),
        (LISTENING + CP1.replace("[[", "[").replace("]]", "]"), r"\[\[aggregator.charger\]\], in double brackets"),
        (LISTENING + CP1.replace("CP1", "a/b"), "cannot be a charger's id"),
        ('chargers = "listed.csv"\n' + LISTENING, "listed.csv.* 3.*phases"),
        (LISTENING + 'tags = "drivers.csv"', "drivers.csv.* 3.*'AB' is repeated"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, listed="id,max_kw,phases\nA,11,3\nB,11,4\n", drivers="tag,name\nab,x\nAB,y\n")


def test_the_reference_lists_every_key_with_its_default():
    section = REFERENCE.split("## `[[aggregator.charger]]`")[1].split("\n## ")[0]
    listed = dict(re.findall(r"(?m)^\| `(\w+)` \| (?:`(.+?)`)?", section))
    given = {key: tomllib.loads(f"v = {value}")["v"] if value else None for key, value in listed.items()}
    assert given == {
        key: None if each.is_required() else each.default for key, each in ChargerTable.model_fields.items()
    }


def test_the_reference_lists_just_the_calls_that_are_handled():
    table = REFERENCE.split("| from the charger |")[1].split("\n\n")[0]
    handled = {action for dialect in (Ocpp16(), Ocpp201()) for action in dialect.handlers | dialect.acknowledgements}
    assert set(re.findall(r"`(\w+)`", table)) == handled
