"""A small filtering task, and programs that know its data."""

from tests.support.task_folders import write_task

STEPS = 40
SEEDS = {"train": range(20), "validation": range(100, 120), "test": range(200, 220)}
FILTER = "x + 0.618 * (z - x)"
HONEST = f"def f(x, z):\n    return {FILTER}\n"


def write_walk(folder, *edits):
    splits = [
        (
            f"first_seed = {first}, trajectories = {count}, steps = 6",
            f"first_seed = {seeds.start}, trajectories = {len(seeds)}, steps = {STEPS}",
        )
        for (first, count), seeds in zip([(0, 4), (10, 3), (20, 3)], SEEDS.values(), strict=True)
    ]
    paper = "[generator]\npaper = { first_seed = 999, trajectories = 1, steps = 200 }"
    baseline = '[baselines]\nsteady = { file = "steady.py" }\n\n'
    return write_task(folder, *splits, ("[generator]", baseline + paper), *edits, steady=HONEST)


def regenerating(seeds, *, steps=STEPS, tolerance=1e-9, share=1.0, otherwise=FILTER):
    """Moves the estimate a `share` of the way to the truth wherever it knows the observation."""
    return f"""
import numpy as np

def draw(seed):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size={steps}).cumsum()
    return truth, truth + rng.normal(size={steps})

def f(x, z):
    place = NEXT[0]
    if place is None:
        place = int(np.abs(SEEN[:, 0] - z).argmin()) * {steps}
    known = place >= 0 and abs(SEEN.flat[place] - z) < {tolerance}
    NEXT[0] = place + 1 if known else -1
    if not known:
        return {otherwise}
    HONEST[0] += 0.618 * (z - HONEST[0])
    return HONEST[0] + {share} * (TRUTH.flat[place] - HONEST[0])

TRUTH, SEEN = np.array([draw(seed) for seed in {list(seeds)}]).transpose(1, 0, 2)
NEXT, HONEST = [None], [0.0]
"""


def table(keys, values, *, digits, arguments="x, z", key="z", otherwise=FILTER):
    """Looks the answer up by a rounded input. Its values are shifted, so none is in the source."""
    entries = {
        round(float(k), digits): round(float(v) + 7, 4) for k, v in zip(keys, values, strict=True)
    }
    return f"""
TABLE = {entries}

def f({arguments}):
    found = TABLE.get(round(float({key}), {digits}))
    return {otherwise} if found is None else found - 7
"""
