"""Whatever a file holds, a reader gives a sound result or an InputError. FLEETBID_FUZZ sets the number of tries."""

import gzip
import json
import os
import random
import re
from contextlib import suppress
from datetime import date

import numpy as np
import pytest

from fleetbid_common.errors import InputError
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
