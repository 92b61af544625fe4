def smoothing(x, v, w, p, c, r, z, seen, dt, u):
    x = x + 0.8 * seen * (z - x)
    return x, v, w, p, c, r
