def observations(x, v, w, p, c, r, z, seen, dt, u):
    x = z
    return x, v, w, p, c, r
