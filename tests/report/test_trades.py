"""Who traded with whom."""

from types import SimpleNamespace

import numpy as np
import pytest

from fleetbid.report.trade_sections import flows_of


def test_a_sale_goes_first_to_the_buyers_at_the_sellers_price():
    """The sellers' pool buys 10 of their 30 kW. The other 20 go to the buyers elsewhere, 15 and 5."""
    trade_kw, price = np.array([[-12.0, -18, 10, 15, 5], [30, 30, 30, 40, 50]])[:, :, None]
    flows = flows_of(SimpleNamespace(trade_kw=trade_kw, market_price=price))
    found = {(flow.seller, flow.buyer): flow.power_kw.item() for flow in flows}
    assert found == pytest.approx({(0, 2): 4, (1, 2): 6, (0, 3): 6, (1, 3): 9, (0, 4): 2, (1, 4): 3})
