"""What `task new` makes of a sensor log: fitted baselines, units, and the task around them."""
