"""Typeset equations as a LaTeX document in plain ASCII, which needs only amsmath."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from anyascii import anyascii

from evolver.core.operations import OPERATIONS
from evolver.export.equations.mathml import is_words
from evolver.export.equations.system import GREEK, PRIME, Equation, System
from evolver.export.equations.typesetting import DOT, ELEMENTWISE, MINUS, TIMES, TRANSPOSED
from evolver.export.rendering import MARK

_ROW = 60  # characters, after which a sum goes on in the next row
_OPERATORS = {one.latex[1:] for one in OPERATIONS.values() if one.latex.startswith("\\")}
_LETTERS = {letter: f"\\{name}" for name, letter in GREEK.items()} | {"π": r"\pi"}
_SIGNS = _LETTERS | {
    MINUS: "-",
    TIMES: r"\times",
    DOT: r"\cdot",
    ELEMENTWISE: r"\odot",
    "‖": r"\|",
    TRANSPOSED: r"\top",
    PRIME: "'",
    "⌊": r"\lfloor",
    "⌋": r"\rfloor",
    "∞": r"\infty",
    "{": r"\{",
    "}": r"\}",
}
_ESCAPES = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_IN_TEXT = {letter: f"${command}$" for letter, command in _LETTERS.items()}
_IN_TEXT |= {"“": "``", "”": "''", "°": r"$^\circ$", "\N{MICRO SIGN}": r"$\mu$"}


def document(system: System, title: str) -> str:
    rows = [row for equation in system.equations for row in _rows(equation)]
    widest = max((len(row) for row in _table_rows(system)), default=0)
    lines = [
        f"% {MARK}. Compile it with pdflatex, or copy the align* block into a paper.",
        r"\documentclass{article}",
        r"\usepackage{amsmath}",
        r"\allowdisplaybreaks",
        *([rf"\setcounter{{MaxMatrixCols}}{{{widest}}}"] * (widest > 10)),
        r"\begin{document}",
        rf"\noindent {escaped(title)}",
        *([r"\begin{align*}", " \\\\\n".join(rows), r"\end{align*}"] * bool(rows)),
        *map(escaped, system.notes),
        r"\end{document}",
    ]
    return "\n".join(lines) + "\n"


def escaped(text: str) -> str:
    """Any text as text. A letter that plain LaTeX lacks becomes the nearest that it has."""
    letters = "".join(
        _IN_TEXT.get(char)
        or "".join(_ESCAPES.get(one, one) for one in anyascii(char) if one.isprintable())
        for char in text
    )
    return re.sub("-(?=-)", "-{}", letters)  # Two would make a dash.


def latex(element: Element) -> str:
    text, inner = element.text or "", [latex(child) for child in element]
    match element.tag:
        case "mi" if is_words(element):
            return rf"\text{{{escaped(text)}}}"
        case "mi" if text in _OPERATORS:
            return f"\\{text}"
        case "mi" if len(text) > 1:
            return rf"\operatorname{{{escaped(text)}}}"
        case "mi" if element.get("mathvariant") and text.isascii():
            return rf"\mathrm{{{text}}}"
        case "mi" | "mo" | "mn":
            return _SIGNS.get(text, text)
        case "mspace":
            return r"\,"
        case "mfrac":
            return rf"\frac{{{inner[0]}}}{{{inner[1]}}}"
        case "msqrt":
            return rf"\sqrt{{{inner[0]}}}"
        case "msub" | "msup":
            base = inner[0] if element[0].tag in ("mi", "mn") else f"{{{inner[0]}}}"
            return f"{base}{'_' if element.tag == 'msub' else '^'}{{{inner[1]}}}"
        case "mtable":
            return r"\begin{matrix} " + r" \\ ".join(inner) + r" \end{matrix}"
        case "mtr":
            return " & ".join(inner)
        case "mrow" if element[0].text == MINUS and not element[0].get("form"):
            return "".join(inner)
        case "mrow" if element[0].get("stretchy") == "true":
            return rf"\left{inner[0]} {inner[1]} \right{inner[2]}"
    return re.sub(r"(?<=[(\[]) | (?=[)\]',])", "", " ".join(inner))


def _rows(equation: Equation) -> Iterator[str]:
    row, length = f"{latex(equation.left)} &=", 0
    for summand in equation.summands:
        width = len("".join(summand.itertext()))
        if length and length + width > _ROW:
            yield row
            row, length = r"&\quad {}", 0
        row, length = f"{row} {latex(summand)}", length + width
    yield row


def _table_rows(system: System) -> Iterator[Element]:
    for equation in system.equations:
        for summand in equation.summands:
            yield from summand.iter("mtr")
