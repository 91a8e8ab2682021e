"""How large a scenario may be. Past these, a figure is more likely a slip than a study."""

MAX_EVS = 10_000_000
"""In all generated fleets together."""
MAX_GENERATED_SESSIONS = 100_000_000
"""Generated cars times the days on which they arrive."""
MAX_HOURS = 2 * 366 * 24
MAX_TAIL_HOURS = 31 * 24
MAX_HORIZON_SLOTS = 2016
MAX_ROUNDS = 1000
MAX_AGGREGATORS = 2000
MAX_AGGREGATOR_SLOTS = 50_000_000
MAX_SITES = 100_000
"""Of one aggregator."""
MAX_SITE_SLOTS = 100_000_000
MAX_NAME_BYTES = 64
MAX_TOML_BYTES = 16 * 1024**2
FIRST_YEAR, LAST_YEAR = 1971, 2200
