"""A site as it is now: its meter, the limits ordered for it, and who is plugged in there."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fleetbid_aggregator.live.session import Session, Wiring
from fleetbid_aggregator.live.setup import SiteSetup

METER_TIMEOUT_S = 60.0
_ORDER_LEAD_S = 20.0
"""Cars are lowered this long before an ordered limit starts, so that it holds from its first second."""


class SiteReading(NamedTuple):
    """What a site's own meter showed, without the cars and the circuits that are sites of their own."""

    time_s: float
    load_kw: float
    solar_kw: float = 0.0
    battery_kw: float = 0.0
    """Positive while it charges."""
    load_amps: Sequence[float] | None = None
    """On L1, L2 and L3. Without it the load counts as balanced."""


class Order(NamedTuple):
    """A lower import limit for a while."""

    import_limit_kw: float
    from_s: float | None
    """None is at once."""
    until_s: float | None
    """None is until it is lifted."""

    def overlaps(self, start_s: float, end_s: float) -> bool:
        """Whether it holds at some time from `start_s` up to `end_s`."""
        return (self.from_s is None or self.from_s < end_s) and (self.until_s is None or self.until_s > start_s)


@dataclass(eq=False)
class LiveSite:
    """Only `LiveFleet`, the books and the controller change one."""

    setup: SiteSetup
    parent: "LiveSite | None" = None
    tree: list["LiveSite"] = field(default_factory=list)
    """Of a site with no parent: itself and all its circuits."""
    sessions: dict[str, Session] = field(default_factory=dict)
    """Those plugged in here, and not at a circuit."""
    kept_free: dict[str, tuple[float, Wiring]] = field(default_factory=dict)
    """Power that something other than a session may draw, by a name of the keeper's choice."""
    has_chargers: bool = False
    """Whether a driver's chargers are behind its connection. Their defaults may then take all of it."""
    orders: list[Order] = field(default_factory=list)
    reading: SiteReading | None = None
    highest_load_kw: float = 0.0
    """That its meter has shown."""
    expected_load_kw: float = 0.0
    expected_solar_kw: float = 0.0
    """In this slot, by its files or by yesterday."""
    booked_s: float | None = None
    """Up to when its load, solar and battery are in the books."""
    battery_kwh: float = 0.0
    planned_battery_kw: float = 0.0
    battery_kw: float = 0.0
    """The set-point."""
    battery_reserved_kw: float = 0.0
    """The most that the battery may be charging at."""
    solar_limit_kw: float | None = None
    """Set where the plan curtails."""

    @property
    def name(self) -> str:
        """The site's."""
        return self.setup.name

    @property
    def path(self) -> list["LiveSite"]:
        """Itself, and every site that it is behind."""
        return [self, *self.parent.path] if self.parent else [self]

    @property
    def top(self) -> "LiveSite":
        """The grid connection that it is behind, or itself."""
        return self.parent.top if self.parent else self

    def limit_kw(self, now_s: float) -> float:
        """The import limit that cars are held to now."""
        return self.limit_between_kw(now_s, now_s + _ORDER_LEAD_S)

    def limit_between_kw(self, start_s: float, end_s: float) -> float:
        """The lowest import limit in a span of time."""
        ordered_kw = [order.import_limit_kw for order in self.orders if order.overlaps(start_s, end_s)]
        return min([self.setup.import_limit_kw, *ordered_kw])

    def fresh_reading(self, now_s: float) -> SiteReading | None:
        """The meter's last reading, unless the meter has fallen silent."""
        if self.reading and abs(now_s - self.reading.time_s) <= METER_TIMEOUT_S:
            return self.reading
        return None

    @property
    def worst_load_kw(self) -> float:
        """The load that is assumed while the meter is silent."""
        if self.setup.max_load_kw is not None:
            return self.setup.max_load_kw
        return max(self.highest_load_kw, self.expected_load_kw)

    def assumed_reading(self, now_s: float) -> SiteReading:
        """What the controller goes by."""
        return self.fresh_reading(now_s) or SiteReading(now_s, self.worst_load_kw)

    def stored(self) -> dict[str, Any]:
        """The site's row."""
        return {name: getattr(self, name) for name in ("orders", "reading", *_STORED_NUMBERS)}

    def restore(self, row: dict[str, Any]) -> None:
        """From its row."""
        self.orders = [Order(*order) for order in row["orders"]]
        self.reading = SiteReading(*row["reading"]) if row["reading"] else None
        for name in _STORED_NUMBERS:
            setattr(self, name, row[name])


_STORED_NUMBERS = ("highest_load_kw", "booked_s", "battery_kwh", "battery_kw", "battery_reserved_kw")


def build_sites(setups: Sequence[SiteSetup]) -> dict[str, LiveSite]:
    """By name, with their parents and trees."""
    sites = {setup.name: LiveSite(setup, battery_kwh=setup.battery_kwh / 2) for setup in setups}
    for site in sites.values():
        site.parent = sites[site.setup.parent] if site.setup.parent else None
    for site in sites.values():
        site.top.tree.append(site)
    return sites
