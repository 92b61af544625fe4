"""The loop, its islands and its proposers."""
