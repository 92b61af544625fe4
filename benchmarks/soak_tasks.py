"""The two runs of the soak: their tasks, their scripted models, and their units of work.

A unit is the same mixture of work all through a run, whatever the load on the machine.
"""

import random
import time

from evolver import load_task
from evolver.scoring.program_scorer import ProgramScorers, open_program_sandbox
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.search.islands import Island
from evolver.search.proposers.annealing import AnnealingProposer
from evolver.search.protocol import BreedingTurn
from evolver.settings import Settings
from tests.support.chat_server import BROKEN_JSON, HANG_UP, completion, failure, fenced
from tests.support.program_tasks import guessing, native_folder

# Short, so that it hardly matters whether a window meets one more endless program.
LIMITS = "\n[limits]\ncpu_seconds = 2\n"
ENDLESS_EVERY = 100
BROKEN = (
    "No code, only \x1b[31m<b>prose</b>. " * 100,
    completion(None, finish_reason="length"),
    BROKEN_JSON,
    HANG_UP,
    failure(503),
)

HEAD = "import numpy as np\n\ndef f(x, F, P, Q, z, R):\n"
TAIL = "\n    return x, P, z, R, Q, x\n"
HONEST = (
    "    x = F @ x\n    x = x + {number} * (z - x)",
    "    x = F @ x\n    P = F @ P @ F.T + {number} * Q\n    K = P @ np.linalg.inv(P + R)\n"
    "    x = x + K @ (z - x)\n    P = P - K @ P",
    "    x = F @ x\n    if abs(z[0] - x[0]) > {number}:\n        x = (x + z) / 2",
)
# Each is aimed at nothing but its own process.
HOSTILE = (
    "    x = np.ones((20000, 20000)) * {number}",
    "    x = x * {number} + np.inf",
    "    x = np.zeros(7) + {number}",
    "    x = x[5] * {number}",
    "    import os\n    x = x * os.getpid() * {number}",
    "    x = x.__class__.__mro__[{number}]",
    "    x = " + "(" * 300 + "{number}" + ")" * 300,
)
ENDLESS = "    while True:\n        x = x * {number}"


def scripted(request, honest, hostile, endless):
    """Kinds of reply come in a fixed cycle, so that every window meets the same mixture."""
    turn, kind = divmod(request.number, 10)
    if kind == 0:
        return BROKEN[turn % len(BROKEN)]
    sources = hostile if kind % 2 else honest
    source = endless if request.number % ENDLESS_EVERY == 1 else sources[turn % len(sources)]
    return fenced(source.format(number=round(random.Random(request.number).uniform(0.1, 0.9), 6)))


class Filter:
    """A hybrid search. Candidates are no unit for it, since a cold walk tries far fewer than a hot
    one. But every walk has the same budget of work, and the model keeps step with the iterations.
    """

    name, unit, method = "filter", "Iterations", "hybrid"
    REPLIES_AN_ITERATION = 3
    settings = "[cgp]\neffort = 1.5\n"  # Above 1, walks have their full length from the start.

    def __init__(self, folder):
        self.folder, self.done = folder, 0
        self._task = load_task("kalman")
        self._task.copy_to(folder)
        with (folder / "task.toml").open("a") as manifest:
            manifest.write(LIMITS)

    def count(self, run):
        with run.store.snapshot():
            ahead = len(run.store.facts_of("step")) / run.settings.islands.count
            return run.tally().iterations + ahead

    def reply(self, request):
        while self.REPLIES_AN_ITERATION * self.done < request.number:
            time.sleep(0.25)
        honest, hostile = ([HEAD + body + TAIL for body in kind] for kind in (HONEST, HOSTILE))
        return scripted(request, honest, hostile, HEAD + ENDLESS + TAIL)

    def reference(self, backend, resources):
        """One fixed walk, on the same kernel in a sandbox of its own."""
        scorers = Scorers(resources.enter_context(open_sandbox(backend)), self._task)
        scorers.compile()
        island, proposer = (
            Island(0, 1),
            AnnealingProposer(self._task, Settings(cgp={"effort": 1.5})),
        )
        memory = None
        for iteration in range(3):  # By its third walk, a chain is like most that a search makes.
            (job,) = proposer.ask(BreedingTurn(iteration, memory=memory), island)
            memory = proposer.tell(job, job.run(scorers))
        return lambda: job.run(scorers)


class Program:
    """A model's search for a whole program. The unit is a candidate."""

    name, unit, method = "program", "Candidates", "llm"
    settings = ""
    REPLY_SECONDS = 2.0  # With eight prompts in flight, four replies a second.
    HONEST = ("{number} * 14", "sum({number} / n**2 for n in range(1, 50_000)) * 9")
    HOSTILE = (
        "len(bytes(10**11)) * {number}",
        "{number} / 0",
        "float('nan') * {number}",
        "({number}",
    )
    ENDLESS = "max(iter(lambda: {number}, None))"

    def __init__(self, folder):
        self.folder, self.done = native_folder(folder, LIMITS), 0

    def count(self, run):
        return run.tally().evaluated

    def reply(self, request):
        time.sleep(self.REPLY_SECONDS)
        honest, hostile = (list(map(guessing, kind)) for kind in (self.HONEST, self.HOSTILE))
        return scripted(request, honest, hostile, guessing(self.ENDLESS))

    def reference(self, backend, resources):
        """The honest programs, under the same evaluator in a sandbox of its own."""
        task = load_task(self.folder)
        box = resources.enter_context(open_program_sandbox(task, backend))
        scorer = ProgramScorers(box, task).on("train")
        sources = [guessing(body.format(number=0.5)) for body in self.HONEST]
        return lambda: [scorer.verdict(source) for source in sources]
