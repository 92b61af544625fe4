"""Mutates honest programs, and checks what the gate promises of any input. Runs none of them."""

import ast
import keyword
import random
import re
import warnings

from sandbox.gate import Rejection, admit, entry_name
from sandbox.gate.keywords import LIBRARY_KEYWORDS, OPTIONS
from sandbox.worker.vocabulary import ATTRIBUTES, BUILTINS, MODULES, PREDEFINED
from tests.support.honest_programs import HONEST_PROGRAMS

_SOURCES = list(HONEST_PROGRAMS.values())
_TOKEN = re.compile(r"\w+|\s+|.", re.DOTALL)
_SCRAPS = [
    *keyword.kwlist,
    *"()[]{}:,.*@=\\'\"#;\n\t\r\f\0\ufeff\ud800\u202e\u00b5",
    *["**", ":=", "->", "...", "1e999", "1j", "0x" + "f" * 5000, "b'x'", "f'{x}'", "'secret'"],
    *["__class__", "print", "dict", "np", "f", "i1", "o1", "v1", "h1", "(" * 120, "-" * 300],
]
_STATEMENTS = ast.parse(
    """
global secret
global np
del x, z[0]
import numpy.random
from . import secret
from numpy import linalg as x
secret = np.random
with np.errstate() as (secret, P): pass
x = P = (lambda *secret, z=x: secret)(*z)
x, [secret, *P] = z[*x], 1 .real
for x.T in z: pass
class secret: pass
async def secret(): await x
def secret(x, F, P, Q, z, R): yield
print(dict(secret=x), *{'secret': 1}, file=x)
assert x, ('secret', z[0])
raise ValueError(*z, secret=1)
x: secret
match x:
    case secret: pass
"""
).body
_LIBRARY_NAMES = ATTRIBUTES.union(*MODULES.values())
_CANONICAL = re.compile(r"f|[iohv]\d+")
_NEUTRAL_STRING = re.compile(r"s\d+")


def authors_words(source, provided=()):
    """Whatever in a normalised program is neither canonical nor fixed vocabulary."""
    tree = ast.parse(source)
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args]
    subscripts = [call.args[0] for call in calls if ast.unparse(call.func) == "np.einsum"]
    found = set(re.findall("#.*", source))
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant):
            if node in subscripts and isinstance(node.value, str):
                letters = "".join(sorted(set(filter(str.isalpha, node.value))))
                found |= set() if "abcdefghijklmnopqrstuvwxyz".startswith(letters) else {letters}
            elif isinstance(node.value, str | bytes) and not _NEUTRAL_STRING.fullmatch(node.value):
                found |= {node.value} - OPTIONS
            continue
        fixed = {
            ast.Name: {*BUILTINS, *PREDEFINED, *provided},
            ast.Attribute: _LIBRARY_NAMES,
            ast.keyword: LIBRARY_KEYWORDS,
            ast.alias: {"numpy", *PREDEFINED},
        }.get(type(node), ())
        for _, value in ast.iter_fields(node):
            for word in value if isinstance(value, list) else [value]:
                if isinstance(word, str) and word not in fixed and not _CANONICAL.fullmatch(word):
                    found.add(word)
    return found


def mutant(seed):
    rng = random.Random(seed)
    return rng.choice([_mutate_text, _mutate_tree, _mutate_tree])(rng, rng.choice(_SOURCES))


def _mutate_text(rng, source):
    tokens = _TOKEN.findall(source)
    for _ in range(rng.randint(1, 3)):
        place = rng.randrange(len(tokens))
        scrap = rng.choice(rng.choice([_SCRAPS, tokens]))
        if rng.random() < 0.05:  # a long chain, such as `.a.a.a` or `+ x + x`
            scrap = "".join(tokens[place : place + rng.randint(1, 4)]) * 100
        tokens[place : place + rng.randint(0, 2)] = [scrap * rng.choice([0, 1, 1, 1, 1, 90])]
    return "".join(tokens)


def _mutate_tree(rng, source):
    """Graft statements and expressions, which keeps most mutants valid enough to get far."""
    tree = ast.parse(source)
    for _ in range(rng.randint(1, 3)):
        donors = list(ast.walk(ast.parse(rng.choice([source, source, rng.choice(_SOURCES)]))))
        node = rng.choice([n for n in ast.walk(tree) if isinstance(n, ast.stmt | ast.expr)])
        if isinstance(getattr(node, "body", None), list):
            statements = [donor for donor in donors if isinstance(donor, ast.stmt)]
            graft = ast.parse(ast.unparse(rng.choice(rng.choice([statements, _STATEMENTS]))))
            node.body.insert(rng.randint(0, len(node.body)), graft.body[0])
        elif not isinstance(node, ast.JoinedStr | ast.FormattedValue):
            fields = [name for name, value in ast.iter_fields(node) if isinstance(value, ast.expr)]
            grafts = [d for d in donors if isinstance(d, ast.expr)]
            if fields:
                setattr(node, rng.choice(fields), rng.choice(grafts))
    try:
        return ast.unparse(tree)
    except ValueError:  # a graft that cannot be written inside an f-string
        return source


def check(source):
    """Whether the gate admits the source. Raises if it breaks a promise."""
    try:
        with warnings.catch_warnings(action="ignore"):
            entry_name(source, 6)
            admitted = admit(source, inputs=6, outputs=6)
    except Rejection as rejection:
        assert str(rejection).isprintable()
        assert rejection.line is None or 1 <= rejection.line <= len(source.splitlines()) + 1
        return False
    assert not authors_words(admitted.source)
    with warnings.catch_warnings(action="ignore"):
        assert admit(admitted.source, inputs=6, outputs=6) == admitted
    return True
