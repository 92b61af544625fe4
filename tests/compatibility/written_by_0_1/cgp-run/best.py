import numpy as np


def step(x, v, z):
    t1 = x + v
    t2 = z - t1
    v = v + 0.1 * t2
    x = 0.4 * t2 - 0.2 * v + t1
    return x, v
