import pickle
import subprocess
import sys
import time

import pytest

from sandbox.gate import Rejection, admit, entry_name
from sandbox.gate.parsing import MAX_BYTES, MAX_DEPTH, MAX_NODES


def rejection(source, inputs=1, outputs=1, **options):
    with pytest.raises(Rejection) as caught:
        admit(source, inputs=inputs, outputs=outputs, **options)
    return caught.value


@pytest.mark.parametrize(
    ("statement", "reason"),
    [
        ("import os", "'os' cannot be imported"),
        ("import numpy.ctypeslib", "cannot be imported"),
        ("from scipy.linalg import inv", "cannot be imported"),
        ("from . import numpy", "cannot be imported"),
        ("from .numpy import eye", "cannot be imported"),
        ("from numpy import load", "'numpy.load' is not available"),
        ("from math import e; e = 1", "is imported, and also set"),
        ("np.save", "'numpy.save' is not available"),
        ("np.linalg.lapack_lite", "is not available"),
        ("np.random.mtrand", "is not available"),
        ("y = [np]", "cannot be used as a value"),
        ("y = np.linalg; y.test", "is not available"),
        ("open", "'open' is undefined or not allowed"),
        ("eval(x)", "not allowed"),
        ("getattr(x, x)", "not allowed"),
        ("__builtins__", "not allowed"),
        ("kalman_gain", "undefined"),
        ("x.__class__", "attribute '__class__' is not allowed"),
        ("x.ctypes", "attribute"),
        ("x.kalman_gain", "attribute"),
        ("np.sum.__globals__", "attribute"),
        ("x.shape = 2", "cannot be assigned"),
        ("y, x.shape = 1, 2", "cannot be assigned"),
        ("np.sum(x, kalman=1)", "keyword 'kalman'"),
        ("(lambda y: y)(axis=1)", "keyword 'axis'"),
        ("{}.update(mean=1)", "keyword 'mean'"),
        ("dict({}, mean=1)", "keyword 'mean'"),
        ("[lambda axis: 0, np.sum][0](axis=0)", "pass it by position"),
        ("np.fromfunction(lambda i, scale: i, (2,), scale=2)", "pass it by position"),
        ("np.sum(**x)", "** argument"),
        ("lambda **options: 0", "** parameter"),
        ("global abs", "never set"),
        ("class A: pass", "a class"),
        ("async def g(): pass", "async"),
        ("yield x", "yield"),
        ("y = f'{x}'", "f-string"),
        ("y = b'x'", "bytes"),
        ("y = len('kalman')", "a string may only"),
        ("y = 'kalman'[0]", "a string may only"),
        ("y = 'a' < 'b'", "a string may only"),
        ("y = 'a' in 'kalman'", "a string may only"),
        ("y = 'a'; y += y", "a string may only"),
        ("y = 'a'; z = y; x = z * 2", "a string may only"),
        ("y = [c for c in 'kalman']", "a string may only"),
        ("y = [c for c in {'a', 'b'}]", "a string may only"),
        ("y = (lambda s: len(s))('kalman')", "a string may only"),
        ("y = 'a' if x else 'b'; x = 1 if y else 0", "a string may only"),
        ("y = [len(key) for key in {'kalman': 1}]", "a string may only"),
        ("y = [len(key) for key, _ in dict(kalman=1).items()]", "a string may only"),
        ("y = sorted({'b': 1, 'a': 2})", "a dict with string keys"),
        ("y = {}; z = y; z['b'] = 1; x = max(y)", "a dict with string keys"),
        ("np.array('kalman')", "'kalman' is not a known option"),
        ("y = 'kalman'; np.zeros(2, dtype=y)", "not a known option"),
        ("x.dtype == 'd'", "not a known option"),
        ("y = x.dtype; y == 'd'", "not a known option"),
        ("np.einsum('kalman!', x)", "einsum subscripts"),
        ("np.result_type(x) == 'd'", "not a known option"),
        ("np.pad(x, 1, mode='empty')", "not a known option"),
        ("np.divide(x, x, where=x > 0)", "add out=np.zeros_like"),
        ("y = None; np.divide(x, x, where=x > 0, out=y)", "uninitialised"),
        ("y = np.sqrt; y(x, where=x > 0)", "uninitialised"),
        ("from scipy.special import erf", "use math.erf"),
        ("import os.path", "use numpy, math"),
        ("np.linalg.choleski", "did you mean numpy.linalg.cholesky?"),
        ("sqrt(x)", "did you mean np.sqrt?"),
        ("hasattr(x, x)", "use isinstance"),
        ("x.view(int)", "use .astype"),
        ("y = (", "not valid Python"),
        ("break", "not valid Python"),
    ],
)
def test_refused_code_is_named_with_the_authors_line(statement, reason):
    found = rejection(f'# one\n\ndef g(x):\n    """Four."""\n    {statement}\n    return x\n')
    assert reason in found.reason
    assert found.line == 5
    assert str(found) == f"line 5: {found.reason}"


def test_the_line_is_exact_inside_a_long_statement():
    assert rejection("def g(x):\n    return (x +\n\n        x +\n        np.load(x))").line == 5


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("", "defines no function"),
        ("def g(x, y): return x", "no function takes 1 positional arguments; 'g' takes 2"),
        ("def g(x, *, y): return x", "no function takes 1"),
        ("def g(x):\n    def h(): return x", "returns nothing"),
        ("@abs\ndef g(x): return x", "a decorator"),
        ("from numpy import *\ndef g(x): return x", "import *"),
        ("abs = abs\ndef g(x): return abs(x)", "predefined"),
        ("if 0: abs = 1\ndef g(x): return abs(x)", "predefined"),
        ("def h(): return abs(1)\ny = h()\nabs = 2\ndef g(x): return y", "predefined"),
        ("def g(x):\n    global abs\n    abs = abs(x)\n    return x", "predefined"),
        ("def g(x): return x\0", "Python"),
        ("def g(x): return x # \ud800", "Python refuses"),
        ("def g(x): return 0x" + "f" * 5000, "Python refuses"),
    ],
    ids=lambda value: ascii(value[:40]),
)
def test_a_faulty_program_is_refused(source, reason):
    assert reason in rejection(source).reason


def test_a_sure_miscount_of_outputs_is_refused():
    found = rejection("def g(x):\n    return x, x", outputs=3)
    assert str(found) == "line 2: the function returns 2 values, not 3"


def test_a_task_helper_that_renaming_would_hide_is_refused():
    assert "reserved" in rejection("def g(x): return f(x)", provided=["f"]).reason


def test_a_reason_is_short_and_carries_no_terminal_escape():
    found = rejection("def g(x): return np.array('\x1b[2J" + "a" * 500 + "')")
    assert found.reason.isprintable()
    assert len(found.reason) < 120


def test_a_rejection_crosses_processes():
    assert str(pickle.loads(pickle.dumps(Rejection(3, "why")))) == "line 3: why"


def returning(expression):
    return f"def g(x):\n    return {expression}\n"


HUGE = {
    "ten megabytes": (returning("x") + "# padding\n" * 1_000_000, "bytes"),
    "wide characters": (returning("x") + "#" + "é" * (MAX_BYTES // 2), "bytes"),
    "5,000-term sum": (returning(" + ".join(["x"] * 5000)), "nested"),
    "200-term sum": (returning(" + ".join(["x"] * 200)), "nested"),
    "long or": (returning(" or ".join(["x"] * 2000)), "nested"),
    "many loops": (returning("[x" + " for x in x" * 1000 + "]"), "nested"),
    "brackets": (returning("(" * 5000 + "x" + ")" * 5000), "nested"),
    "signs": (returning("-" * 50_000 + "x"), "nested"),
    "attributes": (returning("x" + ".T" * 20_000), "nested"),
    "dotted import": (returning("x") + "import a" + ".a" * 30_000, "nested"),
    "continued import": (returning("x") + "import a" + "\\\n.é" * 12_000, "nested"),
    "leading dots": (returning("x") + "from " + "." * 60_000 + " import a", "nested"),
    "dotted from": (returning("x") + "from a" + ".a" * 30_000 + " import b", "nested"),
    "many globals": (returning("x") + "global a" + ",a" * 30_000, "nodes"),
    "many imports": (returning("x") + "import math" + ",math" * MAX_NODES, "nodes"),
    "wide list": (returning("[" + "x," * MAX_NODES + "]"), "nodes"),
}


@pytest.mark.parametrize(("source", "reason"), HUGE.values(), ids=HUGE)
def test_oversized_source_is_refused_within_a_second(source, reason):
    start = time.process_time()
    assert reason in rejection(source).reason
    assert time.process_time() - start < 1


@pytest.mark.parametrize(
    "wrap", ["({} + x) * x", "abs({})", "[{}]", "x[{}]", "(lambda: {})", "({}, x)", "{{1: {}}}"]
)
def test_the_deepest_program_within_the_cap_is_admitted(wrap):
    expression = "x"
    for _ in range((MAX_DEPTH - 5) // (2 if "*" in wrap else 1)):
        expression = wrap.format(expression)
    admitted = admit(returning(expression), inputs=1, outputs=1)
    assert admitted.source.count("i1") == expression.count("x") + 1


def test_the_entry_is_the_top_of_a_long_chain_of_rivals():
    chain = "".join(f"def h{n + 1}(x): return h{n}(x)\n" for n in reversed(range(3000)))
    assert entry_name(f"{chain}def h0(x): return h0(x)\ndef main(): h3000(1)", 1) == "h3000"


def test_entry_name_keeps_only_the_cap_on_bytes():
    assert entry_name("import os\ndef probe(x): return os", 1) == "probe"
    with pytest.raises(Rejection, match="bytes"):
        entry_name(HUGE["ten megabytes"][0], 1)
    with pytest.raises(Rejection, match="line 1: not valid Python"):
        entry_name("def (", 1)


def test_the_gate_neither_runs_a_program_nor_shows_its_warnings():
    source = "while True: pass\ndef g(x): return x is 1"
    code = f"from sandbox.gate import admit; admit({source!r}, inputs=1, outputs=1)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, b"")
