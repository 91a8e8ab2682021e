"""The coordinator: auction, rounds and the run loop. Internal: only `fleetbid` is public."""
