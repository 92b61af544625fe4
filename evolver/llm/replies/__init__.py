"""The programs in what a model replies."""
