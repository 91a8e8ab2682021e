"""What a charger's connectors share: its setup, what is known of it, and the state of its connection."""

from collections.abc import Callable
from dataclasses import dataclass, field

from fleetbid_aggregator.live.fleet import LiveFleet
from fleetbid_aggregator.live.ocpp.connection import Connection
from fleetbid_aggregator.live.ocpp.lease import Lease
from fleetbid_aggregator.live.ocpp.records import ChargerRecord, Records
from fleetbid_aggregator.live.ocpp.setup import ChargerSetup
from fleetbid_aggregator.live.ocpp.timing import Timing


@dataclass(eq=False, slots=True)
class Link:
    """Of one charger."""

    charger: ChargerSetup
    record: ChargerRecord
    lease: Lease
    fleet: LiveFleet
    records: Records
    timing: Timing
    wake: Callable[[], None] = lambda: None
    """Has whatever the charger lacks sent to it."""
    connection: Connection | None = None
    boots: int = 0
    is_stalled: bool = False
    """Whether the reply to a call of ours is overdue."""
    faults: dict[str, str] = field(default_factory=dict)
    """What is wrong with it, by kind, as a sentence with "it" for the charger."""

    def heard_s(self, now_s: float) -> float | None:
        """When anything last came from it. None if nothing ever has."""
        if self.connection is None:
            return self.record.left_s
        return now_s - self.connection.silent_s * self.timing.clock.speed

    def trusts_clock(self, now_s: float) -> bool:
        """Whether a plan will last as long as it is meant to."""
        is_clock_known = self.record.skew.is_sure and now_s >= self.timing.doubt_until_s
        return is_clock_known or self.charger.schedules == "relative"

    def save(self) -> None:
        """Store what is known of it."""
        self.records.save_charger(self.charger.id, self.record)
