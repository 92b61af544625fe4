"""A system file: reading it into graphs, and printing its filters. Nothing here executes one."""
