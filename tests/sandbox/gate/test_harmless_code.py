"""Ordinary numerical code passes every layer, and gives the numbers that plain Python gives."""

import numpy as np
import pytest

from sandbox import Sandbox
from sandbox.gate import admit
from sandbox.worker.memory import names_process_state
from tests.support.gate_fuzzer import authors_words
from tests.support.honest_programs import plain_python

X = np.array([0.5, 2.0, 1.25, 4.0])

EXPRESSIONS = [
    "x[:2, None] + np.mgrid[-1:1:3j, -1:1:3j].reshape(2, -1)",
    "np.ogrid[0:2, 0:3][1] + x[np.s_[:3]]",
    "np.polynomial.hermite_e.hermegauss(5)",
    "np.polynomial.legendre.leggauss(deg=4)",
    "np.polynomial.Polynomial.fit(x, x**2, 2, domain=[0, 4]).convert().deriv()(x)",
    "np.polynomial.Chebyshev.interpolate(np.sin, 3).coef",
    "np.poly1d(x).deriv().coeffs[0] + np.poly1d(x)[1]",
    "np.cov(np.stack([x, x**2]), aweights=x, fweights=[1, 2, 1, 1], bias=True)",
    "np.lib.stride_tricks.sliding_window_view(x, window_shape=2).mean(axis=-1)",
    "np.fft.ifft2(np.fft.fft2(np.outer(x, x), norm='ortho')).real",
    "np.linalg.tensorsolve(np.diag(x), x) + np.linalg.qr(np.diag(x), mode='r')",
    "np.emath.sqrt(-x).imag * np.hanning(4) * np.kaiser(4, beta=2)",
    "np.ma.masked_greater(x, 3).filled(0) + np.ma.median(np.ma.masked_invalid(x))",
    "(np.matrix(np.diag(x)).I * np.asmatrix(x).T).A1",
    "np.pad(x, 2, mode='mean', stat_length=2)",
    "np.quantile(x, 0.3, method='median_unbiased')",
    "np.histogram(x, bins='sturges')[0]",
    "np.unique_counts(x).counts + np.unique_counts(x).values",
    "np.add.reduceat(x, [0, 2]) + x.searchsorted(1, 'right') + x.itemsize",
    "np.divide(1, x, out=np.zeros_like(x), where=x > 1) + x.sum(where=x > 1)",
    "x.astype(np.dtype('u1')) + np.issubdtype(x.dtype, np.inexact)",
    "np.result_type(x) == 'float64'",
    "np.frompyfunc(math.erf, 1, 1)(x).astype(float)",
    "np.vectorize(np.sum, otypes=[float], excluded=[1])(x)",
    "np.random.Generator(np.random.PCG64(3)).vonmises(mu=0, kappa=x)",
    "np.finfo(float).smallest_subnormal + np.isin(x, [2], assume_unique=True)",
]
PROGRAMS = [f"def g(x):\n    return {expression}" for expression in EXPRESSIONS] + [
    "from numpy.polynomial.hermite import hermgauss\ndef g(x): return hermgauss(4)[1] * x",
    "import numpy.polynomial.laguerre as lag\ndef g(x): return lag.lagval(x, c=[1, 2])",
    "from itertools import product\ndef g(x): return [a * b for a, b in product(x, repeat=2)]",
    "import itertools\ndef g(x): return list(itertools.chain.from_iterable([x, x]))",
    "import functools, cmath\ndef g(x): return cmath.phase(functools.reduce(complex, x))",
    "import warnings, time\nfrom collections import deque\ndef g(x): return x",
    "@np.vectorize\ndef soft(a, b): return a if a < b else b\ndef g(x): return soft(x, b=1.0)",
    "def g(x):\n    y = np.ones(4)\n    return np.log(x, out=y, where=x > 1)",
]


@pytest.fixture(scope="module")
def box(backend):
    with Sandbox(backend) as opened:
        yield opened


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("source", PROGRAMS)
def test_it_scores_as_in_plain_python(box, source):
    expected = np.asarray(plain_python(source, "g")(X.copy()), dtype=float)
    verdict = box.score(source, [X[None]], expected[None])
    assert (verdict.status, verdict.detail) == ("ok", "")
    assert verdict.loss < 1e-24
    admitted = admit(source, inputs=1, outputs=1)
    assert not authors_words(admitted.source)
    assert admit(admitted.source, inputs=1, outputs=1) == admitted


def test_the_shared_masked_constant_counts_as_a_possible_memory():
    source = "from numpy.ma import masked\ndef g(x): return masked"
    assert names_process_state(admit(source, inputs=1, outputs=1).source)
