import numpy as np


def finish(xp, P, y, R):
    S = P + R
    K = P @ np.linalg.inv(S)
    x = xp + K @ y
    P = P - K @ P
    return x, P
