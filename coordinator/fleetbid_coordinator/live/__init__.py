"""The coordinator of a market on the wall clock."""
