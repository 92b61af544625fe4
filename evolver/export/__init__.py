"""A winner in the forms that leave evolver."""
