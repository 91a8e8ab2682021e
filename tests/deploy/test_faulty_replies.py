"""Real nodes that spoil their replies. The run stops at each, and ends with the books of one that had none."""

import json
import re

import pytest

from fleetbid_common.errors import NodeError
from tests.deploy.market import assert_same_books, provision_here, write_scenario

CURVE = {"prices_per_mwh": [20.0] * 24}

# In the order in which one run meets them: the party, the call, the slot, what is set, and the words of the refusal.
FAULTS = [
    ("north", "BeginRun", None, {"party": "south"}, "It says that it is 'south'"),
    ("north", "BeginRun", None, {"next_slot": 99}, "next_slot is 99"),
    ("so", "GetMarketPrices", 0, {"curves": [CURVE]}, "It has 1 price curves, not 2"),
    ("so", "GetMarketPrices", 0, {"curves": [CURVE, {"prices_per_mwh": [20.0]}]}, "does not have 24 prices"),
    ("so", "GetMarketPrices", 0, {"curves": [CURVE, {"prices_per_mwh": ["NaN"] * 24}]}, "prices_per_mwh[0] is nan"),
    ("north", "Offer", 2, {"power_kw": "NaN"}, "power_kw is nan"),
    ("north", "Offer", 2, {"power_kw": 1e300}, "power_kw is 1e+300"),
    ("north", "Offer", 2, {"relative_cost_currency": "-Infinity"}, "relative_cost_currency is -inf"),
    ("north", "Offer", 3, {"slot": 2}, "Its slot is 2, but 3 was asked for"),
    ("north", "Offer", 3, {"run_id": "another"}, "Its run_id is another"),
    ("so", "PriceLoad", 4, {"lmps_per_mwh": [1.0, 2.0, 3.0]}, "It has 3 LMPs"),
    ("so", "PriceLoad", 4, {"base_lmps_per_mwh": [1.0, "Infinity"]}, "base_lmps_per_mwh[1] is inf"),
    ("so", "PriceLoad", 4, {"cost_per_hour": "NaN"}, "cost_per_hour is nan"),
    ("so", "PriceLoad", 4, {"slot": 5}, "Its slot is 5, but 4 was asked for"),
    ("north", "Commit", 5, {"power_kw": 12345.0}, "It carried out 12345.000 kW"),
    ("so", "CommitLoad", 6, {"slot": 0}, "Its slot is 0, but 6 was asked for"),
    ("north", "EndRun", None, {"run_id": "another"}, "Its run_id is another"),
]


def test_no_faulty_reply_reaches_the_books(tmp_path):
    with provision_here(write_scenario(tmp_path, evs=300), tmp_path / "market") as market:
        market.start_faulty("so", "north")
        market.start_nodes("south")
        market.run_here()
        for party, call, slot, fields, words in FAULTS:
            fault = market.folder / party / "fault.json"
            fault.write_text(json.dumps({"call": call, "slot": slot, "set": fields}))
            with pytest.raises(NodeError, match=f"'{party}' at .* faulty reply to {call}, .*{re.escape(words)}"):
                market.run_here(next_run=True)
            fault.unlink()
        run_id = market.run_here(next_run=True).split()[2]
        assert [path.name for path in (market.folder / "so/out").iterdir() if path.is_dir()] == [run_id]
        assert_same_books(market.books(run_id), market.books(), tolerance=0)
