"""The plain values that cross into the sandbox. The host uses them too."""
