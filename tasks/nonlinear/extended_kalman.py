import numpy as np


def extended_kalman(x, F, P, Q, z, R):
    xp = F @ g(x)  # noqa: F821 (the task provides g)
    J = F @ np.diag(np.array([0.15 * x[0] ** 2 - 2, 0.1 * np.cos(x[1])]))
    P = J @ P @ J.T + Q
    y = z - xp
    S = P + R
    K = P @ np.linalg.inv(S)
    x = xp + K @ y
    P = P - K @ P
    return xp, P, y, S, K, x
