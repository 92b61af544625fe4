"""Discover small, readable numerical algorithms by evolution."""
