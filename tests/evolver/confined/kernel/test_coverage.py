from enum import IntEnum

import pytest

from evolver.confined.kernel import compiler
from evolver.confined.kernel.vm import coverage
from evolver.confined.kernel.vm.layout import Step
from evolver.core.operations import PRIMITIVES, Operation


def test_every_step_and_operation_has_a_branch():
    assert coverage.check_branches() is None


@pytest.mark.parametrize("number", [-1, len(Step)], ids=["element-wise", "on arrays"])
def test_a_step_without_a_branch_is_named(monkeypatch, number):
    monkeypatch.setattr(coverage, "Step", IntEnum("Step", {"NEW": number}))
    with pytest.raises(NotImplementedError, match=r"for the step NEW in vm/steps\.py\.$"):
        coverage.check_branches()


@pytest.mark.parametrize("arity", [0, 1, 2])
def test_an_operation_without_a_branch_stops_the_compiler(monkeypatch, arity):
    monkeypatch.setitem(PRIMITIVES, "new", Operation(arity, None, print))
    monkeypatch.setattr(compiler, "install", lambda files: pytest.fail("it compiled"))
    with pytest.raises(NotImplementedError, match=r"for the operation new in vm/lowering\.py\.$"):
        compiler.Compiler({}, None).compile({})
