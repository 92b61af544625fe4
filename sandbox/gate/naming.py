"""Canonical names: `f`, inputs `i1..`, outputs `o1..`, helpers `h1..` and the rest `v1..`."""

import itertools
from collections.abc import Iterator, Sequence

import libcst as cst

from sandbox.gate.keywords import LIBRARY_KEYWORDS
from sandbox.gate.references import References
from sandbox.gate.rejection import quoted
from sandbox.gate.scopes import Function, Variable, parameters
from sandbox.gate.syntax import Refusal
from sandbox.worker.vocabulary import words

ENTRY = "f"

# These hand unknown keywords on to the function that they are given.
_FORWARDERS = {
    "numpy.apply_along_axis",
    "numpy.fromfunction",
    "numpy.piecewise",
    "numpy.ma.apply_along_axis",
    "numpy.ma.fromfunction",
}

# Elsewhere `where=` leaves the entries that it skips uninitialised, unless `out=` holds them.
_SAFE_WITH_WHERE = words("""
    all amax amin any copyto max mean min nanmax nanmean nanmin nanprod nanstd nansum nanvar prod
    reduce std sum var
""")
_NEW_ARRAYS = words("""
    array asarray astype copy empty empty_like eye full full_like ones ones_like zeros zeros_like
""")


def canonical_names(
    references: References, entry: cst.FunctionDef, inputs: int, outputs: Sequence[str | None]
) -> dict[cst.CSTNode, str]:
    """The new spelling of every name and keyword that the author chose.

    `outputs` holds, for each output, the entry's variable that is returned there, if one is.
    """
    scopes = references.scopes
    names = {scopes.variable[entry.name]: ENTRY}
    for number, parameter in enumerate(parameters(entry)[:inputs], 1):
        names[scopes.variable[parameter.name]] = f"i{number}"
    own = set(references.own)
    returned = {v.spelling: v for v in _returned(references, entry) if v in own}
    for number, spelling in enumerate(outputs, 1):
        if spelling in returned:
            names.setdefault(returned[spelling], f"o{number}")
    for node, variable in scopes.variable.items():
        if variable not in own and variable.spelling in references.provided:
            _check_not_hidden(node, variable, names)

    keywords, twins = _keyword_targets(references, entry)
    helpers, others = _numbered("h", references), _numbered("v", references)
    for variable in references.own:
        if variable not in names:
            is_helper = isinstance(scopes.parent[variable.writes[0]], cst.FunctionDef)
            name = next(helpers if is_helper else others)
            names.update(dict.fromkeys(twins.get(variable, [variable]), name))
    mentions = scopes.variable | keywords
    return {node: names[variable] for node, variable in mentions.items() if variable in names}


def _numbered(prefix: str, references: References) -> Iterator[str]:
    names = (f"{prefix}{number}" for number in itertools.count(1))
    return (name for name in names if name not in references.provided)


def _check_not_hidden(node: cst.CSTNode, helper: Variable, names: dict[Variable, str]) -> None:
    if helper.spelling in names.values():
        raise Refusal(node, f"the task's helper {quoted(helper.spelling)} has a reserved name")


def _returned(references: References, entry: cst.FunctionDef) -> Iterator[Variable]:
    scopes = references.scopes
    for statement in scopes.of_type(cst.Return):
        if scopes.function_around(statement) is entry:
            values = [statement.value]
            for value in values:
                if isinstance(value, cst.Tuple):
                    values += [one.value for one in value.elements if isinstance(one, cst.Element)]
                elif value in scopes.variable and not scopes.variable[value].is_global:
                    yield scopes.variable[value]


def _keyword_targets(
    references: References, entry: cst.FunctionDef
) -> tuple[dict[cst.CSTNode, Variable], dict[Variable, list[Variable]]]:
    """The parameter each call keyword names, and the parameters that must keep sharing a name."""
    scopes = references.scopes
    keywords: dict[cst.CSTNode, Variable] = {}
    twins: dict[Variable, list[Variable]] = {}
    named = [one for one in scopes.of_type(cst.Arg) if one.keyword or one.star == "**"]
    if not named:
        return keywords, twins
    functions = [node for node in scopes.nodes if isinstance(node, Function)]
    by_spelling: dict[str, dict[Function, Variable]] = {}
    for function in functions:
        for parameter in parameters(function):
            variable = scopes.variable[parameter.name]
            by_spelling.setdefault(variable.spelling, {})[function] = variable
    escaped = {function for function in functions if references.calls(function) is None}

    for argument in named:
        if argument.keyword is None:
            raise Refusal(argument, "a ** argument is not allowed; write the arguments out")
        spelling = argument.keyword.value
        callee = cst.ensure_type(scopes.parent[argument], cst.Call).func
        takers = by_spelling.get(spelling, {})
        if known := references.function(callee):
            possible = [known] if known in takers else []
        elif references.is_library(callee) and references.paths.get(callee) not in _FORWARDERS:
            possible = []
        else:
            possible = [function for function in takers if function in escaped]
        is_library_word = spelling in LIBRARY_KEYWORDS and not references.is_own(callee)
        if not possible:
            if not is_library_word or _makes_keys(references, callee):
                reason = f"the keyword {quoted(spelling)} is not allowed here"
                raise Refusal(argument, f"{reason}; check its spelling, or pass it by position")
            if spelling == "where":
                _check_initialised(references, cst.ensure_type(scopes.parent[argument], cst.Call))
            continue
        if is_library_word or (not known and entry in possible):
            reason = f"cannot tell which function takes {quoted(spelling)}; pass it by position"
            raise Refusal(argument, reason)
        group = [takers[function] for function in possible]
        keywords[argument.keyword] = group[0]
        if not known:
            twins.update(dict.fromkeys(group, group))
    return keywords, twins


def _check_initialised(references: References, call: cst.Call) -> None:
    if _library_name(references, call) in _SAFE_WITH_WHERE:
        return
    outs = [a.value for a in call.args if a.keyword and a.keyword.value == "out"]
    values = [value for out in outs for value in references.values(out)]
    if not values or not all(_library_name(references, v) in _NEW_ARRAYS for v in values):
        advice = "add out=np.zeros_like(...), or use np.where"
        raise Refusal(call, f"where= may leave entries uninitialised; {advice}")


def _library_name(references: References, node: cst.CSTNode) -> str | None:
    """The last name of the library function or method that `node` calls."""
    if not isinstance(node, cst.Call):
        return None
    if path := references.paths.get(node.func):
        return path.rpartition(".")[2]
    return node.func.attr.value if isinstance(node.func, cst.Attribute) else None


def _makes_keys(references: References, callee: cst.BaseExpression) -> bool:
    is_update = isinstance(callee, cst.Attribute) and callee.attr.value == "update"
    return is_update or references.builtin(callee) == "dict"
