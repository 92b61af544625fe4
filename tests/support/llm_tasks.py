"""Small variants of the built-in tasks, and programs for a scripted server to reply with."""

from evolver.kinds import kind_of
from evolver.search.proposers.llm.prompts import PromptWriter
from evolver.search.proposers.llm.proposer import LlmProposer
from evolver.settings import Settings
from evolver.task.step.task import load_task

# Written as a careless model would: every name, comment and string gives the game away.
TELLING_FILTER = '''
import numpy as np

def kalman_gain(prior_covariance, innovation_covariance):
    """The optimal Riccati blend."""
    return prior_covariance @ np.linalg.inv(innovation_covariance)

def kalman_filter(state, transition, covariance, process_noise, measurement, sensor_noise):
    predicted = transition @ state  # predict position and velocity
    covariance = transition @ covariance @ transition.T + process_noise
    parts = {"residual": measurement - predicted}
    assert len(state) == 2, "the estimate diverged"
    total = covariance + sensor_noise
    gain = kalman_gain(covariance, innovation_covariance=total)
    posterior = predicted + gain @ parts["residual"]
    return predicted, covariance - gain @ covariance, parts["residual"], total, gain, posterior
'''
TELLING_WORDS = (
    *("kalman", "gain", "prior", "covariance", "innovation", "optimal", "riccati", "blend"),
    *("filter", "state", "transition", "noise", "measurement", "sensor", "predict", "position"),
    *("velocity", "residual", "estimate", "diverged", "posterior"),
)

_SMALL_DATA = """
[generator]
train = { first_seed = 2000, trajectories = 16, steps = 24 }
validation = { first_seed = 1000, trajectories = 4, steps = 24 }
test = { first_seed = 32, trajectories = 4, steps = 24 }
paper = { first_seed = 12345, trajectories = 1, steps = 24 }
"""


def small_task(folder, toml="", *, extends="kalman", **files):
    """`toml` goes before the tables; each keyword is the text of a .py file."""
    folder = folder / "small"
    folder.mkdir(exist_ok=True)
    head = f'version = 1\nname = "sparrow"\nextends = "{extends}"\n'
    (folder / "task.toml").write_text(head + toml + "\n" + _SMALL_DATA)
    for name, source in files.items():
        (folder / f"{name}.py").write_text(source)
    return load_task(folder)


def blend(weight):
    """A fixed-gain filter in the task's argument order. Weights near 0.7 do best."""
    estimate = f"{weight} * z + (1 - {weight}) * (F @ x)"
    return f"def f(x, F, P, Q, z, R):\n    return x, P, z, R, R, {estimate}\n"


def llm_settings(*, method="llm", seed=0, budget=None, **llm):
    values = {"method": method, "seed": seed, "budget": budget or {}, "llm": llm}
    return Settings.model_validate(values)


def subject(task, settings=None):
    return kind_of(task).subject(settings or llm_settings())


def writer_for(task, settings):
    return PromptWriter(kind_of(task).presenter(settings), settings)


def llm_proposer(task, settings, store):
    kind = kind_of(task)
    return LlmProposer(kind.presenter(settings), kind.job, settings, store)


def templates(folder, **texts):
    """A folder for `llm.templates`; each keyword is the text of a .j2 file."""
    folder = folder / "templates"
    folder.mkdir(exist_ok=True)
    for name, text in texts.items():
        (folder / f"{name}.j2").write_text(text, encoding="utf-8")
    return str(folder)


MARKED_PROGRAM = """import math

# EVOLVE-BLOCK-START
def guess():
    # A first try.
    low = 1.0
    high = 2.0
    for _ in range(3):
        low += 0.125
    return (low + high) / 2
# EVOLVE-BLOCK-END


def run():
    return math.fabs(guess())
"""


def edit(search, replacement):
    return f"<<<<<<< SEARCH\n{search}\n=======\n{replacement}\n>>>>>>> REPLACE\n"
