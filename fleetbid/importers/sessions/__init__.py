"""Charging sessions, read from the plain layout or from a charging network's log."""
