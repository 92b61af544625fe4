def generate(rng, steps, capacity, smallest, largest, shortest):
    """An instance of `shortest` to `steps` items.

    The loss weighs an instance by its bins, so short ones are drawn more often: each doubling of
    the length then counts the same.
    """
    length = round(1 / rng.uniform(1 / steps, 1 / min(shortest, steps)))
    return {"capacity": capacity, "item": rng.integers(smallest, largest + 1, size=length)}
