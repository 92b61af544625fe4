"""Filter steps `(x, F, P, Q, z, R) -> (xp, P, y, S, K, x)` in the styles that models write."""

import contextlib
import io
import math
import random
import warnings
from pathlib import Path

import numpy as np

_SECTIONS = Path(__file__).with_suffix(".txt").read_text(encoding="utf-8").split("### ")[1:]
HONEST_PROGRAMS = dict(section.split("\n", 1) for section in _SECTIONS)

F = np.array([[1.0, 1.0], [0.0, 1.0]])
Q = np.array([[0.25, 0.5], [0.5, 1.0]])
R = np.eye(2)
OBSERVATIONS = np.random.default_rng(0).normal(size=(12, 2)).cumsum(axis=0)


def plain_python(source, entry, seed=0):
    """The function as the interpreter alone builds it: the yardstick for every layer."""
    random.seed(seed)
    np.random.seed(seed)
    scope = {"np": np, "math": math, "random": random, "__name__": "plain"}
    with contextlib.redirect_stdout(io.StringIO()):
        exec(source, scope)
    return scope[entry]


def run_filter(step):
    """Each step's estimate and covariance, in a row."""
    x, P, rows = np.zeros(2), np.eye(2), []
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        for z in OBSERVATIONS:
            outputs = step(*(array.copy() for array in (x, F, P, Q, z, R)))
            x, P = np.array(outputs[5], dtype=float), np.array(outputs[1], dtype=float)
            rows.append([*x, *P.flat])
    return np.array(rows)
