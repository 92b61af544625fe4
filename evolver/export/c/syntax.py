"""Names, numbers, loops and comments as C spells them."""

import math
import re
from collections.abc import Iterable, Sequence

from anyascii import anyascii

from evolver.core.operations import Shape

Index = tuple[str, ...]

_LINE = 96
# C's and C++'s keywords, and the lower-case macros of compilers and standard headers.
_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char class compl complex
    concept const const_cast consteval constexpr constinit continue co_await co_return co_yield
    decltype default delete do double dynamic_cast else enum errno explicit export extern false
    float for friend goto i386 if imaginary inline int linux long math_errhandling mutable namespace
    new noexcept noreturn not not_eq nullptr operator or or_eq private protected public register
    reinterpret_cast requires restrict return short signed signgam sizeof static static_assert
    static_cast stderr stdin stdout struct switch template this thread_local throw true try typedef
    typeid typename typeof typeof_unqual union unix unsigned using virtual void volatile while xor
    xor_eq I
"""
# Headers define too many macros in capitals to list, and types that end in _t.
_LIKE_A_MACRO = re.compile(r"[A-Z]{3}\w*|[A-Z]+_[A-Z0-9]\w*|\w+_t")


class CNames:
    """Hands out each name once, and none that the language or a header may have taken."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {*_KEYWORDS.split(), *taken}

    def claim(self, wish: str) -> str:
        name = wish.lower() if wish.isupper() and _LIKE_A_MACRO.fullmatch(wish) else wish
        if _LIKE_A_MACRO.fullmatch(name):
            name += "_"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


def number(value: float) -> str:
    """The shortest text that reads back as the same double."""
    if math.isnan(value):
        return "NAN"
    return repr(float(value)).replace("inf", "INFINITY")


def declaration(name: str, shape: Shape) -> str:
    """A matrix is a flat array, row by row, since C99 cannot pass a nested one as const."""
    return f"double {name}[{' * '.join(map(str, shape))}]" if shape else f"double {name}"


def table(name: str, shape: Shape, numbers: Sequence[float]) -> list[str]:
    """The definition of a constant."""
    start, items = f"static const {declaration(name, shape)} =", list(map(number, numbers))
    if not shape:
        return [f"{start} {items[0]};"]
    if len(line := f"{start} {{{', '.join(items)}}};") <= _LINE:
        return [line]
    width = shape[-1] if len(shape) == 2 else 4
    rows = (", ".join(items[at : at + width]) for at in range(0, len(items), width))
    return [f"{start} {{", *(f"    {row}," for row in rows), "};"]


def counters(shape: Shape) -> Index:
    """What indexes each axis inside `loops`. An axis of length one needs no loop."""
    return tuple(name if length > 1 else "0" for name, length in zip("ij", shape, strict=False))


def element(name: str, shape: Shape, index: Index) -> str:
    if len(shape) < 2:
        return f"{name}[{index[0]}]" if shape else name
    row, column = index
    terms = [row if shape[1] == 1 or row == "0" else f"{row} * {shape[1]}", column]
    return f"{name}[{' + '.join(term for term in terms if term != '0') or '0'}]"


def loops(index: Index, shape: Shape, body: Sequence[str]) -> list[str]:
    """`body` once for each element."""
    lines = list(body)
    for counter, length in reversed(list(zip(index, shape, strict=True))):
        if counter != "0":
            head = f"for (int {counter} = 0; {counter} < {length}; {counter}++)"
            lines = [f"{head} {{", *(f"    {line}" for line in lines), "}"]
    return lines


def copy(target: str, source: str, shape: Shape) -> str:
    return f"copy({math.prod(shape)}, {source}, {target});" if shape else f"{target} = {source};"


def comment(text: str) -> str:
    """`text` as plain ASCII on one line, which cannot end or nest a comment, or form a trigraph."""
    plain = " ".join(re.sub(r"[^ -~]", " ", anyascii(text)).split())
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)|(?<=\\)$", " ", plain)
