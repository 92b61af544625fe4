def observations(x, v, z):
    x = z
    return x, v
