"""Grids, read from MATPOWER case files."""
