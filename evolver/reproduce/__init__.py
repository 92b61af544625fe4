"""Runs the paper's experiments, and sets the results beside the published ones."""
