"""A whole market on this machine: its nodes, its folder and its progress."""
