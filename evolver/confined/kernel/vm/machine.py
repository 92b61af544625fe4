"""Sets a machine up for one task: its vocabulary, its fixed code and its registers."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from evolver.confined.kernel.vm import layout
from evolver.confined.kernel.vm.forms import EFFORT, FORM_TABLE
from evolver.confined.kernel.vm.layout import ELEMENTWISE, LANES, NO_KIND, REGISTER_BYTES
from evolver.confined.kernel.vm.native.translator import Translator
from evolver.confined.kernel.vm.native.x86 import Target, host_targets
from evolver.confined.kernel.vm.vocabulary import Vocabulary
from evolver.core.graph import Graph
from evolver.core.operations import PRIMITIVES, STREAM, Shape, result_shape

# Products and sums are what most formulas are made of.
_COMMON = ("add", "subtract", "matmul", "multiply")
# A row needs its result and, at most, each of three arguments broadcast.
_REGISTERS_A_ROW = 4


def aligned(*shape: int) -> NDArray[np.float32]:
    """Zeroed registers, each within one cache line."""
    count = math.prod(shape) * LANES
    block = np.zeros(count + LANES, dtype=np.float32)
    skip = -block.ctypes.data % REGISTER_BYTES // block.itemsize
    return block[skip : skip + count].reshape(*shape, LANES)


def length(shape: Shape) -> int:
    return abs(math.prod(shape))


class Machine:
    """Owns the memory that the record points at.

    `parts` are the lifted fixed code and helpers, by their places in `layout`. The variables in
    `at_start` are loaded once for each trajectory, and those in `each_step` at every step.
    """

    def __init__(
        self,
        vocabulary: Vocabulary,
        parts: Mapping[int, Graph],
        at_start: Sequence[str],
        each_step: Sequence[str],
    ) -> None:
        self.vocabulary = vocabulary
        self.memory = np.zeros(1, dtype=layout.MACHINE)
        self.record = self.memory[0]
        self._variables = {name: place for place, name in enumerate(vocabulary.problem.shapes)}
        self.exchange = aligned(0)
        self._describe_kinds()
        self._describe_operations()
        self._describe_candidate()
        for part, graph in parts.items():
            self._describe_part(part, graph)
        self._place_variables(at_start, each_step)
        self.translate_for(next(iter(host_targets()), None))

    def translate_for(self, target: Target | None) -> None:
        """Run long races as machine code for this processor. With None, all is interpreted."""
        self._translator = target and Translator.open(target, self.vocabulary.dimensions)
        self.record["translator"] = self._translator.address if self._translator else 0

    def prepare(self, operations: Collection[str], seed: int) -> None:
        """Begin a job, in which mutation draws from `operations`."""
        codes = self.vocabulary.codes
        menu = [codes[name] for name in operations for _ in range(1 + (name in _COMMON))]
        self.record["random"] = seed
        self.record["enabled"][:] = np.isin(np.arange(layout.MAX_OPERATIONS), menu)
        self.record["menu"][: len(menu)] = menu
        self.record["menu_length"] = len(menu)

    def _describe_kinds(self) -> None:
        record = self.record
        record["kind_count"] = len(self.vocabulary.shapes)
        for kind, shape in enumerate(self.vocabulary.shapes):
            record["rank"][kind] = len(shape)
            record["height"][kind], record["width"][kind] = map(abs, (1, 1, *shape)[-2:])
            record["usable"][kind] = self.vocabulary.dimensions.issuperset(shape)
            record["storable"][kind] = shape != STREAM and length(shape) <= layout.MAX_NUMBERS

    def _describe_operations(self) -> None:
        record, vocabulary = self.record, self.vocabulary
        kinds, results = vocabulary.kinds, record["result"]
        record["operation_count"] = len(vocabulary.names)
        record["arity"][: len(vocabulary.arities)] = vocabulary.arities
        results[:], record["step"][:] = NO_KIND, -1
        record["form"][:], record["effort"][:] = FORM_TABLE, EFFORT
        for code, (name, operation) in enumerate(PRIMITIVES.items()):
            record["commutative"][code] = operation.commutative
            record["step"][code] = ELEMENTWISE.get(name, -1)
            if operation.arity > 1 and name in ELEMENTWISE and name != "add":
                results[code] = results[layout.CODES["add"]]
            elif operation.arity:
                for shapes in product(vocabulary.shapes, repeat=operation.arity):
                    result = result_shape(name, shapes)
                    if result in kinds:
                        a, b = (*(kinds[shape] for shape in shapes), 0)[:2]
                        results[code, a, b] = kinds[result]
        for name, helper in vocabulary.helpers.items():
            a, b, c = (*(kinds[shape] for shape in helper.inputs), 0, 0)[:3]
            results[vocabulary.codes[name], a, b] = kinds[helper.output]
            record["third"][vocabulary.codes[name]] = c

    def _connect(self, part: int, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        self.record["inputs"][part], self.record["outputs"][part] = len(inputs), len(outputs)
        self.record["reads"][part, : len(inputs)] = [self._variables[name] for name in inputs]
        # An unchecked output need not be a variable, and is never assigned.
        assigned = [self._variables.get(name, 0) for name in outputs]
        self.record["assigns"][part, : len(outputs)] = assigned

    def _describe_candidate(self) -> None:
        problem, record = self.vocabulary.problem, self.record
        self._connect(layout.CANDIDATE, problem.inputs, problem.outputs)
        kinds = self.vocabulary.blank(0)["kind"]
        record["input_kind"][: len(problem.inputs)] = kinds[: len(problem.inputs)]
        record["output_kind"][: len(problem.outputs)] = kinds[len(problem.inputs) :]
        stages = [stage for stage in (problem.before, problem.after) if stage]
        shared = {problem.scored}.union(*(stage.inputs + stage.outputs for stage in stages))
        private = set(problem.state).intersection(problem.inputs) - shared
        for output, name in enumerate(problem.outputs):
            record["feeds"][output] = problem.inputs.index(name) if name in private else -1

    def _describe_part(self, part: int, graph: Graph) -> None:
        problem, record = self.vocabulary.problem, self.record
        genome = self.vocabulary.encode(graph)
        record["parts"][part, : len(genome)], record["part_rows"][part] = genome, len(genome)
        record["inputs"][part] = len(graph.inputs)
        if stage := {layout.BEFORE: problem.before, layout.AFTER: problem.after}.get(part):
            self._connect(part, stage.inputs, stage.outputs)

    def _place_variables(self, at_start: Sequence[str], each_step: Sequence[str]) -> None:
        problem, record = self.vocabulary.problem, self.record
        record["variable_count"] = len(self._variables)
        for name, variable in self._variables.items():
            record["length"][variable] = length(problem.shapes[name])
            record["is_state"][variable] = name in problem.state
            record["is_steady"][variable] = name in at_start and name not in problem.state
        free = 0
        for name in (*at_start, *each_step):
            record["home"][self._variables[name]] = free
            free += length(problem.shapes[name])
        scored = problem.outputs[0] if problem.referee else problem.scored
        record["scored"], record["truth"] = self._variables[scored], free
        free += 0 if problem.referee else length(problem.shapes[scored])
        record["start_count"] = sum(length(problem.shapes[name]) for name in at_start)
        record["step_count"] = free - record["start_count"]
        record["errors"] = free + 1
        record["error_step"] = layout.ERROR_STEPS[problem.metric.name]
        record["threshold"] = problem.metric.threshold if problem.metric.has_threshold else 0
        record["has_plain_misses"] = not (problem.periods or problem.error_units)
        record["periods"][: len(problem.periods)] = np.nan_to_num(problem.periods, posinf=0)
        record["error_units"][:] = 1
        record["error_units"][: len(problem.error_units)] = problem.error_units
        largest = length(self.vocabulary.shapes[-1])
        count = free + 3 + 2 * layout.MAX_ROWS * _REGISTERS_A_ROW * largest
        record["has_banks"] = has_banks = not at_start and largest == 1
        self.registers = aligned(layout.BANKS * layout.BANK_REGISTERS if has_banks else count)
        record["registers"] = self.registers.ctypes.data
        record["register_count"] = layout.BANK_REGISTERS if has_banks else count
