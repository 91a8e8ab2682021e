"""The planner of a live aggregator, which the market's calls and its own planning take turns at."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fleetbid_aggregator.live.frozen import Frozen, FrozenPlans, SlotPlan
from fleetbid_aggregator.planners.choose import make_planner
from fleetbid_aggregator.planners.warm_up import warm_up, warm_up_for_sites
from fleetbid_aggregator.setup import PlannerChoice
from fleetbid_aggregator.sites import loops
from fleetbid_common.daemons import in_daemon
from fleetbid_common.market import Outlook, Share


class SharedPlanner:
    """It never plans on the event loop."""

    def __init__(self, choice: PlannerChoice) -> None:
        self._planner = make_planner(choice)
        self._lock = threading.Lock()
        self._latest: tuple[Frozen, FrozenPlans] | None = None

    def warm_up(self) -> None:
        """Load or compile the planner's loops. Events do not wait for that, and plans do."""
        with self._lock:
            loops.warm_up()
            warm_up()
            warm_up_for_sites()

    @contextmanager
    def plans(self, frozen: Frozen, outlook: Outlook) -> Iterator[FrozenPlans]:
        """The plans that were last asked for are remembered."""
        with self._lock:
            if self._latest is None or self._latest[0] is not frozen or self._latest[1].outlook != outlook:
                self._latest = None
                frozen.fleet.books.forecast.read_files(frozen.slot)
                self._latest = frozen, frozen.slot_plans(outlook, self._planner)
            yield self._latest[1]

    async def in_background(
        self, frozen: Frozen, outlook: Outlook, shares: tuple[Share, ...]
    ) -> tuple[SlotPlan, float]:
        """A plan that no market has cleared, and its power."""

        def plan() -> tuple[SlotPlan, float]:
            with self.plans(frozen, outlook) as plans:
                return plans.slot_plan(shares, is_cleared=False)

        return await asyncio.wrap_future(in_daemon(plan))
