"""A program written against the first release still finds every name, argument, flag and key."""

import json

import pytest

from tests.release import surface
from tests.release.stored_files import STORED

RELEASED = json.loads((STORED / "surface.json").read_text(encoding="utf-8"))


def test_every_public_name_is_there():
    assert set(RELEASED["names"]) - set(surface.names()) == set()


def test_every_scenario_key_is_there():
    assert set(RELEASED["keys"]) - set(surface.scenario_keys()) == set()


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_call_that_fitted_still_fits(name):
    old, new = RELEASED["signatures"][name], surface.signatures()[name]
    new_by_name = {each["name"]: each for each in new}
    for place, was in enumerate(old):
        now = new_by_name[was["name"]]
        if was["kind"] != "KEYWORD_ONLY":
            assert (new.index(now), now["kind"]) == (place, was["kind"])
        if was["default"] is not None:
            assert now["default"] is not None
            # None may take a default's place, where it stands for "work it out".
            assert now["default"] in (was["default"], "None")
    added = [each for each in new if each["name"] not in {was["name"] for was in old}]
    assert [each["name"] for each in added if each["default"] is None and not each["kind"].startswith("VAR_")] == []


def test_every_command_takes_what_it_took_and_demands_no_more():
    commands = surface.command_line()
    for command, was in RELEASED["commands"].items():
        now = commands[command]
        assert set(was["flags"]) <= set(now["flags"]), command
        assert now["arguments"] >= was["arguments"], command
        assert now["required"] <= was["required"], command
