"""Runs graphs in float64 and in the user's own units, as the referee would run their source."""
