"""Gets the kernel ready ahead of the first call, whose deadline should not have to cover a compilation."""

import numpy as np

from aggregator_node.planners.kernel import LANES, QUANTITIES, plan_blocks


def warm_up() -> None:
    """Load the kernel from its cache. If it is not there, compile and cache it."""
    no_blocks, one_slot = np.zeros((0, QUANTITIES, LANES)), np.zeros(2)
    plan_blocks(no_blocks, one_slot, np.ones(1, np.bool_), one_slot, np.zeros((0, LANES)), np.zeros(3))
