def kalman(x, v, w, p, c, r, z, seen, dt, u):
    # p, c and r: the variance of x, its covariance with v, and the variance of v.
    drift = dt * 0.125
    p = p + dt * (c + c + dt * (r + drift / 3))
    c = c + dt * (r + drift / 2)
    predicted = x + dt * v
    surprise = seen * (z - predicted)
    spread = 1 + seen * p
    r = r + drift - seen * c * (c / spread)
    p = p / spread
    c = c / spread
    x = predicted + p * surprise
    v = v + c * surprise
    return x, v, w, p, c, r
