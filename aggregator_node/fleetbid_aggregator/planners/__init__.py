"""The planners: each turns cars and prices into a plan."""
