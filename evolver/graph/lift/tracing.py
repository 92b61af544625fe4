"""One call of a program's function on stand-ins for its inputs, recorded as a graph."""

from collections.abc import Callable, Sequence

from evolver.core.graph import Graph
from evolver.core.operations import Shape
from evolver.graph.lift.interpreter import Interpreter
from evolver.graph.lift.values import NotLiftable, Tracer, Value


def traced(
    interpreter: Interpreter, load: Callable[[], Value], outputs: Sequence[Shape | None]
) -> Graph:
    """`load` reads the file and returns its function. An output of shape None is left out."""
    tracer = interpreter.tracer
    try:
        result = interpreter.call(load(), tracer.arguments(), {})
        results = [result] if len(outputs) == 1 else result
        if not isinstance(results, tuple | list) or len(results) != len(outputs):
            raise NotLiftable(f"the function must return {len(outputs)} values")
        wires = [_output(tracer, *pair) for pair in zip(results, outputs, strict=True)]
    except RecursionError:
        raise NotLiftable("the source is nested too deeply") from None
    # Wrong shapes, indices and arguments raise here much as they would in the program.
    except (NotLiftable, ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise NotLiftable(f"line {interpreter.line}: {error}") from None
    return tracer.builder.graph(wires)


def _output(tracer: Tracer, value: Value, shape: Shape | None) -> int | None:
    if shape is None:
        return None
    array = tracer.array(value)
    if array.shape != shape:
        raise NotLiftable(f"an output has shape {array.shape} instead of {shape}")
    return array.wire
