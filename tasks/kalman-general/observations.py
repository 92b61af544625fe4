def observations(x, F, P, Q, z, R):
    return z, P
