"""Scoring inside the sandbox: the referee for Python programs, the kernel for graphs."""
