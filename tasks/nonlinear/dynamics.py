import numpy as np


def g(x):
    return np.array([0.05 * x[0] ** 3 - 2 * x[0], 0.1 * np.sin(x[1])])
