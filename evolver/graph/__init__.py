"""The typed operation graph, and its way to and from Python source."""
