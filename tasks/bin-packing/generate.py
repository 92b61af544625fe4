def generate(rng, steps, capacity, smallest, largest):
    return {"capacity": capacity, "item": rng.integers(smallest, largest + 1, size=steps)}
