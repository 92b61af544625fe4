"""The language layer alone: nothing here goes through the gate."""

import subprocess
import sys
import textwrap
import types

import numpy as np
import pytest

from sandbox.worker import guards, language
from sandbox.worker.namespace import Namespace, curated_modules
from sandbox.worker.vocabulary import ATTRIBUTES, BUILTINS


def run(body, *, prelude="", restricted=True, seed=0):
    source = "def f(x):\n" + textwrap.indent(body, "    ")
    return language.load(source, "f", prelude=prelude, restricted=restricted, seed=seed)(np.ones(2))


@pytest.mark.parametrize(
    "body",
    [
        "x.__class__",
        "__builtins__",
        "__import__('math')",
        "_getattr_ = abs",
        "_getattr_ += 1",
        "for _write_ in x: pass",
        "[0 for _getitem_ in x]",
        "with x as (_getattr_, y): pass",
        "lambda _getattr_, /: 0",
        "import math as _getattr_",
        "from numpy import __dict__",
        "(y for y in x).gi_frame",
        "f'{x.__class__}'",
        "eval('1')",
        "print(x)",
        "class Pointer: pass",
        "np.sum = abs",
        "x.shape += (1,)",
        "del np.sum",
        "y, x.strides = 1, (8,)",
        "match x:\n    case int(real=y): pass",
        "async def g(): pass",
    ],
)
def test_refused_syntax_never_runs(body):
    with pytest.raises(SyntaxError, match="Line 2"):
        run(body)


@pytest.mark.parametrize(
    "name",
    [
        "open",
        "getattr",
        "setattr",
        "type",
        "vars",
        "globals",
        "dir",
        "compile",
        "object",
        "super",
        "memoryview",
        "bytearray",
        "BaseException",
        "SystemExit",
        "input",
    ],
)
def test_powerful_builtins_do_not_exist(name):
    with pytest.raises(NameError):
        run(f"return {name}")


@pytest.mark.parametrize(
    "statement",
    [
        "import os",
        "import ctypes",
        "import pickle",
        "import numpy.lib.npyio",
        "from numpy import load",
        "from numpy.lib import format",
        "from numpy.random import mtrand",
        "from .numpy import eye",
    ],
)
def test_only_curated_modules_can_be_imported(statement):
    with pytest.raises(ImportError):
        run(statement)


@pytest.mark.parametrize(
    "expression",
    [
        *(
            f"np.{name}"
            for name in ["load", "save", "fromfile", "memmap", "frombuffer", "ctypeslib"]
        ),
        *(
            f"x.{name}"
            for name in [
                "ctypes",
                "data",
                "base",
                "view",
                "tofile",
                "dump",
                "dumps",
                "setflags",
                "resize",
            ]
        ),
        "np.lib.stride_tricks.as_strided",
        "np.ma.array(x).data",
        "np.polynomial.Polynomial.domain",
        "x[0].tofile",
        "x.dtype.type",
        "x.flat.base",
        "np.float64.mro",
        "np.float64.sum",
        "np.random.default_rng().bit_generator",
        "np.vectorize(abs).pyfunc",
        "random.SystemRandom",
        "'{0.real}'.format",
        "ValueError().with_traceback",
        "x.missing",
    ],
)
def test_files_buffers_and_internals_are_no_attributes(expression):
    with pytest.raises(AttributeError, match="not available"):
        run(f"return {expression}")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("np.ndarray((1,), dtype='O', buffer=x)", "cannot be called"),
        ("np.r_['x']", "take arrays"),
        ("np.c_['x']", "take arrays"),
        ("list[int]", "cannot be indexed"),
        ("table()[0]", "cannot be indexed"),
        ("table()[0] = 1", "item assignment"),
        ("table()[0] += 1", "item assignment"),
        ("del table()[0]", "item assignment"),
    ],
)
def test_only_plain_containers_can_be_indexed(body, message):
    with pytest.raises(TypeError, match=message):
        run(body, prelude="def table(): return bytearray(2)")


def test_no_chain_of_attributes_reaches_a_module_or_the_interpreter():
    internals = (types.ModuleType, types.FrameType, types.CodeType, memoryview, dict)
    values = [*curated_modules().values(), np.eye(2), np.random.default_rng(0), np.finfo(float)]
    values += [run(f"return {name}") for name in sorted(BUILTINS)]
    reached = 0
    for _ in range(3):
        holders, values = values, []
        for holder in holders:
            for name in vars(holder) if isinstance(holder, Namespace) else ATTRIBUTES:
                try:
                    values.append(guards.read_attribute(holder, name))
                except (AttributeError, ValueError):
                    continue
        assert not [value for value in values if isinstance(value, internals)]
        reached += len(values)
    assert reached > 500


def test_padding_and_bit_generators_take_nothing_from_outside_the_program():
    with pytest.raises(ValueError, match="uninitialised"):
        run("np.pad(x, 9, 'empty')")
    with pytest.raises(TypeError, match="needs a seed"):
        run("np.random.PCG64()")


def test_empty_arrays_show_no_old_memory():
    body = (
        "y = np.full(8, 7.0)\ndel y\na = np.empty(8)\nnp.full(8, 7.0)\nreturn a, np.empty_like(a)"
    )
    assert not np.any(run(body))


@pytest.mark.parametrize(
    "draw",
    [
        "np.random.rand()",
        "np.random.default_rng().random()",
        "np.random.RandomState().rand()",
        "np.random.seed() or np.random.rand()",
        "random.random()",
        "random.Random().random()",
        "random.seed() or random.random()",
    ],
)
def test_randomness_follows_the_seed(draw):
    first, again, other = (run(f"return {draw}", seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_a_helper_is_callable_but_its_modules_stay_hidden():
    prelude = "import os\nfrom os.path import abspath\ndef g(x): return np.frombuffer(x) * 2"
    assert run("global np\nnp = None\nreturn g(x)", prelude=prelude).tolist() == [2, 2]
    for name in ("os", "abspath"):
        with pytest.raises(NameError):
            run(f"return {name}", prelude=prelude)


def test_unrestricted_code_is_plain_python():
    body = "import os\nreturn type(g(x)).__name__, os.sep"
    assert run(body, prelude="def g(x): return x", restricted=False) == ("ndarray", "/")


def test_a_missing_entry_is_an_error():
    with pytest.raises(NameError, match="no function 'f'"):
        language.load("f = 1", "f", prelude="", restricted=True, seed=0)


CALL_EVERYTHING = """
import sys
import numpy as np
from sandbox.worker import language, vocabulary

language.preload()
opened = set()
sys.addaudithook(lambda event, args: event in ("open", "import") and opened.add(str(args[0])))
callees = [f"{path.replace('numpy', 'np')}.{name}"
           for path, names in vocabulary.MODULES.items() for name in sorted(names)]
callees += [f"np.ma.array(m).{name}" for name in vocabulary.MASKED_ARRAY]
callees += [f"np.matrix(m).{name}" for name in vocabulary.MATRIX]
callees += [f"np.polynomial.Chebyshev(m[0]).{name}" for name in vocabulary.SERIES]
callees += [f"m.{name}" for name in vocabulary.ARRAY]
callees += [f"np.random.default_rng().{name}" for name in vocabulary.GENERATOR]
worked = 0
for callee in callees:
    source = f"def f(m, é): return {callee}(*é)"
    function = language.load(source, "f", prelude="", restricted=True, seed=0)
    for shape in ["", "m", "v", "n", "mm", "vv", "vm", "vn", "nn", "mn", "nv", "vvn", "vvv", "nnn"]:
        values = {"m": np.eye(2), "v": np.array([0.0, 1.0]), "n": 1}
        try:
            repr(function(np.eye(2), [values[letter] for letter in shape]))
            worked += 1
        except Exception:
            pass
print(worked > 1000, sorted(opened))
"""


def test_after_preload_the_whole_vocabulary_opens_no_file_and_prints_nothing():
    done = subprocess.run([sys.executable, "-c", CALL_EVERYTHING], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("True []\n", "")
