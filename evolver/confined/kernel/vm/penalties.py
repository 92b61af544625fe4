"""Writes each metric's own `penalty` as code for `steps.py`, so that it is one instruction."""

from collections.abc import Iterator
from typing import Any

from evolver.confined.kernel.vm.layout import ELEMENTWISE, ERROR_STEPS
from evolver.core.metrics import METRICS
from evolver.core.operations import SCALAR
from evolver.core.tracing import Trace, expanded


def source() -> str:
    """Of `_add_penalty(step, miss, threshold, error)`. numba compiles nothing but bytecode."""
    lines = ["@inlined", "def _add_penalty(step, v0, v1, error):"]
    for name, step in ERROR_STEPS.items():
        lines.append(f"    if step == {step.value}:")
        lines += [f"        {statement}" for statement in _statements(METRICS[name])]
    return "\n".join([*lines, "    raise NotImplementedError"])


def _statements(metric: Any) -> Iterator[str]:
    trace = Trace([SCALAR, SCALAR])
    miss, threshold = trace.inputs
    graph = expanded(trace.graph([metric(threshold).penalty(miss)]).pruned())
    (result,) = graph.outputs
    for wire, node in enumerate(graph.nodes, len(graph.inputs)):
        numbers = [f"splat({float(number)})" for number in node.numbers]
        args = [*(f"v{arg}" for arg in node.args), *numbers]
        x, y, z = (args * 3)[:3]
        if wire == result and node.op == "multiply":
            yield f"return multiply_add({x}, {y}, error)"
            return
        if node.args:
            x = f"_function(Step.{ELEMENTWISE[node.op].name}.value, {x}, {y}, {z})"
        yield f"v{wire} = {x}"
    yield f"return error + v{result}"
