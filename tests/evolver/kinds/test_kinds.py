"""A kind of task has one home, and a new one needs nothing outside it but its registration."""

import ast
from pathlib import Path

import pytest

import evolver
from evolver import kinds
from evolver.kinds.step.judge import StepJudge
from evolver.kinds.step.kind import StepKind
from evolver.task.folder import TaskFolder
from tests.support.runs import EXACT, write_task

SOURCE = Path(evolver.__file__).parent
PACKAGES = [kind.__module__.split(".")[2] for kind in kinds.KINDS]
HOMES = [SOURCE / parent / package for parent in ("kinds", "task") for package in PACKAGES]


def files(*, at_home):
    for path in sorted(SOURCE.rglob("*.py")):
        if any(map(path.is_relative_to, HOMES)) == at_home:
            yield path, ast.parse(path.read_text())


def names_in(*nodes):
    inner = (one for node in nodes for one in ast.walk(node))
    return {getattr(one, "id", None) or getattr(one, "attr", None) for one in inner}


def questions(tree, telling):
    """The lines that test a value against one of these names."""
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name("isinstance" | "issubclass"), [_, asked]) | ast.MatchClass(
                asked
            ):
                if names_in(asked) & telling:
                    yield node.lineno
            case ast.Compare(left, _, others) if names_in(left, *others) & telling:
                yield node.lineno


@pytest.fixture(scope="module")
def telling():
    """The classes that give a kind away."""
    nodes = (node for _, tree in files(at_home=True) for node in ast.walk(tree))
    own = {node.name for node in nodes if isinstance(node, ast.ClassDef)}
    return own | {"ProgramVerdict", "ProgramScorers", "Scorers", "task_type"}


def test_no_code_outside_a_kinds_packages_asks_which_kind_a_task_is(telling):
    asking = [
        str(path.relative_to(SOURCE))
        for path, tree in files(at_home=False)
        for _ in questions(tree, telling)
    ]
    assert asking == ["kinds/__init__.py"]  # `kind_of`


@pytest.mark.parametrize(
    "source",
    [
        "isinstance(task, Task)",
        "isinstance(task, str | program.ProgramTask)",
        "type(kind) is StepKind",
        "match task:\n case ProgramTask(): pass",
    ],
)
def test_each_way_to_ask_is_noticed(telling, source):
    assert list(questions(ast.parse(source), telling))


def test_the_host_asks_what_a_problem_can_do_and_not_whether_it_has_a_referee():
    asking = {
        str(path.relative_to(SOURCE))
        for path, tree in files(at_home=False)
        if not path.is_relative_to(SOURCE / "confined")  # which runs the referee
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr == "referee"
    }
    assert asking == {"core/problem.py"}


class MarkedTask(evolver.Task):
    pass


class MarkedJudge(StepJudge):
    def finish(self, population, reason):
        super().finish(population, reason)
        self.note(f"Judged a {type(self.task).__name__}.")


class MarkedKind(StepKind):
    task_type = MarkedTask

    @classmethod
    def claims(cls, folder):
        return "# marked" in (folder / "task.toml").read_text()

    @classmethod
    def load(cls, folder):
        return MarkedTask(TaskFolder(folder))

    def judge(self, *parts):
        return MarkedJudge(self.task, *parts)


class Once(evolver.Observer):
    def __init__(self):
        self.notes = []
        self.note = self.notes.append

    def ask(self, parents, rng):
        return [EXACT]

    def tell(self, results):
        pass


def test_a_new_kind_runs_once_it_is_registered(tmp_path, monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", [MarkedKind, *kinds.KINDS])
    folder = write_task(tmp_path / "toy")
    assert type(evolver.load_task(folder)) is evolver.Task
    with (folder / "task.toml").open("a") as file:
        file.write("\n# marked\n")
    once, options = Once(), {"preset": "paper", "sandbox": "local", "workers": 1}
    summary = evolver.run(
        folder, out=tmp_path / "run", proposer=once, observer=once, max_iterations=1, **options
    )
    assert summary.best.test_loss is not None
    assert once.notes[-1] == "Judged a MarkedTask."
