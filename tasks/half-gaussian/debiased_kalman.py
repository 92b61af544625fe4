import numpy as np

# The mean of the absolute value of a standard normal draw.
MEAN = (2 / np.pi) ** 0.5


def debiased_kalman(x, F, P, Q, z, R):
    xp = F @ x + MEAN * np.sqrt(np.diag(Q))
    P = F @ P @ F.T + Q
    y = z - MEAN * np.sqrt(np.diag(R)) - xp
    S = P + R
    K = P @ np.linalg.inv(S)
    x = xp + K @ y
    P = P - K @ P
    return xp, P, y, S, K, x
