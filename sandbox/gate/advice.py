"""What to tell an author: the language in brief, and what to write in place of a refused name."""

import difflib
from collections.abc import Collection

IMPORTABLE = "numpy, math, cmath, random, itertools and functools.reduce"

LANGUAGE = (
    f"You may import only {IMPORTABLE}; there is no scipy. "
    "Helper functions, lambdas, loops, constants and try/except are fine. "
    "Do not use classes, decorators, yield, match, **kwargs, files, hasattr, getattr, type, "
    "assignment to attributes, or strings other than numpy options and dict keys."
)

_INSTEAD = {
    "scipy.linalg": "use numpy.linalg, such as solve, cholesky or eigh",
    "scipy.special": "use math.erf, math.gamma, math.lgamma or np.logaddexp",
    "scipy.stats": "write the formula with np.exp and math.erf",
    "scipy.optimize": "write a short loop, or use np.linalg.lstsq",
    "scipy": "write it with numpy",
    "numba": "remove it and its decorators",
    "warnings": "remove it, since warnings are silent",
    "copy": "use the value's own .copy()",
    "collections": "use a list, tuple or dict",
    "statistics": "use np.mean, np.median or np.std",
    "functools": "use a lambda or a plain function",
    "numpy.float": "use float",
    "numpy.float_": "use np.float64",
    "numpy.int": "use int",
    "numpy.Inf": "use np.inf",
    "numpy.NaN": "use np.nan",
    "numpy.mat": "use np.array and @",
    "numpy.bmat": "use np.block",
    "numpy.product": "use np.prod",
    "numpy.math": "use the math module",
    "numpy.erf": "use math.erf, with np.vectorize for arrays",
    "numpy.nditer": "use np.ndindex or .flat",
    "numpy.testing": "use assert with np.allclose",
    "numpy.linalg.expm": "sum the power series, or use np.linalg.eig",
    "numpy.linalg.sqrtm": "use np.linalg.cholesky or eigh",
    "numpy.lib.stride_tricks.as_strided": "use sliding_window_view",
    "hasattr": "use isinstance or np.ndim, and keep any memory in the results",
    "getattr": "write the attribute out",
    "type": "use isinstance",
    "print": "use it only as a statement",
    "BaseException": "catch Exception",
    ".view": "use .astype or .reshape",
    ".resize": "use np.resize",
    ".data": "use np.asarray",
    ".domain": "use .mapparms() or .convert()",
}


def advised(
    reason: str,
    name: str,
    known: Collection[str] = (),
    prefix: str = "",
    *,
    otherwise: str = "",
) -> str:
    """`reason`, with what to write for `name` if there is advice or a near name in `known`."""
    advice = _INSTEAD.get(name) or _INSTEAD.get(name.partition(".")[0]) or otherwise
    if not advice:
        word = name.rpartition(".")[2][:40]
        near = difflib.get_close_matches(word, sorted(known), n=1, cutoff=0.85)
        advice = f"did you mean {prefix}{near[0]}?" if near else ""
    return f"{reason}; {advice}" if advice else reason
