"""From coefficients and new rows to predictions."""
