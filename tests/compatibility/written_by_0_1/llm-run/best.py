import numpy as np


def rotate(a):
    return np.array([[0.96, -0.28], [0.28, 0.96]]) @ a


def unit(a):
    return 2.0 * a / np.sqrt(np.sum(a * a))


def step(x, z):
    x = unit(rotate(x) + 0.5 * z)
    return x
