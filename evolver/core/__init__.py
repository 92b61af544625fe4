"""The concepts that the host and the sandbox share. They need only numpy."""
