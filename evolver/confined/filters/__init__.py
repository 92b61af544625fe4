"""Tunes the filter of a system, and breeds changes for its slots, on the float64 machine."""
