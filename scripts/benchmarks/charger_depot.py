"""A depot with OCPP chargers, started as its user starts it."""

from collections.abc import Sequence
from pathlib import Path

from fleetbid_aggregator.live.ocpp.setup import ChargerSetup
from scripts.live_trial import MIDNIGHT_S, Depot, TrialClock, free_ports


class ChargerDepot(Depot):
    """Each site has the limit `limit_kw`. The clock starts at `start_s`, and runs `speed` times as fast."""

    def __init__(
        self,
        folder: Path,
        chargers: Sequence[ChargerSetup],
        limit_kw: float,
        start_s: float,
        speed: float = 1,
        **live: float,
    ) -> None:
        [self.ocpp_port] = free_ports(1)
        self.url = f"ws://127.0.0.1:{self.ocpp_port}"
        keys = {
            "owns_cars": True,
            "chargers": "chargers.csv",
            "live": {"ocpp": f"127.0.0.1:{self.ocpp_port}", **live},
            "site": [{"name": name, "import_limit_kw": limit_kw} for name in sorted({each.site for each in chargers})],
        }
        rows = [f"{each.id},{each.site},{each.max_kw},{each.phases},{each.password or ''}" for each in chargers]
        (folder / "chargers.csv").write_text("\n".join(["id,site,max_kw,phases,password", *rows]), "utf-8")
        clock = TrialClock(folder / "clock.json", start_s, speed)
        first_price_s = MIDNIGHT_S + int(start_s - MIDNIGHT_S) // 3600 * 3600
        super().__init__(folder, clock, keys, first_price_s=first_price_s, price_hours=120)
