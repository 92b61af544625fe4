def reference(x, F, P, Q):
    xp = F @ x
    P = F @ P @ F.T + Q
    return xp, P
