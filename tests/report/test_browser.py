"""The pages in real Chromium."""

import pytest

from fleetbid.report.write import write_report
from fleetbid.running import run
from tests.report.browser import CHROMIUM, Browser
from tests.report.markets import BUYER, SELLER
from tests.report.test_depot import depot

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")

MARKS = """[...document.querySelectorAll("figure")].map(
    (figure) => figure.querySelectorAll(".js-line, .point, .hm image").length)"""
RANGES = "timePlots.map((plot) => plot.layout.xaxis.range)"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


def expect_sound(browser, report, width):
    browser.open(report, width)
    assert browser.complaints() == []
    assert browser.requests() == [report.resolve().as_uri()]
    marks = browser.value(MARKS)
    assert len(marks) >= 3
    assert all(marks)
    assert browser.value("document.documentElement.scrollWidth") <= width
    assert report.stat().st_size < 10_000_000


def place(browser, chart, across, down=0.25):
    """Bring a chart into view, and give a point of its plotting area."""
    return browser.value(f"""{{
        const plot = document.querySelector('[aria-label="Chart: {chart}"]');
        plot.scrollIntoView({{ block: "center" }});
        const area = plot.querySelector(".nsewdrag").getBoundingClientRect();
        [area.x + {across} * area.width, area.y + {down} * area.height];
    }}""")


def once(browser, script):
    """A script's value, as soon as it has one."""
    return browser.value(
        f"new Promise(function wait(done) {{ ({script}) ? done({script}) : setTimeout(wait, 20, done) }})"
    )


def hover(browser, chart, across):
    browser.mouse("Moved", *place(browser, chart, across))
    return once(browser, f"""document.querySelector('[aria-label="Chart: {chart}"] .hoverlayer').textContent""")


def test_a_run_draws_and_answers_the_mouse(browser, comparison):
    expect_sound(browser, comparison.runs["all"].report, 1200)
    ticks = browser.value("[...timePlots[0].querySelectorAll('.xtick text')].map((tick) => tick.textContent)")
    assert ticks[:5] == ["00:001 Nov EDT", "00:30", "01:00", "01:30", "01:00EST"]
    assert "1 Nov 2015 01:15 EST" in hover(browser, "All fleets together", 9.5 / 20)
    assert f"Aggregator {SELLER}1 Nov 2015 00:00 EDTPower (kW): -40" in hover(browser, "Power by aggregator", 0.5 / 20)

    start, end = (place(browser, "All fleets together", across) for across in (0.25, 0.5))
    browser.mouse("Pressed", *start, button="left", clickCount=1)
    browser.mouse("Moved", *end, button="left", buttons=1)
    browser.mouse("Released", *end, button="left", clickCount=1)
    once(browser, f"{RANGES}.at(-1)[0] > 0")
    assert browser.value(RANGES) == [pytest.approx([4.5, 9.5], abs=0.1)] * browser.value("timePlots.length")
    browser.value("""timePlots.at(-1).querySelector('[data-title="Reset axes"]').click()""")
    assert once(browser, f"{RANGES}[0][0] < 0 && {RANGES}[0]") == [-0.5, 19.5]
    assert browser.complaints() == []


def test_a_comparison_draws_on_a_phone(browser, comparison):
    expect_sound(browser, comparison.report, 360)


def test_a_hundred_aggregators_draw_on_a_phone(browser, crowded_run):
    expect_sound(browser, crowded_run.report, 360)
    assert browser.value("timePlots[1].querySelector('.ytick text').textContent") == "A fleet …name 97"


@pytest.mark.parametrize("party", ["coordinator", "so", BUYER])
def test_a_party_draws_and_no_name_runs(browser, parties, party):
    expect_sound(browser, write_report(parties[party]), 800)
    assert browser.value("[window.hacked ?? null, document.images.length]") == [None, 0]


def test_these_checks_see_errors_and_requests(browser, tmp_path):
    page = tmp_path / "faulty.html"
    page.write_text('<body data-drawn="true"><img src="missing.png"><script>console.error("no")</script>')
    browser.open(page)
    assert any(each.get("type") == "error" for each in browser.complaints())
    assert (tmp_path / "missing.png").as_uri() in browser.requests()


def test_a_depots_page_draws_on_a_phone(browser, tmp_path):
    expect_sound(browser, run(depot(tmp_path), out=tmp_path / "out", in_process=True).report, 390)
