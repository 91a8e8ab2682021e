"""Scenarios: their tables, the files that they name, and what each party is started with."""
