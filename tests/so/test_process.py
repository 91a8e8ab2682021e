"""The SO as a process of its own."""

import random

import pytest

from fleetbid.importers.matpower.read import read_case
from tests.contract.client import OperatorClient
from tests.so.grid.cases import random_grid, read
from tests.so.setups import RUN_ID, child, setup_on

LOAD_SCALE = [0.6, 0.6, 0.97, 1.0, 0.6, 1.4]


def client_of(channel):
    client = OperatorClient(channel)
    client.run_id = RUN_ID
    client.begin()
    return client


def files_in(folder):
    return {path.name: path.read_bytes() for path in (folder / "out").iterdir()}


@pytest.mark.parametrize("quadratic", [False, True], ids=["linear", "quadratic"])
def test_neither_other_questions_nor_a_kill_change_a_bit_of_a_reply_or_a_file(tmp_path, quadratic):
    case = read(tmp_path, random_grid(0, 30, quadratic=True)) if quadratic else read_case("ieee118-congested")
    setup, expected = setup_on(case, [7, 14, 17, 17, 28], LOAD_SCALE), {}
    steady, troubled = tmp_path / "steady", tmp_path / "troubled"
    steady.mkdir(), troubled.mkdir()
    with child(setup, steady) as channel:
        client = client_of(channel)
        for slot in range(len(LOAD_SCALE)):
            expected[slot] = client.answers()
            client.advance_to(slot + 1)
        client.call(client.end_request())

    for slots in ([2], [3, 5]):
        with child(setup, troubled) as channel:
            client = client_of(channel)
            for slot in slots:
                client.advance_to(slot)
                asked = list(zip(client.questions(), expected[slot], strict=True)) * 2
                for question, reply in random.Random(slot).sample(asked, len(asked)):
                    assert client.call(question).SerializeToString() == reply.SerializeToString()
                client.advance_to(slot + 1)
            if client.slot == len(LOAD_SCALE):
                client.call(client.end_request())
    assert files_in(troubled) == files_in(steady)
    assert set(files_in(steady)) == {"grid.csv", "lmp.csv", "lines.csv", "so.json"}


def test_it_imports_only_what_it_uses(tmp_path):
    with child(setup_on(read_case("ieee118"), [7], [1.0]), tmp_path, "-X", "importtime") as channel:
        client = client_of(channel)
        client.advance_to(1)
        client.call(client.end_request())
    imported = {line.split("|")[-1].strip() for line in (tmp_path / "stderr.txt").read_text().splitlines()}
    assert "fleetbid_so.service" in imported
    heavy = {
        "scipy",
        "osqp",
        "pandas",
        "numba",
        "cvxpy",
        "rich",
        "fleetbid",
        "fleetbid.importers.matpower.case_file",
    }
    assert not imported & heavy
