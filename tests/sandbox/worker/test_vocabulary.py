"""Every public name of numpy is admitted, or is listed here with the reason why not."""

import inspect
import pkgutil

import numpy as np
import pytest

from sandbox.gate.keywords import LIBRARY_KEYWORDS
from sandbox.worker import vocabulary
from sandbox.worker.vocabulary import MODULES, words

# Names that a later numpy adds stay refused until someone has looked at them.
REVIEWED_UP_TO = (2, 4)

FILES = "reads or writes files, or pickles"
MEMORY = "exposes raw or uninitialised memory"
TEXT = "works on text, whose spelling the normal form does not keep"
NOT_NUMBERS = "is for dates, records or objects rather than numbers"
SHARED = "is a setting or an array that the whole process shares, and so a hidden memory"
INTERNALS = "describes or extends numpy itself, and computes nothing"
FRAMES = "looks names up in its caller's frame"
STATE = "opens a generator's inner state; a seed does the same job"

SERIES = {"polynomial": "poly", "chebyshev": "cheb", "hermite": "herm", "hermite_e": "herme"}
SERIES |= {"laguerre": "lag", "legendre": "leg"}

LEFT_OUT = {
    "numpy": {
        FILES: "fromfile fromregex genfromtxt load loadtxt memmap save savetxt savez "
        "savez_compressed",
        MEMORY: "ctypeslib from_dlpack frombuffer nditer nested_iters",
        TEXT: "array2string array_repr array_str base_repr binary_repr bytes_ char character "
        "format_float_positional format_float_scientific fromstring mintypecode str_ strings "
        "typename",
        NOT_NUMBERS: "busday_count busday_offset busdaycalendar datetime64 datetime_as_string "
        "datetime_data flexible is_busday isnat object_ rec recarray record timedelta64 void",
        SHARED: "get_printoptions getbufsize geterrcall printoptions sctypeDict set_printoptions "
        "setbufsize seterrcall typecodes",
        INTERNALS: "ScalarType core dtypes f2py flatiter get_include info little_endian "
        "show_config show_runtime test testing typing ufunc",
        FRAMES: "bmat",
    },
    "numpy.random": {STATE: "BitGenerator get_state set_state", TEXT: "bytes"},
    "numpy.polynomial": {SHARED: "set_default_printstyle"},
    **{
        f"numpy.polynomial.{module}": {SHARED: f"{p}domain {p}one {p}x {p}zero"}
        for module, p in SERIES.items()
    },
    "numpy.ma": {
        MEMORY: "empty empty_like frombuffer ids masked_all masked_all_like",
        NOT_NUMBERS: "flatten_structured_array fromflex make_mask_descr masked_object mvoid",
        SHARED: "masked_print_option",
        INTERNALS: "core extras",
        FRAMES: "mr_",
    },
    "numpy.lib": {
        FILES: "Arrayterator format npyio",
        MEMORY: "array_utils",
        INTERNALS: "NumpyVersion add_docstring add_newdoc introspect mixins tracemalloc_domain",
    },
    "numpy.lib.stride_tricks": {MEMORY: "as_strided"},
    "numpy.ndarray": {
        FILES: "dump dumps tofile",
        MEMORY: "base byteswap ctypes data flags getfield resize setfield setflags strides tobytes "
        "tostring view",
        INTERNALS: "device to_device itemset newbyteorder ptp",
    },
    "numpy.ufunc": {INTERNALS: "identity nargs nin nout ntypes resolve_dtypes signature types"},
    "numpy.random.Generator": {STATE: "bit_generator spawn", TEXT: "bytes"},
    "numpy.polynomial.Chebyshev": {
        SHARED: "domain window",
        INTERNALS: "basis_name maxpower symbol",
    },
}
KEYWORDS_LEFT_OUT = {
    MEMORY: "buffer strides",
    SHARED: "call",
    "is a name of the normal form's; the argument can go by position": "f v1 v2",
    "is the object itself": "self",
}

ADMITTED = {path: names for path, names in MODULES.items() if path.startswith("numpy")} | {
    "numpy.ndarray": vocabulary.ARRAY,
    "numpy.ufunc": vocabulary.UFUNC,
    "numpy.random.Generator": vocabulary.GENERATOR,
    "numpy.polynomial.Chebyshev": vocabulary.SERIES,
}


def assert_reviewed(names):
    if names and tuple(map(int, np.__version__.split(".")[:2])) != REVIEWED_UP_TO:
        pytest.skip(f"only numpy {np.__version__} has {sorted(names)}, and they are refused")
    assert not names


@pytest.mark.parametrize("path", ADMITTED)
def test_each_public_name_is_admitted_or_left_out_for_a_reason(path):
    holder = pkgutil.resolve_name(path)
    public = {name for name in getattr(holder, "__all__", dir(holder)) if name[0] != "_"}
    left_out = words(" ".join(LEFT_OUT.get(path, {}).values()))
    assert not left_out & ADMITTED[path]
    assert_reviewed(public - left_out - ADMITTED[path])


def test_each_keyword_of_an_admitted_function_is_admitted_or_left_out_for_a_reason():
    keywords = set()
    for path, names in ADMITTED.items():
        for name in names:
            try:
                signature = inspect.signature(getattr(pkgutil.resolve_name(path), name, None))
            except (TypeError, ValueError):
                continue
            for word, parameter in signature.parameters.items():
                if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
                    keywords |= set() if word[0] == "_" else {word}
    assert len(keywords) > 150
    assert_reviewed(keywords - LIBRARY_KEYWORDS - words(" ".join(KEYWORDS_LEFT_OUT.values())))
