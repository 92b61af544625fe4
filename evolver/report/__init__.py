"""A run as one HTML page, as plots, and as tables of programs. Nothing here needs a sandbox."""
