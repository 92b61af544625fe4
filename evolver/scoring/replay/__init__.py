"""The replay check: a loss counts only if it also holds on data that no candidate can know."""
