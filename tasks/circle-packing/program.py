import numpy as np

COUNT = 26


# EVOLVE-BLOCK-START
def arrange():
    """Centres and radii: five rows of five circles, and a small one in a gap between them."""
    ticks = np.linspace(0.1, 0.9, 5)
    centres = [(x, y) for x in ticks for y in ticks] + [(0.2, 0.2)]
    radii = [0.09] * 25 + [0.04]
    return np.array(centres), np.array(radii)


# EVOLVE-BLOCK-END


def pack():
    """The arrangement, with its radii scaled down just enough that no circle overlaps."""
    centres, radii = (np.array(part, dtype=float) for part in arrange())
    radii = np.minimum(radii, np.minimum(centres, 1 - centres).min(axis=1))
    first, second = np.triu_indices(COUNT, 1)
    distances = np.hypot(*(centres[first] - centres[second]).T)
    reaches = np.maximum(radii[first] + radii[second], 1e-300)
    return centres, radii * min(1.0, (distances / reaches).min()) * (1 - 1e-14)
