"""Translates an assembled program into machine code, for the few that run long."""
