"""A winner as a module of SymPy expressions. This only writes text: nothing is evaluated."""

import ast
import re
from collections.abc import Container, Mapping, Sequence
from functools import partial

from evolver.core.graph import Graph
from evolver.core.operations import OPERATIONS, SCALAR, STREAM, Shape, plain_name
from evolver.core.problem import Helper, Problem
from evolver.errors import InputError
from evolver.export.equations.latex import document
from evolver.export.equations.system import column_names, system_of
from evolver.export.equations.typesetting import as_columns, is_array, is_elementwise
from evolver.export.rendering import render
from evolver.export.winner import Winner
from evolver.graph.lift import NotLiftable, helper_types, lift, lift_candidate
from evolver.graph.render.expressions import Arithmetic, Binding, Expression, nested_list
from evolver.graph.render.listing import Listing, lay_out
from evolver.graph.render.names import Names
from evolver.graph.render.numerals import python_numeral
from evolver.graph.render.printing import assignment, task_listing
from evolver.graph.render.terms import NUMBER, ONE, PI, POWER, ZERO, Term, signed
from evolver.graph.syntax import helpers_needed

_TAKEN = ("sp", "INPUTS", "OUTPUTS")
# `lambdify` writes these for constants and functions, and a symbol of the name would hide one.
# These symbols are renamed in every module, and those named like another function where it is used.
_LAMBDIFIED = {"pi", "sqrt", "exp", "log", "sin", "cos", "tanh", "arcsin", "arctan", "abs"}
_OPERATORS = ("add", "negative", "multiply", "divide", POWER)


def sympy_files(winner: Winner) -> dict[str, str]:
    task, own = winner.task, winner.own
    if task.problem.covariance:  # Each of its updates multiplies the length of the expressions.
        raise InputError(
            "The winner is a whole filter with a covariance, whose equations are too long for "
            "SymPy. `evolver status` shows what it found, and --to python or c exports it."
        )
    try:
        graph = lift_candidate(own.source, task.problem)
    except NotLiftable as error:
        raise InputError(
            f"The winner has no form as equations: in {own.origin}, {error}. Only straight-line "
            "arithmetic has one. It can still be exported with --to python."
        ) from None
    title = f"{own.origin} of a run on the task {task.name}"
    return {
        "equations.py": module(graph, task.problem, column_names(task), title),
        "equations.tex": document(system_of(graph, task), f"This is {title}."),
    }


def module(graph: Graph, problem: Problem, columns: Mapping[str, str], title: str) -> str:
    """`columns` has the name that the user knows a variable by, if that is another."""
    listing = task_listing(graph, problem)
    sources = {helper.name: helper.source for helper in problem.helpers}
    needed = helpers_needed(listing.helpers, sources)
    functions = [_helper(one, problem) for one in problem.helpers if one.source.strip() in needed]
    name = Names(sources).claim("step" if problem.state else "evaluate")
    results = {
        columns.get(output, output): _safe(listing.names[wire])
        for output, wire in zip(problem.outputs, listing.graph.outputs, strict=True)
        if wire is not None
    }
    returned = ", ".join(f"{key!a}: {value}" for key, value in results.items())
    functions.append(_function(name, listing, f"{{{returned}}}"))
    inputs = {columns.get(one, one): problem.shapes[one] for one in problem.inputs}
    write = partial(
        render,
        "equations.py",
        {"literal": ascii},
        title=title,
        functions=functions,
        called=set(re.findall(r"\b_\w+", "\n".join(functions))),
        name=name,
    )
    used = set(re.findall(r"\bsp\.\w+", write(inputs={})))
    hidden = _LAMBDIFIED | {
        plain_name(op)
        for op, one in OPERATIONS.items()
        if one.sympy in used and one.is_elementwise and not one.sign
    }
    names = {key: _unhiding(key, inputs) if key in hidden else key for key in inputs}
    return write(inputs={key: _symbol(names[key], shape) for key, shape in inputs.items()})


class Sympy(Arithmetic):
    """SymPy's matrices have the operators of linear algebra, so all else goes through `_each`."""

    def express(self, term: Term) -> Expression:
        if term.op in ("less", "select"):
            return self._call(term, _choice(term))
        if fraction := _fraction(term):
            return Expression(f"sp.Rational({fraction[0]}, {fraction[1]})")
        return self._call(term, term.args) if _needs_each(term) else super().express(term)

    def summands(self, term: Term) -> list[str]:
        return [self.express(term).text] if _needs_each(term) else super().summands(term)

    def _operand(self, arg: Term, parent: Term) -> Expression:
        return self.express(arg) if _fraction(signed(arg)[1]) else super()._operand(arg, parent)

    def _takes_integers(self, parent: Term) -> bool:
        """Python would work out plain numbers itself, as floats."""
        return parent.op not in _OPERATORS or any(signed(a)[1].op != NUMBER for a in parent.args)

    def _other(self, term: Term) -> Expression:
        match term.op:
            case op if op == NUMBER:
                return Expression(f"sp.S({python_numeral(term.value, as_float=False)})")
            case op if op == PI:
                return Expression("sp.pi")
            case "identity":
                return Expression(f"sp.Identity({term.shape[0]})")
            case "constant":
                elements = [one.text for one in self._operands(term)]
                return Expression(f"sp.ImmutableMatrix({nested_list(elements, term.shape)})")
            case "matmul":
                factors = (self.express(one).at_least(Binding.SIGN) for one in as_columns(term))
                product = Expression(" * ".join(factors), Binding.PRODUCT)
                return product if term.shape else Expression(f"({product.text})[0, 0]")
            case "outer":
                sides = (one.at_least(Binding.ATOM) for one in self._operands(term))
                return Expression(f"({' * '.join(sides)}.T)")
            case "index":
                (a,) = self._operands(term)
                row = f"_explicit({a.text})[{term.value}, :].T"
                element = f"{a.at_least(Binding.ATOM)}[{term.value}, 0]"
                return Expression(row if term.shape else element)
        return self._call(term, term.args)

    def _call(self, term: Term, args: Sequence[Term]) -> Expression:
        if term.op not in OPERATIONS:
            texts = [self.express(arg).text for arg in args]
            return Expression(f"{_safe(term.op)}({', '.join(texts)})")
        function = OPERATIONS[term.op].sympy
        operands = [self._operand(arg, Term("call")) for arg in args]
        if not (is_elementwise(term) and is_array(term)):
            return Expression(f"{function}({', '.join(one.text for one in operands)})")
        # Beside a matrix, numpy takes a vector for a row.
        texts = [
            f"{one.at_least(Binding.ATOM)}.T" if len(arg.shape) == 1 < len(term.shape) else one.text
            for arg, one in zip(args, operands, strict=True)
        ]
        return Expression(f"_each({function}, {', '.join(texts)})")


def _fraction(term: Term) -> tuple[int, int] | None:
    """A quotient of whole numbers, or a small half, which SymPy simplifies better than a float."""
    if term.op == NUMBER and term.value < 10 and term.value % 1 == 0.5:
        return int(2 * term.value), 2
    if term.op == "divide" and all(a.op == NUMBER and a.value % 1 == 0 for a in term.args):
        return int(term.args[0].value), int(term.args[1].value)
    return None


def _choice(term: Term) -> tuple[Term, ...]:
    """The arguments of `_if_less`."""
    if term.op == "less":
        return (*term.args, ONE, ZERO)
    test, *values = term.args
    return (*(test.args if test.op == "less" else (ZERO, test)), *values)


def _needs_each(term: Term) -> bool:
    arrays = [arg for arg in term.args if is_array(arg)]
    match term.op:
        case "add":
            return bool(arrays) and any(arg.shape != term.shape for arg in term.args)
        case "multiply":
            return len(arrays) > 1
        case "divide":
            return is_array(term.args[1])
    return term.op == POWER and bool(arrays)


def _safe(name: str) -> str:
    return f"{name}_" if name in _TAKEN else name


def _unhiding(name: str, others: Container[str]) -> str:
    """A symbol's name that hides nothing of SymPy's, and is no other symbol's."""
    while name in others:
        name += "_"
    return name


def _symbol(name: str, shape: Shape) -> str:
    if shape in (SCALAR, STREAM):
        return f"sp.Symbol({name!a}, real=True)"
    return f"sp.MatrixSymbol({name!a}, {shape[0]}, {(*shape, 1)[1]})"


def _function(name: str, listing: Listing, returned: str) -> str:
    names = {wire: _safe(one) for wire, one in listing.names.items()}
    lines = [f"def {_safe(name)}({', '.join(map(_safe, listing.parameters))}):"]
    for wire, term in listing.steps.items():
        lines += assignment(names[wire], term, Sympy(names))
    return "\n    ".join([*lines, f"return {returned}"])


def _helper(helper: Helper, problem: Problem) -> str:
    """Its own equations if it lifts. If not, SymPy knows it by its name alone."""
    others = {name: kind for name, kind in helper_types(problem).items() if name != helper.name}
    try:
        graph = lift(helper.source, helper.inputs, [helper.output], others)
    except NotLiftable:
        shape = () if helper.output == STREAM else helper.output
        call = f"_unknown({helper.name!a}, {shape}, *values)"
        return f"def {_safe(helper.name)}(*values):\n    return {call}"
    parameters = [one.arg for one in ast.walk(ast.parse(helper.source)) if isinstance(one, ast.arg)]
    listing = lay_out(graph, parameters[: len(helper.inputs)], ["result"])
    (wire,) = listing.graph.outputs
    assert wire is not None
    return _function(helper.name, listing, _safe(listing.names[wire]))
