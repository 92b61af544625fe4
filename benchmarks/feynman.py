"""Equations of physics, found from tables by evolver and by Operon.

    python benchmarks/feynman.py                  # is the equation found exactly?
    python benchmarks/feynman.py --noise 0.01     # is the winner as short as the truth?

evolver is used as a newcomer would: a CSV file, `task new`, `run`. Operon (`pip install pyoperon`,
which evolver does not need) gets the same training rows, cores and seconds. Both are scored on the
task's test rows, and an equation is solved if the error there is under 1e-10 of the variance.
"""

import argparse
import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from feynman_equations import EQUATIONS, HELD_OUT, TUNED, Equation

from evolver.graph.lift import lift_candidate
from evolver.settings.model import cores
from evolver.task.step.task import Task, load_task

SOLVED = 1e-10
HALVES = {"tuned": TUNED, "held-out": HELD_OUT, "both": EQUATIONS}


@dataclass(frozen=True)
class Result:
    """Errors are shares of the test rows' variance. `wall` has all of `evolver run`."""

    equation: str
    half: str
    seed: int
    error: float
    size: int
    true_size: int
    searched: float
    wall: float
    winner: str
    operon_error: float | None


def evolver(*arguments: object) -> dict:
    command = [sys.executable, "-m", "evolver", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def write_table(path: Path, equation: Equation, seed: int, options: argparse.Namespace) -> None:
    rng = np.random.default_rng([seed, EQUATIONS.index(equation)])
    columns = {
        n: rng.uniform(*equation.ranges.get(n, (1, 5)), options.rows) for n in equation.names
    }
    y = eval(equation.formula, vars(np) | columns)
    level = np.abs(y) if options.relative else np.sqrt(np.mean(y**2))
    columns["y"] = y + options.noise * level * rng.normal(size=len(y))
    table = np.column_stack([*columns.values()])
    np.savetxt(path, table, "%.17g", ",", header=",".join(columns), comments="")


def size(source: str, task: Task) -> int:
    return lift_candidate(source, task.problem).size


def true_source(equation: Equation) -> str:
    functions = "from numpy import arcsin, cos, exp, log, pi, sin, sqrt, tanh"
    return f"{functions}\n\ndef f({', '.join(equation.names)}):\n    return {equation.formula}\n"


def operon_error(task: Task, seed: int, seconds: float, workers: int) -> float:
    """The test error of the model on Operon's front that does best on validation."""
    from pyoperon.sklearn import SymbolicRegressor

    def table(split: str) -> tuple[np.ndarray, np.ndarray]:
        data = task.dataset(split)
        return np.asfortranarray(
            np.column_stack([data.steps[n] for n in task.problem.inputs])
        ), data.truth

    regressor = SymbolicRegressor(
        allowed_symbols="add,sub,mul,div,constant,variable,square,sqrt,exp,log,sin,cos,tanh,asin,atan",
        objectives=["r2", "length"],
        optimizer="lm",
        optimizer_iterations=5,
        max_length=40,
        generations=10**6,
        max_evaluations=10**12,
        max_time=math.ceil(seconds),
        epsilon=1e-13,
        n_threads=workers,
        random_state=seed,
    )
    regressor.fit(*table("train"))

    def error(tree: object, split: str) -> float:
        inputs, truth = table(split)
        misses = regressor.evaluate_model(tree, inputs).astype(float) - truth
        return float(np.nan_to_num(np.mean(misses**2) / truth.var(), nan=np.inf))

    trees = [model["tree"] for model in regressor.pareto_front_]
    return error(min(trees, key=lambda tree: error(tree, "validation")), "test")


def measure(equation: Equation, seed: int, options: argparse.Namespace, home: Path) -> Result:
    write_table(home / "table.csv", equation, seed, options)
    columns = "--inputs", ",".join(equation.names), "--target", "y"
    evolver("task", "new", home / "task", "--from-csv", home / "table.csv", *columns)
    began = time.monotonic()
    summary = evolver(
        *("run", home / "task", "--out", home / "run", "--time", f"{options.seconds}s"),
        *("--seed", seed, "--workers", options.workers, "--sandbox", options.sandbox),
    )
    wall, task, best = time.monotonic() - began, load_task(home / "task"), summary["best"]
    loss, source = best["test_loss"], (home / "run" / "best.py").read_text()
    # evolver finishes the iteration under way, and Operon gets that time too.
    seconds = max(options.seconds, summary["seconds"])
    return Result(
        equation=equation.name,
        half="tuned" if equation in TUNED else "held-out",
        seed=seed,
        error=np.inf if loss is None else loss / task.dataset("test").truth.var(),
        size=size(source, task),
        true_size=size(true_source(equation), task),
        searched=summary["seconds"],
        wall=wall,
        winner=" ".join(source.rpartition("):\n")[2].split()).removesuffix(" return y"),
        operon_error=None
        if options.no_operon
        else operon_error(task, seed, seconds, options.workers),
    )


def show(one: Result) -> None:
    operon = "-" if one.operon_error is None else f"{one.operon_error:.1e}"
    print(
        f"{one.equation:24}{one.half:9}{one.seed:4}{one.error:9.1e}{operon:>9}{one.size:5}"
        f"{one.true_size:6}{one.searched:7.1f}{one.wall:6.1f}  {one.winner[:90]}",
        flush=True,
    )


def summarise(label: str, results: list[Result], options: argparse.Namespace) -> None:
    extra = statistics.median(one.size - one.true_size for one in results)
    parts = [f"median size over the truth's {extra:+g}"]
    errors = {"evolver": [one.error for one in results]}
    if not options.no_operon:
        errors["Operon"] = [one.operon_error for one in results]
    for name, own in errors.items():
        solved = sum(error < SOLVED for error in own)
        exact = f"{name} solved {solved} of {len(own)} ({solved / len(own):.0%})"
        parts.append(
            f"{name}'s median error {statistics.median(own):.2e}" if options.noise else exact
        )
    print(f"{label}: {', '.join(parts)}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--half", choices=HALVES, default="both")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of equations' names")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--noise", type=float, default=0, help="as a share of the target's RMS")
    parser.add_argument("--relative", action="store_true", help="as a share of each value instead")
    parser.add_argument("--workers", type=int, default=cores())
    parser.add_argument("--sandbox", default="auto")
    parser.add_argument("--no-operon", action="store_true")
    parser.add_argument("--out", type=Path, help="a JSON file for every result")
    options = parser.parse_args()
    chosen = [one for one in HALVES[options.half] if any(part in one.name for part in options.only)]
    print(f"{'equation':24}{'half':9}seed  evolver   Operon size truth search  wall  winner")
    results = []
    for seed in options.seeds:
        for equation in chosen:
            with tempfile.TemporaryDirectory() as home:
                results.append(measure(equation, seed, options, Path(home)))
            show(results[-1])
    groups = {f"{half} half": [one for one in results if one.half == half] for half in HALVES}
    groups |= {
        f"seed {seed}": [one for one in results if one.seed == seed] for seed in options.seeds
    }
    for label, own in (groups | {"all": results}).items():
        if own:
            summarise(label, own, options)
    if options.out:
        options.out.write_text(json.dumps([asdict(one) for one in results], indent=1))


if __name__ == "__main__":
    main()
