"""The central problem: all fleets in one model, for measuring how good the market is."""
