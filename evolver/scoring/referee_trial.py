"""Has a task's compiled referee played in the sandbox, with every index checked."""

from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.scoring.client import Client
from evolver.scoring.kernel_setup import kernel_setup
from sandbox import Sandbox, SandboxFault

_FACTORY = "evolver.confined.kernel.racing.referee_trial:RefereeTrial"
_TIMEOUT = 120.0


def referee_fault(
    box: Sandbox, problem: Problem, train: Dataset, validation: Dataset
) -> str | None:
    """What is wrong with the compiled referee, on the cases that a search would give it."""
    client = Client(box, _FACTORY, _TIMEOUT, setup=kernel_setup(problem, train, validation))
    try:
        fault: str | None = client.call("run", str | None)
    except SandboxFault as error:
        return f"The task's compiled referee crashed or never ended: {error}."
    return fault
