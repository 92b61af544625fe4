"""Scoring that stops as soon as a child has lost."""
