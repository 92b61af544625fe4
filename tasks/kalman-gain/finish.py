def finish(xp, P, y, K):
    x = xp + K @ y
    P = P - K @ P
    return x, P
