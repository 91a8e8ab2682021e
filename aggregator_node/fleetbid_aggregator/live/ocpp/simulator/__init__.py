"""Simulated chargers and cars, for `demo live` and for trials. They know the central system only by its messages."""
