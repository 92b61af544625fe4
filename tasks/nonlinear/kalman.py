import numpy as np


def kalman(x, F, P, Q, z, R):
    xp = F @ g(x)  # noqa: F821 (the task provides g)
    P = F @ P @ F.T + Q
    y = z - xp
    S = P + R
    K = P @ np.linalg.inv(S)
    x = xp + K @ y
    P = P - K @ P
    return xp, P, y, S, K, x
