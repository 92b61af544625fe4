"""Data from a task's own code: its generator, or its reader of outside files."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Array, Problem, Shape
from evolver.errors import InputError, suggest
from evolver.task.folder import TaskFolder
from evolver.task.step.schema import GeneratorSpec, SplitSpec
from evolver.text import read_text

MAX_DATA_BYTES = 20_000_000
# Both train, so these two may share seeds.
_TRAINING = ("train", "paper")
# The replay check draws this many blocks of data at most, each as large as the checked split.
SECRET_BLOCKS = 4
FEWEST_SECRET_TRAJECTORIES = 16
_ATTEMPTS = 20


class SeedOverlap(InputError):
    """Two splits would hold the same trajectory."""


class GeneratedData:
    def __init__(self, folder: TaskFolder, spec: GeneratorSpec, problem: Problem) -> None:
        self._folder, self._spec, self._problem = folder, spec, problem
        self._generator = folder.code(["generator", "file"], spec.file)
        self._helpers = {
            name: folder.code(["helpers", name], helper.file)
            for name, helper in folder.spec.helpers.items()
        }
        self._reader = folder.code(["generator", "reader"], spec.reader) if spec.reader else None

    def split(self, name: str, *, paper: bool) -> Dataset:
        self._require_separate_seeds()
        split = self._split_spec(name, paper)
        generate = self._trajectories(split)
        cases = [generate(np.random.default_rng(seed)) for seed in split.seeds]
        return _assemble(cases, self._problem, self._generator.path)

    def secret(self, name: str, *, paper: bool) -> Dataset:
        """New data like this split's, seeded by the operating system, which no one can know."""
        split = self._split_spec(name, paper)
        generate = self._trajectories(split)

        def usable_case() -> Any:
            # A generator that serves its own seeds may still overflow on a rare other one.
            for _ in range(_ATTEMPTS):
                with suppress(InputError), np.errstate(all="ignore"):
                    case = generate(np.random.default_rng())
                    _assemble([case], self._problem, self._generator.path)
                    return case
            return generate(np.random.default_rng())

        count = max(len(split.seeds), FEWEST_SECRET_TRAJECTORIES)
        return _assemble([usable_case() for _ in range(count)], self._problem, self._generator.path)

    def read(self, path: Path) -> Dataset:
        if self._reader is None:
            raise InputError(f"The task {self._folder.spec.name!r} has no reader for data files.")
        text, read = read_text(path, limit=MAX_DATA_BYTES), self._reader.load("read")
        with self._reader.blamed():
            try:
                cases = list(read(text))
            except ValueError as error:
                raise InputError(f"{path}: {error}") from None
        if not cases:
            raise InputError(f"{path} holds no data.")
        return _assemble(cases, self._problem, self._reader.path)

    def _trajectories(self, split: SplitSpec) -> Callable[[np.random.Generator], Any]:
        generate = self._generator.load("generate")
        arguments = self._arguments(inspect.signature(generate))

        def trajectory(rng: np.random.Generator) -> Any:
            with self._generator.blamed():
                return generate(rng, split.steps, **arguments)

        return trajectory

    def _splits(self) -> dict[str, SplitSpec]:
        return {name: value for name, value in self._spec if isinstance(value, SplitSpec)}

    def _split_spec(self, name: str, paper: bool) -> SplitSpec:
        splits = self._splits()
        if name == "fresh":
            unused = max(split.seeds.stop for split in splits.values())
            return self._spec.validation.model_copy(update={"first_seed": unused})
        return splits.get("paper" if paper and name == "train" else name, self._spec.train)

    def _require_separate_seeds(self) -> None:
        for (name, one), (other_name, other) in combinations(self._splits().items(), 2):
            first = max(one.seeds.start, other.seeds.start)
            if first in one.seeds and first in other.seeds and (name, other_name) != _TRAINING:
                message = f"the {name} and {other_name} splits overlap: both use seed {first}."
                raise SeedOverlap(str(self._folder.error(["generator", other_name], message)))

    def _arguments(self, signature: inspect.Signature) -> dict[str, Any]:
        """The task's parameters, and the helpers that the generator asks for by name."""
        accepted = list(signature.parameters)[2:]
        takes_any = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
        for name in self._spec.parameters:
            if name not in accepted and not takes_any:
                hint = suggest(name, accepted) if accepted else "It has none."
                message = f"the generator has no parameter {name!r}. {hint}"
                raise self._folder.error(["generator", "parameters", name], message)
        helpers = {
            name: code.load(name, self._problem.prelude)
            for name, code in self._helpers.items()
            if name in accepted
        }
        return helpers | self._spec.parameters


def _assemble(cases: Sequence[Any], problem: Problem, origin: Path) -> Dataset:
    """Join trajectories. A field in its declared shape is constant; a leading axis is time."""
    shapes: dict[str, Shape] = problem.shapes | {"scale": ()}
    if not all(isinstance(case, Mapping) and case.keys() == cases[0].keys() for case in cases):
        raise InputError(f"{origin} must give a dict with the same keys for every trajectory.")
    if problem.referee is None:
        shapes["truth"] = shapes[problem.scored]
    constants: dict[str, Array] = {}
    steps: dict[str, Array] = {}
    lengths = None
    for name in cases[0]:
        if name not in shapes:
            hint = suggest(str(name), shapes)
            raise InputError(f"{origin} gives {name!r}, which is not under [shapes]. {hint}")
        values, shape = [_finite(case[name], name, origin) for case in cases], shapes[name]
        if all(value.shape == shape for value in values):
            constants[name] = np.stack(values)
            continue
        for value in values:
            if value.ndim == 0 or value.shape[1:] != shape or not len(value):
                raise InputError(
                    f"{origin} gives {name!r} in the shape {list(value.shape)}. It must be "
                    f"{list(shape)}, or {['steps', *shape]} if it changes with time."
                )
        counts = [len(value) for value in values]
        if lengths not in (None, counts):
            other = next(iter(steps))
            raise InputError(f"{origin} gives {name!r} and {other!r} different numbers of steps.")
        lengths, steps[name] = counts, np.concatenate(values)
    if lengths is None or (problem.referee is None and "truth" not in steps):
        wanted = "'truth'" if problem.referee is None else "some field"
        raise InputError(f"{origin} must give {wanted} with one row for each step.")
    for name in steps.keys() & {*problem.state, "scale"}:
        raise InputError(f"{origin} must give {name!r} once a trajectory, not once a step.")
    scales = constants.pop("scale", np.ones(len(cases)))
    if (scales <= 0).any():
        raise InputError(f"{origin} gives a 'scale' that is not above zero.")
    truth = steps.pop("truth", None)
    return Dataset(np.array(lengths, dtype=np.int64), steps, constants, truth, scales)


def _finite(value: Any, name: str, origin: Path) -> Array:
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{origin} gives {name!r} as something other than numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{origin} gives {name!r} a value that is not finite.")
    return array
