"""Trusted services that the sandbox's tests run inside workers."""

import ctypes
import os
import select
import signal
import tempfile
import time
import uuid
from dataclasses import asdict
from pathlib import Path

import numpy as np

from sandbox.verdict import CandidateFailure, Status, Verdict

PR_SET_NAME = 15


class Tools:
    def __init__(self, setup, launcher):
        self.setup = setup
        self.launcher = launcher
        self.name = uuid.uuid4().hex
        self.hoard = []

    def echo(self, message):
        return message

    def about(self, message):
        return {
            "name": self.name,
            "pid": os.getpid(),
            "zygote": os.getppid(),
            "scratch": tempfile.gettempdir(),
            "environment": dict(os.environ),
            "descriptors": len(list(Path("/proc/self/fd").iterdir())),
            "cores": len(os.sched_getaffinity(0)),
            "setup": self.setup,
        }

    def chatter(self, message):
        print("x" * message["bytes"])
        return {}

    def fail(self, message):
        raise KeyError("no such thing")

    def die(self, message):
        os.kill(os.getpid(), signal.SIGKILL)

    def sleep(self, message):
        time.sleep(message["seconds"])
        return {"name": self.name}

    def block_in_c(self, message):
        """Like a compiled kernel: Python gets no turn, and the lock is not let go."""
        ctypes.PyDLL(None).prctl(PR_SET_NAME, b"blocked")
        ctypes.PyDLL(None).sleep(600)

    def grow(self, message):
        self.hoard.append(np.ones(message["mb"] << 20, np.uint8))
        return {"name": self.name}

    def compile(self, message):
        import numba

        return {"value": numba.njit(lambda x: x.sum() * 2)(message["x"])}

    def steps(self, message):
        """Every step's outputs, or the verdict that ended them."""
        outputs = []
        try:
            with self.launcher.start(message["ticket"]) as candidate:
                for step in message["steps"]:
                    time.sleep(message.get("think", 0))
                    shapes = [None if s is None else tuple(s) for s in step["shapes"]]
                    outputs.append(candidate.step(step["inputs"], shapes))
        except CandidateFailure as failure:
            return asdict(failure.verdict)
        return {"status": "ok", "outputs": outputs}

    def recur(self, message):
        steps, inputs, shapes = message["steps"], message["inputs"], message["shapes"]
        series, feedback = dict(message["series"]), dict(message["feedback"])
        try:
            with self.launcher.start(message["ticket"]) as candidate:
                outputs = candidate.recur(steps, inputs, shapes, series, feedback)
        except CandidateFailure as failure:
            return asdict(failure.verdict)
        return {"status": "ok", "outputs": outputs}

    def outlast(self, message):
        """Stay busy elsewhere until the candidate's process has died, and only then ask it."""
        try:
            with self.launcher.start(message["ticket"]) as candidate:
                select.select([candidate._process.replies], [], [])
                candidate.step([np.ones(1)], [()])
        except CandidateFailure as failure:
            return asdict(failure.verdict)

    def step_after_failure(self, message):
        statuses = []
        with self.launcher.start(message["ticket"]) as candidate:
            for value in (0.0, 1.0):
                try:
                    candidate.step([np.array([value])], [()])
                except CandidateFailure as failure:
                    statuses.append(failure.verdict.status)
        return {"statuses": statuses}


class SeriesReferee:
    """Feeds observations one step at a time, and keeps the truth and the future to itself."""

    def __init__(self, setup, launcher):
        self.observations = setup["observations"]
        self.truth = setup["truth"]
        self.launcher = launcher

    def score(self, message):
        seen, shapes = self.observations, [self.truth.shape[2:]]
        try:
            with self.launcher.start(message["ticket"]) as candidate:
                (answers,) = candidate.recur(len(seen), [seen[0]], shapes, {0: seen[1:]}, {})
        except CandidateFailure as failure:
            return asdict(failure.verdict)
        return asdict(Verdict(Status.OK, float(np.square(answers - self.truth).mean())))
