"""A step function, scored on data."""
