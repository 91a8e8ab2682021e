"""Mode `forward`: a market for the whole horizon, of which only the current slot is committed."""
