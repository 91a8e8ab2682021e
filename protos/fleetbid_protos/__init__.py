"""The wire contract and the stubs generated from it."""
