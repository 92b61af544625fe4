"""What a task's Python files import, found without running them."""

import ast
import importlib.util
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from evolver.errors import InputError

# The sandbox has stand-ins for the first two, and keeps the others from programs.
_NEVER_PACKAGES = ("openevolve", "shinka", "evolver", "sandbox")


@dataclass
class Imports:
    """`eager` has the modules that are imported as soon as the files are loaded."""

    files: set[str] = field(default_factory=set)
    packages: set[str] = field(default_factory=set)
    eager: set[str] = field(default_factory=set)


def parse(folder: Path, name: str, contents: Mapping[str, bytes]) -> ast.Module:
    try:
        return ast.parse(contents[name])
    except SyntaxError as error:
        raise InputError(f"{folder / name}:{error.lineno or 1}: {error.msg}.") from None
    except (ValueError, RecursionError, MemoryError):
        raise InputError(f"{folder / name} is not Python that can be read.") from None


def imports_of(folder: Path, name: str, contents: Mapping[str, bytes]) -> Imports:
    """Of the file `name`, and of the task's own `files` that it imports in turn."""
    found, queue = Imports(), [name]
    for file in queue:
        tree = parse(folder, file, contents)
        for node in loaded_nodes(tree):
            for module in _modules(node, file):
                own = [one for one in _files_of(module, file) if one in contents]
                queue += [one for one in own if one not in queue]
                top = module.partition(".")[0]
                if not own and top not in _NEVER_PACKAGES and not _is_folder(top, contents):
                    found.packages |= {top} - sys.stdlib_module_names
                    found.eager |= {module} if node in tree.body else set()
    found.files = set(queue[1:])
    return found


def loaded_nodes(tree: ast.Module) -> Iterator[ast.AST]:
    """Every node but those that run only when the file is started as a script."""
    for statement in tree.body:
        is_main = isinstance(statement, ast.If) and "__main__" in ast.unparse(statement.test)
        yield from () if is_main else ast.walk(statement)


def function_names(tree: ast.Module) -> set[str]:
    """The names that a module binds by a definition, an assignment or an import."""
    names = set()
    for node in loaded_nodes(tree):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            names.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
        elif isinstance(node, ast.alias):
            names.add(node.asname or node.name)
    return names


def method_names(tree: ast.Module) -> set[str]:
    classes = (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    return {one.name for node in classes for one in node.body if isinstance(one, ast.FunctionDef)}


def installed(packages: Iterable[str]) -> list[str]:
    names = {name for name in packages if name.isidentifier() and name not in _NEVER_PACKAGES}
    specs = {name: importlib.util.find_spec(name) for name in sorted(names)}
    return [name for name, spec in specs.items() if spec and spec.has_location]


def _modules(node: ast.AST, file: str) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if not isinstance(node, ast.ImportFrom):
        return []
    parents = PurePosixPath(file).parts[: -node.level] if node.level else ()
    base = [*parents, *filter(None, [node.module])]
    return [".".join([*base, alias.name]).removesuffix(".*") for alias in node.names]


def _files_of(module: str, importer: str) -> Iterator[str]:
    parts = module.split(".")
    for root in dict.fromkeys([PurePosixPath(), PurePosixPath(importer).parent]):
        for count in range(1, len(parts) + 1):
            place = root.joinpath(*parts[:count])
            yield from (f"{place}.py", f"{place}/__init__.py")


def _is_folder(name: str, contents: Mapping[str, bytes]) -> bool:
    return any(file.startswith(f"{name}/") and file.endswith(".py") for file in contents)
