"""The system operator: grid, dispatch, prices and load. Internal: only `fleetbid` is public."""
