def smoothing(x, v, z):
    x = x + 0.6 * (z - x)
    return x, v
