"""What a fresh, confined Python candidate costs, beside no isolation and a container each.

    python benchmarks/python_path.py [--repeats N]

The candidate is the textbook Kalman filter over one trajectory of 200 steps. Each figure is a
median. The bare loop and the sandbox take turns, so that both meet the same load.
"""

import argparse
import statistics
import sys
import time

import numpy as np

from sandbox import Limits, SandboxUnavailable
from sandbox.service import Service

STEPS = 200
MOST_TIMES_BARE = 3
LEAST_TIMES_FASTER_THAN_CONTAINER = 30

SOURCE = """
import numpy as np

def kalman(x, F, P, Q, z, R):
    x = F @ x
    P = F @ P @ F.T + Q
    y = z - x
    S = P + R
    K = P @ np.linalg.inv(S)
    x = x + K @ y
    P = P - K @ P
    return x, P
"""


def make_system():
    rng = np.random.default_rng(0)
    F, Q, R = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[0.25, 0.5], [0.5, 1.0]]), np.eye(2)
    state, truth = np.zeros(2), []
    for _ in range(STEPS):
        state = F @ state + rng.multivariate_normal(np.zeros(2), Q)
        truth.append(state)
    observations = truth + rng.normal(size=(STEPS, 2))
    return {"F": F, "Q": Q, "R": R, "truth": np.array(truth), "observations": observations}


def bare_loop(function, system):
    F, Q, R = system["F"], system["Q"], system["R"]
    x, P, estimates = np.zeros(2), np.eye(2), []
    for z in system["observations"]:
        x, P = function(x, F, P, Q, z, R)
        estimates.append(x)
    return float(np.square(estimates - system["truth"]).sum(axis=1).mean())


class Referee:
    """The same loop inside the sandbox, fed step by step as a task's referee feeds it."""

    def __init__(self, setup, launcher):
        self.system, self.launcher = setup, launcher

    def score(self, ticket):
        F, Q, R = (self.system[name][None] for name in "FQR")
        x, P, z = np.zeros((1, 2)), np.eye(2)[None], self.system["observations"][:, None]
        inputs, shapes = (x, F, P, Q, z[0], R), ((2,), (2, 2))
        estimates, _ = self.launcher.play(
            ticket,
            lambda candidate: candidate.recur(STEPS, inputs, shapes, {4: z[1:]}, {0: 0, 2: 1}),
        )
        errors = estimates[:, 0] - self.system["truth"]
        return {"loss": float(np.square(errors).sum(axis=1).mean())}


def median_ms(repeats, *jobs, burst=1):
    """Time each job `burst` times in a row, and go round `repeats` times."""
    times = [[] for _ in jobs]
    for _ in range(repeats):
        for job, taken in zip(jobs, times, strict=True):
            start = time.perf_counter()
            for _ in range(burst):
                job()
            taken.append((time.perf_counter() - start) * 1000 / burst)
    return [statistics.median(taken) for taken in times]


def main():
    # The workers import this file too, and have only what runs inside.
    from evolver.scoring.replay.literals import read_literals
    from sandbox import Sandbox
    from sandbox.prepare import prepare

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=20)
    repeats = parser.parse_args().repeats

    system, scope = make_system(), {}
    exec(SOURCE, scope)
    expected = bare_loop(scope["kalman"], system)
    service = Service("python_path:Referee", system)

    def gate():
        return prepare(SOURCE, inputs=6, outputs=2, limits=Limits())

    ticket = gate()

    def score(box):
        loss = box.call(service, "score", ticket, timeout=60)["loss"]
        if not np.isclose(loss, expected, rtol=1e-12):
            sys.exit(f"the sandbox scored {loss}, and the bare loop {expected}")

    def in_new_container():
        with Sandbox("docker", packages=["python_path"]) as box:
            score(box)

    print(f"{'gate, once for each new source':34}{median_ms(repeats, gate)[0]:8.2f} ms")
    (proof,) = median_ms(repeats, lambda: read_literals(ticket["source"]))
    print(f"{'proof that it cannot replay':34}{proof:8.2f} ms")
    met = True
    for backend in ("local", "docker"):
        try:
            box = Sandbox(backend, packages=["python_path"])
        except SandboxUnavailable as error:
            print(f"{backend}: not measured. {error}")
            continue
        with box:
            score(box)
            # Back to back, so that no candidate's fork or clean-up hides in an idle moment.
            bare, fresh = median_ms(
                repeats,
                lambda: bare_loop(scope["kalman"], system),
                lambda box=box: score(box),
                burst=10,
            )
        met &= fresh <= MOST_TIMES_BARE * bare
        print(f"{'bare loop, in process':34}{bare:8.2f} ms")
        print(
            f"{'fresh candidate, ' + backend:34}{fresh:8.2f} ms  "
            f"{fresh / bare:.2f} x bare (target: at most {MOST_TIMES_BARE})"
        )
        if backend == "docker":
            (container,) = median_ms(max(3, repeats // 4), in_new_container)
            met &= container >= LEAST_TIMES_FASTER_THAN_CONTAINER * fresh
            print(
                f"{'a container for each candidate':34}{container:8.2f} ms  {container / fresh:.0f}"
                f" x fresh (target: at least {LEAST_TIMES_FASTER_THAN_CONTAINER})"
            )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
