"""What comes out of the sandbox is read only as the type that was declared for it."""

import copy
import io
import random
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Literal

import numpy as np
import pytest

import evolver
from evolver.confined.messages import Assessed, Fault, FittedNumbers, Losses
from evolver.core.codec import Malformed, from_plain, to_plain
from evolver.core.dataset import Dataset
from evolver.core.graph import Graph, Node
from evolver.core.problem import Array, Problem
from evolver.scoring.client import Client
from sandbox import Status, Verdict
from sandbox.errors import ServiceError
from sandbox.worker import wire

GRAPH = Graph(((), (2,)), (Node("scale", (1,), (2,), (0.5,)),), (2, None))


@dataclass(frozen=True)
class Shape(ABC):
    width: float

    @abstractmethod
    def area(self): ...


class Square(Shape):
    def area(self):
        return self.width**2


def sent(value):
    frame = io.BytesIO(b"".join(wire.encode({"value": to_plain(value)})))
    return wire.read(frame.readinto, limit=2**30)[0]["value"]


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (Assessed, Assessed(GRAPH, np.float64(0.5), 1.0)),
        (Losses | Verdict | Fault, Verdict(Status.TIMEOUT, detail="slow")),
        (Losses | Verdict | Fault, Fault("broken")),
        (list[tuple[int, ...] | None], [None, (np.int64(3), 4)]),
        (dict[str, tuple[bytes, Literal["a", "b"]]], {"k": (b"\0", "b")}),
        (Shape, Square(2.0)),
    ],
)
def test_a_value_comes_back_as_it_was(kind, value):
    assert from_plain(kind, sent(value)) == value


@pytest.mark.parametrize("name", ["kalman-gain", "nonlinear", "bin-packing"])
def test_a_task_and_its_data_come_back_as_they_were(name):
    task = evolver.load_task(name)
    for kind, value in ((Problem, task.problem), (Dataset, task.dataset("validation"))):
        received = from_plain(kind, sent(value))
        for field in fields(kind):
            np.testing.assert_equal(getattr(received, field.name), getattr(value, field.name))


@pytest.mark.parametrize(
    ("kind", "data", "cause"),
    [
        (int, True, "expected int, not bool"),
        (int, 1.5, "expected int, not float"),
        (float, "1", "expected float, not str"),
        (list[str], "abc", "expected list, not str"),
        (tuple[int, int], [1], "expected 2 items"),
        (Array, np.zeros(1, complex), "array of float64, not of complex128"),
        (Array, [1.0], "expected ndarray, not list"),
        (Verdict, {"status": "won"}, "status: expected one of ok, "),
        (Verdict, {}, "missing .* 'status'"),
        (Fault, {"message": "", "__class__": "os.system"}, "'__class__' is not expected"),
        (Shape, {"class": "Popen", "width": 1}, "expected one of Shape, Square"),
        (Shape, {"class": "Shape", "width": 1}, "abstract"),
        (Graph, to_plain(GRAPH) | {"outputs": ["2"]}, "outputs: expected int, not str; or"),
    ],
)
def test_data_of_another_type_is_refused_with_the_cause(kind, data, cause):
    with pytest.raises(Malformed, match=cause):
        from_plain(kind, data)


def test_damaged_data_is_refused_or_still_has_its_type():
    rng, kind, refused = random.Random(0), tuple[Assessed, FittedNumbers], 0
    whole = sent((Assessed(GRAPH, 0.5, 1.0), FittedNumbers(np.ones(2), None, Verdict(Status.OK))))
    for _ in range(500):
        data = part = copy.deepcopy(whole)
        while True:
            key = rng.choice(list(part) if isinstance(part, dict) else range(len(part)))
            if not (isinstance(part[key], dict | list) and part[key] and rng.random() < 0.8):
                break
            part = part[key]
        part[key] = rng.choice([None, True, 1, 0.5, "x", b"x", [], [[]], {}, np.ones(2, np.int8)])
        try:
            assessed, fitted = from_plain(kind, data)
        except Malformed:
            refused += 1
            continue
        hash(assessed)  # It holds no list, dict or array.
        assert fitted.values is None or fitted.values.dtype == np.float64
    assert 300 < refused < 500


@pytest.mark.parametrize("reply", [{}, {"result": {"losses": "low"}}])
def test_a_malformed_answer_is_an_error_of_the_service(reply):
    class Box:
        def call(self, service, method, message, timeout):
            return reply

    with pytest.raises(ServiceError, match="answer to 'score' is malformed"):
        Client(Box(), "some.module:Service").call("score", Losses)
