import numpy as np

F = np.eye(4) + np.eye(4, k=2)
G = np.vstack([0.5 * np.eye(2), np.eye(2)])
H = np.eye(2, 4)


def generate(rng, steps, acceleration, noise):
    """One trajectory. `truth` and `z` have a row for each step; the rest stay the same."""
    pushes = rng.normal(scale=acceleration, size=(steps, 2)) @ G.T
    x = rng.normal(size=4)
    truth = np.empty((steps, 4))
    for t in range(steps):
        x = truth[t] = F @ x + pushes[t]
    z = truth @ H.T + rng.normal(scale=noise, size=(steps, 2))
    Q, R = acceleration**2 * G @ G.T, noise**2 * np.eye(2)
    return {"truth": truth, "z": z, "F": F, "H": H, "Q": Q, "R": R}
