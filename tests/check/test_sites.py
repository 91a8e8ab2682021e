"""What `check` says of sites, and how it keeps the screen readable."""

import re

from fleetbid.check.notes import MOST_FILES, by_file
from fleetbid.check.scenario import review
from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.load import load_scenario
from fleetbid.scenario.memory import needed_bytes
from tests.scenario.study import prices, says, write_study
from tests.scenario.test_sites import NO_NETWORK, hourly, north, parked
from tests.support import fleetbid


def test_check_names_the_sites_that_cannot_serve_their_cars(tmp_path):
    """Each car wants 20 kWh in three hours. On 4 kW it stores 10.8."""
    sites = north(
        'name = "roomy"\nimport_limit_kw = 10',
        'name = "tight"\nimport_limit_kw = 4',
        'name = "hall"\nimport_limit_kw = 5\nload = "meter.csv"',
    )
    write_study(tmp_path, sites, *NO_NETWORK, north=parked("roomy", "tight"), meter=hourly("power_kw", 1, 8, 1, 1))
    done = fleetbid("check", tmp_path)
    assert says(done.stdout, "3 sites, 3 with an import limit", "no network", "with 2 warnings")
    assert re.search(r"north: tight +4 +1 +9\.2\b", done.stdout)
    assert "Base load" not in done.stdout
    over, short = done.stderr.splitlines()
    assert says(over, "'north: hall' (by up to 3.0 kW, in 4 slots)")
    assert says(short, "1 site cannot serve", "'north: tight' (1 of 1 session, at least 9.2 kWh short)")


def test_many_sites_are_folded_and_count_in_the_memory(tmp_path):
    plain = prepare(load_scenario(write_study(tmp_path)))
    path = write_study(tmp_path, ("evs = 30", "evs = 30\ncars_per_site = 1"))
    assert [len(review(str(path), all_notes=every).sites) for every in (False, True)] == [20, 30]
    assert needed_bytes(prepare(load_scenario(path)), in_process=True) > needed_bytes(plain, in_process=True)


def test_files_that_were_read_alike_share_their_notes():
    assert by_file([f"{name}.csv: in kW." for name in "abcde"]) == {"a.csv, b.csv, c.csv and 2 more": ["In kW."]}
    notes = [f"{number}.csv: {number} rows." for number in range(50)]
    assert (len(by_file(notes)), len(by_file(notes, every_file=True))) == (MOST_FILES + 1, 50)


def test_an_escape_code_in_the_name_of_a_node_or_a_file_stays_text(tmp_path):
    files = {"odd\x1b[2J": prices(20).replace(",N,", ",N\x1b[2J,"), "real_time": prices(30, range(2))}
    write_study(tmp_path, ("day_ahead.csv", "odd*.csv"), ('price_node = "N"', 'price_node = "S"'), **files)
    done = fleetbid("check", tmp_path)
    assert says(done.stdout, "odd?[2J.csv", "[2J'")
    write_study(tmp_path, ("day_ahead.csv", "odd*.csv"), ('"N"', '"W\\u001b[2J"'), **files)
    refused = fleetbid("check", tmp_path, exit_code=2)
    assert "odd?[2J.csv has no node 'W?[2J'" in refused.stderr
    assert "\x1b" not in done.stdout + done.stderr + refused.stderr
