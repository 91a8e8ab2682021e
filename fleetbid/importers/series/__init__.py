"""Prices and load, read from the plain layouts or from a publisher's export."""
