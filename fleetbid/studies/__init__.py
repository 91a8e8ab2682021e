"""Sweeps: one scenario, run over many values of its keys, many seeds and several modes."""
