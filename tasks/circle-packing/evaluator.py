"""Checks a packing in exact rational arithmetic, so that no overlap hides in a tolerance."""

from fractions import Fraction
from itertools import combinations

import numpy as np

COUNT = 26


def evaluate(program):
    centres, radii = (np.array(part, dtype=float) for part in program.pack())
    if centres.shape != (COUNT, 2) or radii.shape != (COUNT,):
        return {"error": f"the shapes are {centres.shape} and {radii.shape}, for {COUNT} circles"}
    if not (np.isfinite(centres).all() and np.isfinite(radii).all() and (radii >= 0).all()):
        return {"error": "a number is not finite, or a radius is negative"}
    circles = [tuple(map(Fraction, circle)) for circle in np.column_stack([centres, radii])]
    for index, (x, y, radius) in enumerate(circles):
        if radius > min(x, y, 1 - x, 1 - y):
            return {"error": f"circle {index} is not inside the square"}
    for (first, (x, y, radius)), (second, (u, v, other)) in combinations(enumerate(circles), 2):
        if (x - u) ** 2 + (y - v) ** 2 < (radius + other) ** 2:
            return {"error": f"circles {first} and {second} overlap"}
    return {
        "sum_of_radii": float(sum(radius for _, _, radius in circles)),
        "smallest_radius": radii.min(),
        "largest_radius": radii.max(),
    }
