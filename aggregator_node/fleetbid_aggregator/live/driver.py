"""What connects chargers of some protocol to a live aggregator."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from typing import Any, Protocol

from fleetbid_aggregator.live.fleet import LiveFleet


class Driver(Protocol):
    """It reports events to the fleet, follows `fleet.on_limit`, and adds to `fleet.problem_sources`."""

    def serving(self) -> AbstractAsyncContextManager[object]:
        """Listens for as long as it is entered."""

    def status(self) -> dict[str, Any]:
        """Entries for `GET /v1/status`."""


MakeDriver = Callable[[LiveFleet], Driver]
"""Called on the event loop, once the fleet is restored and before the controller first runs."""
