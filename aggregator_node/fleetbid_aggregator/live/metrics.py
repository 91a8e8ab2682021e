"""A live aggregator's Prometheus metrics."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from fleetbid_aggregator.live import views
from fleetbid_aggregator.live.timeline import Timeline

_PROBLEM_KINDS = ("disk", "prices", "market", "planner", "site_meter", "over_limit", "disobeys", "short")
"""These are shown also while there are none, so that an alert can be written on them."""


def registry(timeline: Timeline) -> CollectorRegistry:
    """It works out every figure when it is asked."""
    made = CollectorRegistry()
    made.register(_FleetCollector(timeline))
    ProcessCollector(registry=made)
    return made


class _FleetCollector(Collector):
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline

    def collect(self) -> Iterator[Metric]:
        timeline, fleet = self._timeline, self._timeline.fleet
        now_s, position = fleet.clock.now_s(), fleet.books.position
        gauges = {
            "sessions": ("Cars plugged in.", len(fleet.sessions)),
            "price_per_mwh": ("This slot's market price.", fleet.books.prices.at(int(now_s // fleet.setup.slot_s))),
            "prices_known_seconds": ("How far ahead prices are published.", max(position.priced_until_s - now_s, 0)),
            "prices_overdue": ("1 if tomorrow's prices should have come.", timeline.prices_are_overdue(now_s)),
            "market_cleared": (
                "1 if the market cleared this slot, and 0 if it was planned alone.",
                timeline.is_cleared,
            ),
            "saving_today": ("Saved today over charging at once.", position.saving_today),
            "energy_today_kwh": ("Metered into cars today.", position.energy_today_kwh),
        }
        for name, (meaning, value) in gauges.items():
            yield GaugeMetricFamily(f"fleetbid_{name}", meaning, value=float(value))
        slots = CounterMetricFamily("fleetbid_slots", "Slots since the start, by how they were planned.", labels=["by"])
        for by, count in timeline.slots_planned.items():
            slots.add_metric([by], count)
        yield slots
        problems = GaugeMetricFamily("fleetbid_problems", "What is wrong now.", labels=["kind"])
        counts = Counter(problem.kind for problem in views.problems(fleet, now_s))
        for kind, count in (dict.fromkeys(_PROBLEM_KINDS, 0) | counts).items():
            problems.add_metric([kind], count)
        yield problems
        yield from _site_metrics(views.site_views(fleet, now_s))


def _site_metrics(sites: list[views.Json]) -> Iterator[Metric]:
    meanings = {
        "power_kw": "A site's net import, as last metered.",
        "allowed_kw": "The sum of the limits of a site's cars.",
        "import_limit_kw": "A site's limit now.",
    }
    for name, meaning in meanings.items():
        family = GaugeMetricFamily(f"fleetbid_site_{name}", meaning, labels=["site"])
        for site in sites:
            if site[name] is not None:
                family.add_metric([site["name"]], site[name])
        yield family
