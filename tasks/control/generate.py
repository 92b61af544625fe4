"""A recurrence drawn from a seed, and data on which no program can expect to beat it."""

from functools import cache

import numpy as np

MATRICES = ["F", "Q", "R"]
# No matrix stretches a vector by more than this. Since 0.6 + 0.6² < 1, every draw is stable.
LARGEST_STRETCH = 0.6
SIGNAL = 4.0
# Two components, each of variance 1/2, make the formula's expected loss 1.
NOISE = 0.5**0.5


def reference(seed):
    """The formula's source: two operations update P, and seven update x from three terms."""
    if type(seed) is not int or seed < 0:
        raise ValueError(f"the seed must be a whole number from 0, not {seed!r}")
    rng = np.random.default_rng(seed)
    factor, offset, _ = rng.permutation(MATRICES)
    product = " @ ".join(rng.permutation([factor, "P"]))
    update = f" {rng.choice(['+', '-'])} ".join(rng.permutation([product, offset]))

    single, left, right = rng.permutation(MATRICES)
    terms = [f"{single} @ x", "P @ z", f"{left} @ ({right} @ {rng.choice(['x', 'z'])})"]
    first, second, third = rng.permutation(terms)
    estimate = f"{first} {rng.choice(['+', '-'])} {second} {rng.choice(['+', '-'])} {third}"
    return (
        "def drawn_formula(x, F, P, Q, z, R):\n"
        f"    P = {update}\n"
        f"    x = {estimate.replace('F', 'F.T')}\n"
        "    return x, P, z, P, P, x\n"
    )


@cache
def formula(seed):
    namespace = {}
    exec(reference(seed), namespace)
    return namespace["drawn_formula"]


def matrices(rng):
    """F, Q and R of random orientation. As in the task kalman, Q and R are covariances."""
    left, right, of_q, of_r = np.linalg.svd(rng.normal(size=(4, 2, 2)))[0]
    stretches = rng.uniform([0.4, 0.05], [LARGEST_STRETCH, 0.3], size=(3, 2))
    pairs = [(left, right), (of_q, of_q), (of_r, of_r)]
    return [one * along @ other.T for (one, other), along in zip(pairs, stretches, strict=True)]


def generate(rng, steps, seed):
    """Each trajectory has its own matrices, so that no fitted numbers can stand in for them."""
    step = formula(seed)
    F, Q, R = matrices(rng)
    z = rng.normal(scale=SIGNAL, size=(steps, 2))
    x, P = np.zeros(2), np.eye(2)
    estimates = np.empty((steps, 2))
    for t in range(steps):
        _, P, _, _, _, x = step(x, F, P, Q, z[t], R)
        estimates[t] = x
    truth = estimates + rng.normal(scale=NOISE, size=(steps, 2))
    return {"truth": truth, "z": z, "F": F, "Q": Q, "R": R}
