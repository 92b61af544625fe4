import numpy as np


def step(x, v, w, p, c, r, z, seen, dt, u):
    # State is handed on: the next x is this step's z.
    return z, v, w, p, c, r
