"""The user's names for a task's variables, and how a name is typeset."""

import re
import unicodedata
from collections import Counter
from xml.etree.ElementTree import Element

from evolver.export.equations.mathml import leaf, node, words
from evolver.task.step.task import Task
from evolver.text import printable

_LONGEST = 48
_SMALL = """alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi rho sigma tau
upsilon phi chi psi omega"""
_CAPITAL = "Gamma Delta Theta Lambda Xi Sigma Phi Psi Omega"
# There is no pi, since a column of that name must not look like the constant.
GREEK = {
    name: unicodedata.lookup(f"GREEK {case} LETTER {name.lower().replace('lambda', 'lamda')}")
    for case, names in (("SMALL", _SMALL), ("CAPITAL", _CAPITAL))
    for name in names.split()
}
_LETTER = "|".join([*GREEK, *GREEK.values(), "[A-Za-z]"])
_SUBSCRIPTED = re.compile(rf"({_LETTER})(?:_?([0-9]+)|_([A-Za-z0-9_]+))?")
# Words, perhaps with a unit. Anything else could be misread as part of the formula.
_PLAIN = re.compile(r"[^\W\d][\w ]*([(\[][^()\[\]]*[)\]])?")


def column_names(task: Task) -> dict[str, str]:
    """The column of the task's table that each scalar variable is, where it is one."""
    if task.csv is None:
        return {}
    problem = task.problem
    columns = task.csv.columns | ({} if problem.state else {problem.scored: task.csv.truth or []})
    found = {
        name: held[0] for name, held in columns.items() if held and problem.shapes.get(name) == ()
    }
    counts = Counter([*found.values(), *(problem.shapes.keys() - found.keys())])
    return {name: column for name, column in found.items() if counts[column] == 1}


def symbol(name: str) -> Element:
    """A letter with its subscript, as in x_pred or theta1, or else the name as text."""
    if name.startswith("delta_") and _SUBSCRIPTED.fullmatch(rest := name.removeprefix("delta_")):
        return node("mrow", leaf("mi", GREEK["Delta"], mathvariant="normal"), symbol(rest))
    if match := _SUBSCRIPTED.fullmatch(name):
        letter, digits, word = match.groups()
        base = leaf("mi", GREEK.get(letter, letter))
        if digits or word:
            return node("msub", base, leaf("mn", digits) if digits else words(word))
        return base
    if match := re.fullmatch("([A-Za-z]{2,20})_([0-9]+)", name):
        return node("msub", words(match[1]), leaf("mn", match[2]))
    text = shown(name)
    return words(text if _PLAIN.fullmatch(text) else f"“{text}”")


def shown(name: str) -> str:
    """On one line, with nothing invisible, and not too long."""
    text = printable(" ".join(name.split()))
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 12]}…{text[-11:]}"
