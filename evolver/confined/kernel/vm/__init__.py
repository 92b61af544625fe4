"""A vector machine: graphs are assembled into instructions, which run 16 trajectories at once."""
