"""The end of a search: choose, shrink, compare and test."""
