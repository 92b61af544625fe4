"""A random stable linear system for each trajectory, observed in full through noise."""

import numpy as np


def covariance(rng, n):
    """A positive-definite matrix of random orientation, whose size spans a decade."""
    root = rng.normal(size=(n, n))
    return (root @ root.T / n + 0.1 * np.eye(n)) * 10 ** rng.uniform(-0.5, 0.5)


def generate(rng, steps, dimension):
    F = rng.normal(size=(dimension, dimension))
    F *= rng.uniform(0.7, 0.99) / np.abs(np.linalg.eigvals(F)).max()
    Q, R = covariance(rng, dimension), covariance(rng, dimension)
    pushes = rng.normal(size=(steps, dimension)) @ np.linalg.cholesky(Q).T
    noise = rng.normal(size=(steps, dimension)) @ np.linalg.cholesky(R).T

    # The state starts as the estimate says it does: around 0, with unit covariance.
    x = rng.normal(size=dimension)
    truth = np.empty((steps, dimension))
    for t in range(steps):
        x = truth[t] = F.dot(x) + pushes[t]

    # Dividing by the noise keeps the noisiest systems from deciding the loss.
    scale = np.trace(R) / dimension
    return {"truth": truth, "z": truth + noise, "F": F, "Q": Q, "R": R, "scale": scale}
