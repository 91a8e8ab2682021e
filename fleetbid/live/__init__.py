"""Running a live market: on this machine, as one party of it, and with simulated cars."""
