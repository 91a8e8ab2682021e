"""What all nodes share. Internal: only `fleetbid` is public."""
