"""The search for a formula of a stateless task, in float64 and numpy."""
