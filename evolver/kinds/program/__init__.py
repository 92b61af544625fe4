"""A whole program, scored by its task's evaluator."""
