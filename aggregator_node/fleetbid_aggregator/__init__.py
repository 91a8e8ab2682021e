"""An aggregator: its charging sessions, contracts, planners and ledger. Internal: only `fleetbid` is public."""
