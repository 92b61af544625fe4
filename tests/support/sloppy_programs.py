"""Seeded programs of random calls, operators and writes, put together with no regard for types.

A statement is kept if it lifts to the letter, so these programs lie along the edge of what does.
"""

import ast
import random

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.graph.lift import NotLiftable, signatures
from evolver.graph.lift.literal import transcribe

_SHAPES = {"s": (), "x": (2,), "w": (3,), "P": (2, 2), "y": ()}
PROBLEM = Problem(_SHAPES, ("s", "x", "w", "P"), ("y",), scored="y")
_RNG = np.random.default_rng(0)
_STEPS = {name: _RNG.uniform(0.1, 0.9, (6, *_SHAPES[name])) for name in PROBLEM.inputs}
DATA = Dataset(np.array([3, 3]), _STEPS, {}, np.zeros(6), np.ones(2))

_MODULES = {
    "np.": signatures.MODULES["numpy"],
    "np.linalg.": signatures.MODULES["numpy"]["linalg"],
    "math.": signatures.MODULES["math"],
    "": signatures.BUILTINS,
}
_FUNCTIONS = {
    prefix + name: function
    for prefix, members in _MODULES.items()
    for name, function in members.items()
    if isinstance(function, signatures.Checked)
}
_LITERALS = "0 1 2 -1 -2 3 9 0.5 -1.5 2.0 True None () (2,) (2,1) [1,2] [0.5,2.5] np.inf float"
_SCALARS = "float(s) (s<0.5) (float(s)<0.5) max(s-0.5,0) np.array(s) (x<0.5) np.diag([1,2])"
_OPERATORS = "+ - * / @ ** < <= > >= == != & | and or"
_KEYS = "0 1 -1 : 1: ::-1 :1 0,1 :,0 :,: 0,: None :,None () x<0.5"

# Every element of every variable counts towards the result, with a weight of its own.
_HEAD = """
import math
import numpy as np

def weigh(value):
    total = 0.25 * len(np.shape(value))
    for place, element in enumerate(np.ravel(np.ones(1) * value)):
        total = total + np.arctan(element) / (place + 1)
    return total

def f(s, x, w, P):
"""


def sloppy_program(seed, attempts=24):
    rng, names, lines = random.Random(seed), list(PROBLEM.inputs), []
    for _ in range(attempts):
        new = f"v{len(lines)}"
        line = _statement(rng, names, new)
        known = [*names, new] if line.startswith(new) else names
        if _lifts(_source([*lines, line], f"np.size({known[-1]})")):
            names = known
            lines.append(line)
    terms = (f"{weight} * weigh({name})" for weight, name in enumerate(names, 1))
    return _source(lines, " + ".join(terms))


def _source(lines, result):
    return _HEAD + "".join(f"    {line}\n" for line in [*lines, f"return {result}"])


def _lifts(source):
    try:
        transcribe(ast.parse(source), PROBLEM.input_shapes, PROBLEM.output_shapes, {})
    except (NotLiftable, SyntaxError):
        return False
    return True


def _statement(rng, names, new):
    value, name = _expression(rng, names, rng.randint(1, 2)), rng.choice(names[-3:])
    key, update = rng.choice(_KEYS.split()), rng.choice(["+=", "*=", "/=", "@=", "**="])
    writes = [f"{name} {update} {value}", f"{name}[{key}] = {value}"]
    writes += [f"{name}[{key}] {update} {value}", f"{name} += 0.25", f"{name}[0] = 0.75"]
    return rng.choice(writes) if rng.random() < 0.15 else f"{new} = {value}"


def _expression(rng, names, depth):
    def part():
        return _expression(rng, names, rng.randrange(depth))

    def arguments(function, skipped):
        words = rng.choice(function.signatures)[skipped:]
        count = len(words) + rng.choice([0, 0, 0, -1, -1, 1])
        return ", ".join(
            (word if word.endswith("=") and rng.random() < 0.5 else "") + part()
            for word in [*words, ""][:count]
        )

    if not depth:
        return rng.choice(rng.choice([names, names, _LITERALS.split(), _SCALARS.split()]))
    match rng.randrange(12):
        case 0 | 1:
            return f"({part()} {rng.choice(_OPERATORS.split())} {part()})"
        case 2:
            return rng.choice(["(-{})", "(+{})", "(~{})", "(not {})", "({}).T"]).format(part())
        case 3:
            return f"({part()})[{rng.choice(_KEYS.split())}]"
        case 4:
            return rng.choice(["[{}, {}]", "({} if {} else {})"]).format(part(), part(), part())
        case 5 | 6:
            name = rng.choice(list(signatures.METHODS))
            return f"({part()}).{name}({arguments(signatures.METHODS[name], 1)})"
    name = rng.choice(list(_FUNCTIONS))
    return f"{name}({arguments(_FUNCTIONS[name], 0)})"
