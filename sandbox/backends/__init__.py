"""The ways of starting a worker: in a container, or as a child process."""
