import numpy as np


def generate(rng, steps):
    angles = rng.uniform(0, 6) + np.arctan2(0.28, 0.96) * np.arange(steps)
    truth = 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    return {"z": truth + rng.normal(scale=0.3, size=truth.shape), "truth": truth}
