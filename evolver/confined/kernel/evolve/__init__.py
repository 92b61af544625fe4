"""Variation and selection: mutate, anneal, and fit constants."""
