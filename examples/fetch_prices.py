"""Fetches a European bidding zone's day-ahead prices for a live market, from the ENTSO-E Transparency Platform.

It needs `pip install entsoe-py`, and the platform's token in ENTSOE_API_KEY. Copy it beside the scenario, and set:

    [prices]
    day_ahead = "prices/*.csv"
    command = ["python", "fetch_prices.py", "DE_LU"]
"""

import os
import sys
from pathlib import Path

import pandas as pd
from entsoe import EntsoePandasClient


def main() -> None:
    """Write the prices from yesterday to tomorrow, as far as they are published."""
    if len(sys.argv) != 2 or "ENTSOE_API_KEY" not in os.environ:
        sys.exit("Give a bidding zone, such as DE_LU or NL, and put your token in ENTSOE_API_KEY.")
    today = pd.Timestamp.now("UTC").normalize()
    client = EntsoePandasClient(api_key=os.environ["ENTSOE_API_KEY"], timeout=60)
    try:
        prices = client.query_day_ahead_prices(sys.argv[1], today - pd.Timedelta(days=1), today + pd.Timedelta(days=2))
    except Exception as error:  # Its text can hold the address that was asked for, and with it the token.
        sys.exit(f"ENTSO-E gave no prices: {type(error).__name__}. Check the zone, the token and the network.")

    # A file that takes the old one's place in one step is never read half written.
    draft = Path("prices/entsoe.draft")
    draft.parent.mkdir(exist_ok=True)
    prices.rename("price (EUR/MWh)").to_csv(draft, index_label="time")
    draft.replace(draft.with_suffix(".csv"))


if __name__ == "__main__":
    main()
