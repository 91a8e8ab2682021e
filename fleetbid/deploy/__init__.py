"""A market on separate machines: the parties' folders, and the processes that start from them."""
