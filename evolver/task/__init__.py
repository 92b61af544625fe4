"""Tasks: what a candidate is given, what it must answer, and the data that judges it."""
