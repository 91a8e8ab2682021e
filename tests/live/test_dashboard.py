"""The dashboard of a real depot, in real Chromium."""

import json
import subprocess
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from urllib.parse import quote
from zoneinfo import ZoneInfo

import httpx
import pytest
import tomlkit

from tests.deploy.market import free_port, until
from tests.report.browser import CHROMIUM, Browser
from tests.support import FLEETBID, fleetbid

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")

ZONE = ZoneInfo("Asia/Kolkata")
SITE = '<i id="made">yard</i>'
MARKUP = """<img id="made" src=x onerror="document.title='hacked'">/?#&%"""


class Depot:
    def __init__(self, folder, port):
        self.address = f"http://127.0.0.1:{port}"
        self.process = subprocess.Popen([*FLEETBID, "run", folder], stdout=subprocess.DEVNULL, cwd=folder)
        self._token_file = folder / "token"

    @property
    def token(self):
        return self._token_file.read_text().strip()

    def serves(self):
        assert self.process.poll() is None
        with suppress(httpx.TransportError):
            return httpx.get(f"{self.address}/healthz", trust_env=False).is_success

    def session(self, name, **fields):
        address, headers = (
            f"{self.address}/v1/sessions/{quote(name, safe='')}",
            {"Authorization": f"Bearer {self.token}"},
        )
        options = {"headers": headers, "json": fields or None, "trust_env": False, "timeout": 60}
        return httpx.request("PUT" if fields else "GET", address, **options).raise_for_status().json()

    def close(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture(scope="module")
def depot(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("depot"), free_port()
    fleetbid("init", folder, "--live")
    tables = tomlkit.parse((folder / "scenario.toml").read_text())
    tables["market"]["timezone"] = ZONE.key
    [aggregator] = tables["aggregator"]
    aggregator["live"] |= {"http": f"127.0.0.1:{port}", "ocpp": f"127.0.0.1:{free_port()}"}
    aggregator["site"][0]["name"] = SITE
    aggregator["charger"] = [{"id": "CP1", "site": SITE, "max_kw": 11, "password": "a password of ours"}]
    (folder / "scenario.toml").write_text(tomlkit.dumps(tables))
    with closing(Depot(folder, port)) as depot:
        until(depot.serves, "the depot to serve")
        now = datetime.now(UTC)
        depot.session(MARKUP, departure=(now + timedelta(hours=20)).isoformat(), energy_kwh=10, max_charge_kw=11)
        depot.session("late", departure=(now + timedelta(hours=1)).isoformat(), energy_kwh=60, max_charge_kw=7)
        yield depot


@pytest.fixture(scope="module")
def browser(depot, tmp_path_factory):
    """Signed in, as a person would."""
    with closing(Browser(tmp_path_factory.mktemp("profile"))) as browser:
        browser.call("Page.navigate", url=depot.address)
        for token, answer in (("wrong", "That is not the token"), (depot.token, "Cars plugged in")):
            await_text(browser, "Sign in")
            assert "late" not in text_of(browser).split()
            browser.value(f"token.value = {json.dumps(token)}; document.querySelector('button').click()")
            await_text(browser, answer)
        yield browser


def text_of(browser):
    with suppress(AssertionError):  # The page is being left.
        return browser.value("document.body?.innerText") or ""
    return ""


def await_text(browser, words):
    until(lambda: words in text_of(browser), f"'{words}' on the page")


def press(browser, action, name):
    key = json.dumps(f"{action} {name}")
    browser.value(f"[...document.querySelectorAll('button')].find((each) => each.dataset.key === {key}).click()")


@pytest.mark.parametrize("width", [1200, 360])
def test_it_shows_the_depot_and_names_stay_text(depot, browser, width):
    browser.open(depot.address, width)
    text = text_of(browser)
    for words in (SITE, MARKUP, "of 22.0 kW", "Will be ready", "Will lack 5", "1 will not be ready", "Saved today"):
        assert words in text
    assert "'late' will lack" in browser.value("problems.innerText")
    assert "never connected" in browser.value("chargers.innerText")
    assert browser.value("document.querySelector('path.price').getBBox().width") > width / 2
    assert browser.value("[document.getElementById('made'), document.title]") == [None, "depot · fleetbid"]
    assert browser.value("document.documentElement.scrollWidth") <= width
    assert browser.complaints() == []
    assert all(url.startswith(depot.address) for url in browser.requests())


def test_charge_now_is_pressed_and_taken_back(depot, browser):
    browser.open(depot.address, 360)
    press(browser, "now", MARKUP)
    await_text(browser, "Back to the plan")
    assert depot.session(MARKUP)["charge_now"]
    press(browser, "now", MARKUP)
    until(lambda: not depot.session(MARKUP)["charge_now"], "the plan to hold again")


def test_a_need_is_changed_in_the_markets_zone_and_a_bad_one_is_explained(depot, browser):
    def save(energy_kwh, departure):
        fields = f"form.energy.value = {energy_kwh}; form.departure.value = '{departure:%Y-%m-%dT%H:%M}'"
        browser.value(f"{{ const form = document.getElementById('need-form'); {fields}; form.requestSubmit() }}")

    browser.open(depot.address, 360)
    now = datetime.now(ZONE).replace(second=0, microsecond=0)
    press(browser, "need", MARKUP)
    save(12.5, now - timedelta(hours=1))
    await_text(browser, "departure: is in the past")
    save(12.5, now + timedelta(hours=9))
    await_text(browser, "of 12.5 kWh")
    assert datetime.fromisoformat(depot.session(MARKUP)["departure"]) == now + timedelta(hours=9)
    until(lambda: not browser.value("need.open"), "the form to close")


def test_a_departure_around_a_change_of_the_clocks_is_never_late(depot, browser):
    browser.open(depot.address)
    walls = json.dumps(["2026-10-25T02:30", "2026-03-29T02:30", "2026-03-29T12:00"])
    script = (
        f"import('/page.js').then((page) => {walls}.map((wall) => page.instantOf(wall, 'Europe/Berlin').slice(5, 16)))"
    )
    assert browser.value(script) == ["10-25T00:30", "03-29T00:30", "03-29T10:00"]


def test_it_says_when_the_aggregator_is_gone(depot, browser):
    browser.open(depot.address)
    depot.close()
    await_text(browser, "The aggregator does not answer. What you see is from")
