def alpha_beta(x, v, z):
    predicted = x + v
    surprise = z - predicted
    x = predicted + 0.4 * surprise
    v = v + 0.1 * surprise
    return x, v
