"""The allow-list of names: what each name, attribute and call refers to."""

from collections.abc import Collection

import libcst as cst

from sandbox.gate.advice import advised
from sandbox.gate.rejection import quoted
from sandbox.gate.scopes import Function, Scopes, Variable, check_member
from sandbox.gate.syntax import Refusal
from sandbox.worker.vocabulary import ATTRIBUTES, BUILTINS, MODULES, PREDEFINED


class References:
    """Sorts a program's names into the library's and its own, and refuses the rest."""

    def __init__(self, scopes: Scopes, provided: Collection[str]) -> None:
        self.scopes = scopes
        self.provided = provided
        self.paths: dict[cst.CSTNode, str] = {}  # expressions such as `la.inv`, spelt in full
        self.aliases: set[cst.Assign] = set()  # statements such as `la = np.linalg`
        self.own: list[Variable] = []  # in order of first appearance
        for variable in dict.fromkeys(scopes.variable.values()):
            self._classify(variable)
        aliased = {scopes.variable[statement.targets[0].target] for statement in self.aliases}
        self.own = [variable for variable in self.own if variable not in aliased]
        for node in scopes.of_type(cst.Attribute):
            if node not in self.paths:
                self._check_attribute(node)

    def function(self, callee: cst.CSTNode) -> Function | None:
        """The program's own function that `callee` is sure to be."""
        if isinstance(callee, cst.Lambda):
            return callee
        variable = self.scopes.variable.get(callee)
        if variable is None or len(variable.writes) != 1:
            return None
        value = self._value_given(variable.writes[0])
        return value if isinstance(value, Function) else None

    def is_own(self, callee: cst.CSTNode) -> bool:
        """Whether `callee` is sure to be one or other of the program's own functions."""
        pending, seen = [callee], set()
        while pending:
            node = pending.pop()
            variable = self.scopes.variable.get(node)
            if isinstance(node, cst.IfExp):
                pending += [node.body, node.orelse]
            elif isinstance(node, cst.Call) and self.paths.get(node.func) == "numpy.vectorize":
                pending += [node.args[0].value if node.args else node.func]
            elif variable and variable.writes:
                if variable not in seen:
                    pending += map(self._value_given, variable.writes)
                seen.add(variable)
            elif not isinstance(node, Function):
                return False
        return True

    def values(self, node: cst.CSTNode) -> list[cst.CSTNode]:
        """All that a variable is given, or else the expression itself."""
        variable = self.scopes.variable.get(node)
        return list(map(self._value_given, variable.writes)) if variable else [node]

    def _value_given(self, write: cst.CSTNode) -> cst.CSTNode:
        """What a plain assignment gives the name; otherwise the node that binds it."""
        binder = self.scopes.parent[write]
        if isinstance(binder, cst.AssignTarget):
            return cst.ensure_type(self.scopes.parent[binder], cst.Assign).value
        return binder

    def calls(self, function: Function) -> list[cst.Call] | None:
        """Every call of `function`; None if it is also used as a value, so that some are unseen."""
        holder = self.scopes.parent[function]
        name: cst.CSTNode | None = function.name if isinstance(function, cst.FunctionDef) else None
        if isinstance(holder, cst.Assign) and len(holder.targets) == 1:
            name = holder.targets[0].target
        if name is None or self.function(name) is not function:
            return None
        users = {read: self.scopes.parent[read] for read in self.scopes.variable[name].reads}
        calls = [u for read, u in users.items() if isinstance(u, cst.Call) and u.func is read]
        return calls if len(calls) == len(users) else None

    def is_library(self, callee: cst.CSTNode) -> bool:
        """Whether `callee` is sure to be a module's function, a method or a built-in."""
        if callee in self.paths or isinstance(callee, cst.Attribute):
            return True
        return self.builtin(callee) is not None

    def builtin(self, node: cst.CSTNode) -> str | None:
        variable = self.scopes.variable.get(node)
        if variable is None or variable.writes or variable.imported:
            return None
        name = variable.spelling
        return name if name in BUILTINS and name not in self.provided else None

    def _classify(self, variable: Variable) -> None:
        name = variable.spelling
        if variable.imported:
            if variable.writes or (variable.reads and len(variable.imported) > 1):
                reason = f"{quoted(name)} is imported, and also set to another value; rename one"
                raise Refusal((variable.writes or variable.reads)[0], reason)
            self._mark_reads(variable, min(variable.imported))
        elif variable.writes:
            self._classify_assigned(variable)
        elif name in PREDEFINED and name not in self.provided:
            self._mark_reads(variable, PREDEFINED[name])
        elif name not in BUILTINS and name not in self.provided:
            reason = f"the name {quoted(name)} is undefined or not allowed"
            raise Refusal(variable.reads[0], advised(reason, name, MODULES["numpy"], "np."))

    def _classify_assigned(self, variable: Variable) -> None:
        name = variable.spelling
        if all(type(self.scopes.parent[write]) is cst.NameItem for write in variable.writes):
            raise Refusal(
                variable.writes[0],
                f"{quoted(name)} is declared global, but never set; set it at the top",
            )
        predefined = name in BUILTINS or name in PREDEFINED or name in self.provided
        if variable.is_global and predefined and not self._is_set_before_use(variable):
            reason = f"{quoted(name)} is predefined; redefine it first, or choose another name"
            raise Refusal(variable.writes[0], reason)
        self.own.append(variable)

    def _is_set_before_use(self, variable: Variable) -> bool:
        """Whether no read can see what the global meant before; renaming would lose that."""
        scopes = self.scopes
        for node, other in scopes.variable.items():
            if node not in scopes.at_top_level:
                continue
            if node in variable.writes:
                holder = scopes.parent[node]
                if isinstance(holder, cst.AssignTarget):
                    holder = scopes.parent[scopes.parent[holder]]
                return isinstance(scopes.parent[holder], cst.Module)
            if other is variable or (node in other.reads and self.function(node)):
                break
        return False

    def _mark_reads(self, variable: Variable, path: str) -> None:
        for read in variable.reads:
            self._mark(read, path)

    def _mark(self, node: cst.CSTNode, path: str) -> None:
        self.paths[node] = path
        if path not in MODULES:
            return
        match self.scopes.parent[node]:
            case cst.Attribute(attr=cst.Name(value=member)) as attribute:
                check_member(attribute, path, member)
                self._mark(attribute, f"{path}.{member}")
            case (
                cst.Assign(targets=[cst.AssignTarget(target=cst.Name() as target)]) as statement
            ) if len(self.scopes.variable[target].writes) == 1:
                self.aliases.add(statement)
                self._mark_reads(self.scopes.variable[target], path)
            case _:
                raise Refusal(
                    node, f"the module {path} cannot be used as a value; name its function"
                )

    def _check_attribute(self, node: cst.Attribute) -> None:
        if node.attr.value not in ATTRIBUTES:
            reason = f"the attribute {quoted(node.attr.value)} is not allowed"
            raise Refusal(node, advised(reason, f".{node.attr.value}"))
