"""The report, and what it shares with `fleetbid.results`: how the files of a run are found and checked."""
