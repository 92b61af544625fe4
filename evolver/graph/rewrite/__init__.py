"""Other graphs that compute the same, or nearly so."""
