"""Default limits: what each connector may draw with no word from us. All of them together fit every site."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from fleetbid_aggregator.live.ocpp.setup import ChargerSetup, whole_tenths

_KW = -1
"""In place of a phase, for a site's limit in kW."""
_ROUNDING = 1e-9

_Limit = tuple[str, int]


class SiteRoom(NamedTuple):
    """A site's limits, and the most that its own load takes of them."""

    parent: str | None
    import_limit_kw: float
    max_amps: float = math.inf
    load_kw: float = 0.0


class Headroom:
    """What the sites' own load leaves of each limit. A draw is in amps on each of a charger's phases."""

    def __init__(self, sites: Mapping[str, SiteRoom]) -> None:
        self._sites = sites
        self._left: dict[_Limit, float] = {}
        for name, site in sites.items():
            self._left[name, _KW] = site.import_limit_kw
            self._left.update({(name, phase): site.max_amps for phase in range(3)})
        for name, site in sites.items():
            # The load counts as a balanced draw, at the usual voltage.
            load = ChargerSetup("", name, site.load_kw)
            self.take(load, site.load_kw * 1000 / (load.volts * load.phases))

    def free_amps(self, charger: ChargerSetup) -> float:
        """How much more one of the charger's connectors may draw."""
        return min((self._left[limit] / amount for limit, amount in self._uses(charger)), default=math.inf)

    def take(self, charger: ChargerSetup, amps: float) -> None:
        """Count a draw, whether it fits or not."""
        for limit, amount in self._uses(charger):
            self._left[limit] -= amps * amount

    def take_if_free(self, charger: ChargerSetup, amps: float) -> bool:
        """Count a draw if it fits."""
        is_free = amps <= self.free_amps(charger) + _ROUNDING
        if is_free:
            self.take(charger, amps)
        return is_free

    def equal_rise_amps(self, chargers: Iterable[ChargerSetup]) -> float:
        """How much more all of them may draw at once."""
        asked: dict[_Limit, float] = defaultdict(float)
        for charger in chargers:
            for limit, amount in self._uses(charger):
                asked[limit] += amount
        return min((self._left[limit] / amount for limit, amount in asked.items()), default=math.inf)

    def _uses(self, charger: ChargerSetup) -> Iterable[tuple[_Limit, float]]:
        """The limits that a draw counts against, and how much of each an amp takes."""
        name: str | None = charger.site
        while name is not None:
            yield (name, _KW), charger.volts * charger.phases / 1000
            for phase in charger.rotation or range(3):
                yield (name, phase), 1.0
            name = self._sites[name].parent


def default_amps(
    sites: Mapping[str, SiteRoom], connectors: Sequence[ChargerSetup], fixed_amps: Mapping[int, float]
) -> list[float]:
    """A default for each connector, which is given as its charger. `fixed_amps` has those that cannot be set.

    In the order given, each gets its minimum current if that still fits, and else nothing. Those that got it then rise
    equally, each until it is at its maximum or one of its limits is full.
    """
    headroom = Headroom(sites)
    amps = [fixed_amps.get(index, 0.0) for index in range(len(connectors))]
    for index in fixed_amps:
        headroom.take(connectors[index], amps[index])
    rising = []
    for index, charger in enumerate(connectors):
        if index not in fixed_amps and headroom.take_if_free(charger, charger.least_amps):
            amps[index] = charger.least_amps
            rising.append(index)
    while rising:
        rise = headroom.equal_rise_amps(connectors[index] for index in rising)
        rise = max(min(rise, *(connectors[index].max_amps - amps[index] for index in rising)), 0.0)
        for index in rising:
            amps[index] += rise
            headroom.take(connectors[index], rise)
        rising = [
            index
            for index in rising
            if min(connectors[index].max_amps - amps[index], headroom.free_amps(connectors[index])) > 1e-6
        ]
    return [whole_tenths(each) for each in amps]
