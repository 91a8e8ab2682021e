"""Grid connections and circuits: their limits, load, solar and batteries. Nothing here leaves the aggregator."""
