"""A market among EV charging aggregators."""
