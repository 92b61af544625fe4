import numpy as np


def evaluate(a, b):
    y = 2 * a / b
    return y
