"""What each operation computes, in numpy."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evolver.core.graph import Node
from evolver.graph import geometry

Numbers = NDArray[np.float64]

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "assign": np.asarray,
    "inverse": np.linalg.inv,
    "concatenate": lambda a, b: np.hstack((a, b)),
    "select": lambda a, b, c: np.where(a > 0, b, c),
    "vector.cross": np.cross,
    "vector.norm": np.linalg.norm,
    "vector.unit": geometry.unit,
    "vector.rotate": geometry.rotate,
    "math.arcsin": np.arcsin,
    "math.arctan": np.arctan,
}


def compute(node: Node, args: Sequence[Numbers]) -> Numbers:
    """The value of a built-in operation. A singular matrix raises numpy's LinAlgError."""
    result: Any
    with np.errstate(all="ignore"):
        match node.op:
            case "constant":
                result = np.reshape(node.numbers, node.shape)
            case "identity":
                result = np.eye(node.shape[0])
            case "scale":
                result = node.numbers[0] * args[0]
            case "math.power":
                result = np.power(args[0], float(node.numbers[0]))
            case "index":
                result = args[0][node.position]
            case op:
                # The remaining operations are named after their numpy functions.
                result = (_FUNCTIONS.get(op) or getattr(np, op))(*args)
    return np.asarray(result, dtype=np.float64)
