"""The grid: reading a case, and pricing it with a DC optimal power flow."""
