"""The ways of clearing one slot: each mode is a mechanism."""
