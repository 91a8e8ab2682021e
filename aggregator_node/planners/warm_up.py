"""Gets the kernel ready ahead of the first call, whose deadline should not have to cover a compilation."""

import numpy as np

from aggregator_node.planners.kernel import LANES, QUANTITIES, plan_blocks


def warm_up() -> None:
    """Load the kernel from its cache. If it is not there, compile and cache it."""
    no_groups, slope, rank = np.zeros(1, np.int64), np.zeros(2), np.arange(2)
    results = np.zeros((2, 0, LANES)), np.zeros((0, 2)), np.zeros(0)
    plan_blocks(np.zeros((0, QUANTITIES, LANES)), no_groups, slope, rank, np.ones(1, np.bool_), *results)
