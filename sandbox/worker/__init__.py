"""The code that runs inside a sandbox."""
