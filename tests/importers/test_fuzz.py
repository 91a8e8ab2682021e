"""Whatever a file holds, a reader gives a sound result or an InputError. FLEETBID_FUZZ sets the number of tries."""

import gzip
import json
import os
import random
import re
import tracemalloc
from contextlib import suppress
from datetime import date

import numpy as np
import pytest

from fleetbid.importers.matpower.read import read_case
from fleetbid_common.errors import InputError
from tests.importers.advice import SAMPLES
from tests.importers.files import zipped
from tests.importers.test_forms import FORMS
from tests.importers.test_logs import LOGS, log, with_columns
from tests.importers.test_plain_sessions import plain
from tests.importers.test_publishers import LOAD, LOCAL_PRICES, PRICES, export

TRIES = int(os.environ.get("FLEETBID_FUZZ", "150"))
PIECES = [
    *("", " ", "-", "NA", '"', ",", ";", "\t", "\n", "\0", "é", "٣", "²", "=1", "%", "0", "-1", "25", "300", "24:00"),
    *("1e308", "1e-320", "nan", "9" * 30, "1.234", "1,234", "0:00", "Total", "True", "UTC", "+99:99", "EST", "PT0M"),
    *("0001-01-01T00:00Z", "9999-12-31T23:59Z", "2199-12-31 24:00", "1971-01-01", "2024-10-27 02:30", "31/02/2024"),
    *("hour", "time", "end", "node", "kwh", "duration", "[", "{", "1" * 5000, " " * 5000, "(" * 5000, "1:" * 3000),
]
STRUCTURES = [
    "[]",
    "{}",
    "[[]]",
    "[{}]",
    "null",
    "1e999",
    "&a;",
    "<a>",
    "1:1e9",
    "zeros(1e9)",
    "end",
    "'",
    "1/0",
    "2^9999",
]
CASE = """function mpc = two
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 230 1 1.1 0.9];  % two buses
mpc.gen = [1 0 0 0 0 1 100 1 200 0];
mpc.branch = [1, 2, 0.01, 0.1, 0, 80, 0, 0, 0, 0, 1, -360, 360];
mpc.gencost = [2 0 0 3 0.01 20 0];
mpc.bus_name = {'a'; 'b'};
scale = mpc.bus(1, 10)^2 / (mpc.baseMVA * 1e3);
mpc.branch(:, [3 4]) = mpc.branch(:, 3:4) / scale;
"""
OPTIONS = [{}, {}, {"timezone": "Europe/Berlin"}, {"timezone": "America/Santiago", "date_order": "mdy"}]


def mutated(content, chance):
    if isinstance(content, bytes):
        at = chance.randrange(len(content))
        return content[:at] + chance.randbytes(chance.randrange(3)) + content[at + chance.randrange(3) :]
    rows = [re.split(r"([,;\t])", line) for line in content]
    for _ in range(chance.randrange(1, 4)):
        row, piece = chance.choice(rows), chance.choice(PIECES)
        at = chance.randrange(0, len(row), 2)
        kind = chance.randrange(7)
        if kind == 0:
            rows = rows[: chance.randrange(1, 4)]
        elif kind == 1:
            rows.insert(chance.randrange(len(rows)), list(row))
        elif kind == 2:
            rows[1:] = [[*other[:at], piece, *other[at + 1 :]] for other in rows[1:]]
        elif kind == 3:
            cut = chance.randrange(len(row[at]) + 1)
            row[at] = row[at][:cut] + piece + row[at][cut + chance.randrange(2) :]
        elif kind == 4:
            rows[1:] = chance.sample(rows[1:], len(rows) - 1)
        else:
            row[at] = piece
    return ["".join(row) for row in rows]


def series_seeds(layouts):
    return ["\n".join(export(*layout, day)[0]).split("\n")[:45] for layout in layouts for day in (1, 2)]


@pytest.mark.parametrize("reader", ["prices", "load"])
def test_series(request, reader):
    read, chance, results = request.getfixturevalue(reader), random.Random(1), 0
    if reader == "load":
        seeds = series_seeds(LOAD.values())
    else:
        seeds = series_seeds((*own[:2], *own[3:]) for own in (PRICES | LOCAL_PRICES).values())
        seeds += [content for content in FORMS.values() if isinstance(content, bytes)]
    for _ in range(TRIES):
        with suppress(InputError):
            series = read(mutated(chance.choice(seeds), chance), **chance.choice(OPTIONS))
            results += 1
            for steps in series.steps.values():
                assert np.isfinite(steps.values).all()
                assert (steps.start_s < steps.end_s).all()
                assert (steps.end_s[:-1] <= steps.start_s[1:]).all()
    assert 0 < results < TRIES


def test_sessions(sessions):
    chance, results = random.Random(2), 0
    record = {"start": "2024-06-13T10:00Z", "end": "2024-06-13T12:00Z", "kwh": 5, "more": [{"a": [1]}]}
    text = json.dumps({"items": [record] * 2}, indent=1)
    seeds = [log(*layout) for layout in LOGS.values()]
    seeds += [plain({}, {}, {}), with_columns("soc_start,soc_end,capacity,power", "20,80,50,11"), text.split("\n")] * 4
    seeds += [gzip.compress(text.encode(), mtime=0), zipped({"a.json": text})]
    for _ in range(TRIES):
        options = chance.choice(OPTIONS) | chance.choice([{}, {"move_to": date(2025, 3, 29)}])
        with suppress(InputError):
            read = sessions(mutated(chance.choice(seeds), chance), **options).sessions
            results += 1
            assert len(set(read.session_id)) == len(read)
            assert (read.arrival_s <= np.minimum(read.departure_s, read.actual_departure_s)).all()
            assert all(((soc >= 0) & (soc <= 1)).all() for soc in (read.arrival_soc, read.required_soc))
            for size in (read.capacity_kwh - 1e-9, read.max_charge_kw, read.max_discharge_kw):
                assert (np.isfinite(size) & (size >= 0)).all()
    assert 0 < results < TRIES


def sample_seeds(folder):
    """JSON and XML are cut at their own marks, so that a change hits one value."""
    texts = [
        path.read_bytes().decode("latin-1" if path.suffix == ".txt" else "utf-8", "replace")
        for path in sorted(folder.iterdir())
    ]
    return [text for text in texts if len(text) < 8000]


def with_changed_tokens(text, chance):
    tokens = re.findall(r"[\w.:+-]+|\s+|.", text)
    for _ in range(chance.randrange(1, 4)):
        at = chance.randrange(len(tokens))
        kind = chance.randrange(4)
        if kind == 0:
            tokens[at:at] = tokens[at : at + chance.randrange(60)]
        elif kind == 1:
            tokens[at] = chance.choice(tokens)
        else:
            word = chance.choice([token for token in tokens if token[:1].isalnum()])
            piece = chance.choice(PIECES + STRUCTURES)
            tokens = [piece if token == word and chance.random() < 0.7 else token for token in tokens]
    return "".join(tokens)


@pytest.mark.parametrize(("reader", "folder"), [("prices", "prices"), ("sessions", "logs")])
def test_samples(request, reader, folder):
    read, chance, results = request.getfixturevalue(reader), random.Random(3), 0
    seeds = sample_seeds(SAMPLES / folder)
    for _ in range(TRIES):
        options = chance.choice(OPTIONS[2:]) | chance.choice([{}, {} if folder == "logs" else {"node": "SA1"}])
        with suppress(InputError):
            read(with_changed_tokens(chance.choice(seeds), chance), **options)
            results += 1
    assert 0 < results < TRIES


def test_matlab(tmp_path):
    chance, results, path = random.Random(4), 0, tmp_path / "case.m"
    for _ in range(TRIES):
        path.write_text(with_changed_tokens(CASE, chance), encoding="utf-8")
        with suppress(InputError):
            read_case(path)
            results += 1
    assert 0 < results < TRIES


HOSTILE = {
    "deep JSON": '{"a":' * 50_000,
    "many lists": json.dumps({str(n): [{"time": 1}] for n in range(20_000)}),
    "a new field in each record": json.dumps([{f"f{n}": 1} for n in range(10_000)]),
    "deep XML": "<A_MarketDocument>" + "<a>" * 50_000 + "</a>" * 50_000 + "</A_MarketDocument>",
    "many sections": "C,x\n" + "".join(f"I,A,T{n},1,a\n" for n in range(20_000)),
    "empty rows": "a,b\n" + "\n,x\n" * 30_000,
    "a wide row": "time," + ",".join(f"H{n}" for n in range(30_000)) + "\n2024-01-01" + ",1" * 30_000,
}


@pytest.mark.parametrize("name", HOSTILE)
def test_a_hostile_file_is_refused_in_little_memory(prices, name):
    tracemalloc.start()
    try:
        assert prices.refusal(HOSTILE[name])
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
