"""Compiles exported C, and drives it and the exported Python class in the same way."""

import ctypes
import os
import shutil
import subprocess

import numpy as np
import pytest

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
_STATE_DOUBLES = 4096


def compiler(name):
    if shutil.which(name) is None:
        missing = pytest.fail if os.environ.get("EVOLVER_TEST_EVERYTHING") else pytest.skip
        missing(f"the compiler {name} is not installed")
    return name


def build(name, *arguments, folder):
    done = subprocess.run([compiler(name), *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not done.stderr


def python_filter(folder):
    """Only for winners that a test wrote or printed itself."""
    namespace = {}
    exec((folder / "filter.py").read_text(encoding="utf-8"), namespace)
    return namespace["Filter"]


def c_filter(folder, estimates, *flags):
    """A class like the exported Python one, on top of the compiled `filter.c`."""
    build("gcc", *STRICT, *flags, "-shared", "-fPIC", "filter.c", "-of.so", "-lm", folder=folder)
    library = ctypes.CDLL(str(folder / "f.so"))

    class Filter:
        def __init__(self):
            self._state = np.full(_STATE_DOUBLES, 1e99)  # `filter_init` must not rely on zeros.
            library.filter_init(_argument(self._state))

        def update(self, time, observed, inputs=None):
            return self._call(library.filter_update, float(time), observed, inputs)

        def step(self, *fields):
            return self._call(library.filter_step, *fields)

        @property
        def prediction(self):
            return self._call(library.filter_prediction)

        @property
        def sigma(self):
            return self._call(library.filter_sigma)

        @property
        def covariance(self):
            return self._call(library.filter_covariance, shape=(estimates, estimates))

        def _call(self, function, *values, shape=estimates):
            result = np.full(shape, 1e99)
            function(*map(_argument, (self._state, *values, result)))
            return result

    return Filter


def _argument(value):
    if value is None or np.size(value) == 0:
        return None
    if np.ndim(value) == 0:
        return ctypes.c_double(value)
    return np.ascontiguousarray(value, dtype=float).ctypes.data_as(ctypes.c_void_p)
