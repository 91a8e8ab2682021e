"""The server that nodes dial in to."""
