"""What `fleetbid check` finds out about a scenario without running it."""
