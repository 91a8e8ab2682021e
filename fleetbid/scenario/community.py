"""The built-in scenario `community`: four unlike aggregators at one price node. All its figures are assumptions."""

from datetime import datetime
from typing import Any

_HOUSEHOLDS = 100
_HOUSEHOLD_KW = {"00:00": 0.25, "06:00": 0.55, "09:00": 0.35, "17:00": 0.9, "22:00": 0.45}
"""11.9 kWh a day."""
_CHARGERS = {"large_power_kw": 11.0, "two_way_share": 0.2}


def community_tables() -> dict[str, Any]:
    """Every key that is not given has its default, so plans look a day ahead and the grid pays 80% of its price."""
    homes = {
        "name": "homes",
        "evs": _HOUSEHOLDS,
        "home_share": 1.0,
        **_CHARGERS,
        "site": [
            {
                "name": "streets",
                "load": {time: round(_HOUSEHOLDS * kw, 3) for time, kw in _HOUSEHOLD_KW.items()},
                "solar_kwp": 6.0 * _HOUSEHOLDS,
            }
        ],
    }
    offices = {
        "name": "offices",
        "evs": 60,
        "home_share": 0.0,
        **_CHARGERS,
        "site": [{"name": "campus", "import_limit_kw": 400, "load": {"00:00": 30, "07:00": 120, "19:00": 30}}],
    }
    depot = {
        "name": "depot",
        "evs": 30,
        "home_share": 1.0,
        "home_arrival_hour": 17.0,
        "home_arrival_sd_hours": 1.0,
        "home_departure_hour": 6.5,
        "home_departure_sd_hours": 0.5,
        "large_share": 1.0,
        "two_way_share": 0.0,
        "median_distance_km": 120.0,
        "distance_sigma": 0.3,
        "site": [{"name": "yard", "import_limit_kw": 200, "load": {"00:00": 10}}],
    }
    store = {
        "name": "store",
        "evs": 0,
        "site": [
            {
                "name": "supermarket",
                "import_limit_kw": 300,
                "load": {"00:00": 40, "07:00": 70, "21:00": 40},
                "battery_kwh": 400,
                "battery_kw": 200,
            }
        ],
    }
    return {
        "market": {"start": datetime(2015, 6, 16), "timezone": "America/New_York", "hours": 72, "mode": "forward"},
        "grid": {"case": "none"},
        "aggregator": [{**each, "price_node": "town"} for each in (homes, offices, depot, store)],
    }
