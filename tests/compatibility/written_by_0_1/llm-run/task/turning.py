def step(x, z):
    ahead = rotate(x)
    return unit(ahead + 0.3 * (z - ahead)) + 0.01 * cross(ahead, z) * ahead
