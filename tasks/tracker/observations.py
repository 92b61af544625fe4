def observations(x, P, z, F, H, Q, R):
    # The observed position, at rest.
    return H.T @ z, P
