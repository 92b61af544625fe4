def reference(x, F, P, Q, z):
    xp = F @ x
    P = F @ P @ F.T + Q
    y = z - xp
    return xp, P, y
