"""The room that is left behind one grid connection: in kW at each of its sites, and in amps on each phase."""

import math
from collections.abc import Iterable

from fleetbid_aggregator.live.session import Wiring
from fleetbid_aggregator.live.site import LiveSite

BALANCED = Wiring()
"""Of a building, solar panels and a battery."""

Route = list[tuple[int, float]]
"""The limits that a draw counts against: each one's number, and how much of it a kW takes."""

_KW = -1
"""In place of a phase, for a site's limit in kW."""


class Room:
    """It starts with what the sites' own load, their solar and all that is kept free leave."""

    def __init__(self, top: LiveSite, now_s: float) -> None:
        self.left: list[float] = []
        self._numbers: dict[tuple[LiveSite, int], int] = {}
        self._routes: dict[tuple[LiveSite, Wiring], Route] = {}
        for site in top.tree:
            self._add_limit(site, _KW, site.limit_kw(now_s))
            for phase in BALANCED.on:
                self._add_limit(site, phase, site.setup.max_amps)
        for site in top.tree:
            self._take_own_load(site, now_s)
            for power_kw, wiring in site.kept_free.values():
                self.take(self.route(site, wiring), power_kw)

    def _add_limit(self, site: LiveSite, phase: int, limit: float) -> None:
        if limit < math.inf:
            self._numbers[site, phase] = len(self.left)
            self.left.append(limit)

    def _take_own_load(self, site: LiveSite, now_s: float) -> None:
        reading = site.assumed_reading(now_s)
        net_kw = reading.load_kw - reading.solar_kw
        self.take(self._limits(site, [(_KW, 1.0)]), net_kw)
        # Solar may feed one phase only, so it makes no room in amps.
        load_amps = reading.load_amps or [reading.load_kw * BALANCED.amps_per_kw] * len(BALANCED.on)
        self.take(self._limits(site, list(enumerate(load_amps))), 1.0)

    def _limits(self, site: LiveSite, draws: list[tuple[int, float]]) -> Route:
        keys = (((each, phase), amount) for each in site.path for phase, amount in draws)
        return [(self._numbers[key], amount) for key, amount in keys if key in self._numbers]

    def route(self, site: LiveSite, wiring: Wiring) -> Route:
        """Of a draw at a site."""
        route = self._routes.get((site, wiring))
        if route is None:
            draws = [(_KW, wiring.room_per_kw), *((phase, wiring.amps_per_kw) for phase in wiring.on)]
            route = self._routes[site, wiring] = self._limits(site, draws)
        return route

    def free_kw(self, route: Route) -> float:
        """How much more a draw may take. Negative where a limit is passed."""
        free_kw = math.inf
        for number, amount in route:
            free_kw = min(free_kw, self.left[number] / amount)
        return free_kw

    def take(self, route: Route, power_kw: float) -> None:
        """Count a draw, whether it fits or not."""
        for number, amount in route:
            self.left[number] -= power_kw * amount

    def shares(self, demands: Iterable[tuple[Route, float]]) -> list[float]:
        """For each limit, the share of the demands on it that it has room for, up to 1."""
        asked = [0.0] * len(self.left)
        for route, power_kw in demands:
            for number, amount in route:
                asked[number] += power_kw * amount
        return [min(max(left, 0.0) / each, 1.0) if each else 1.0 for left, each in zip(self.left, asked, strict=True)]
