"""A point pushed by random acceleration. The published figures depend on the order of the draws."""

import numpy as np

F = np.array([[1.0, 1.0], [0.0, 1.0]])
G = np.array([0.5, 1.0])


def generate(rng, steps, one_sided=False, delayed=False, stretched=False, g=None):
    """One trajectory.

    one_sided: all noise is replaced by its absolute value.
    delayed: each observation lags by a random share of a step.
    stretched: each step is longer by its delay, and F and Q show that.
    g: a function applied to the state before F.
    """
    delays = np.zeros(steps)
    if delayed:
        noise = np.empty((steps, 4))
        for t in range(steps):
            delays[t] = rng.uniform(0.01, 0.3)
            noise[t] = rng.normal(size=4)
    else:
        noise = rng.normal(size=(steps, 4))
    if one_sided:
        noise = np.abs(noise)

    transitions = np.tile(F, (steps, 1, 1))
    if stretched:
        transitions[:, 0, 1] += delays
    pushes = np.outer(noise[:, 0], G)
    states = np.zeros((steps + 1, 2))
    x = states[0]
    for t in range(steps):
        x = states[t + 1] = transitions[t].dot(g(x) if g else x) + pushes[t]

    lag = delays[:, None]
    z = (1 - lag) * states[1:] + lag * states[:-1] + noise[:, 2:]
    data = {"truth": states[1:], "z": z, "F": F, "Q": np.outer(G, G), "R": np.eye(2)}
    if stretched:
        gains = np.hstack([(1 + lag) ** 2 / 2, 1 + lag])
        data |= {"F": transitions, "Q": gains[:, :, None] * gains[:, None, :]}
    return data
