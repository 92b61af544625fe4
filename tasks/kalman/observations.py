def observations(x, F, P, Q, z, R):
    return x, P, z, R, R, z
