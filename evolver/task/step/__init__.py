"""Tasks whose candidate is one step function, scored on data."""
