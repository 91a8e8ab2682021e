"""An aggregator on the wall clock: events, the controller, plans, books and the HTTP API."""
