import numpy as np


def cross(a, b):
    return a[0] * b[1] - a[1] * b[0]


def rotate(a):
    return np.array([[0.96, -0.28], [0.28, 0.96]]) @ a


def unit(a):
    return 2.0 * a / np.sqrt(np.sum(a * a))
