"""The host's side of scoring. What it calls runs in `evolver.confined`."""
