"""A process that owns a sandbox, for tests that run it as another user, or signal it.

It reads one JSON request a line, makes the call, and prints the reply.
"""

import json
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import numpy as np

from sandbox import Limits, Sandbox, Status, Verdict
from sandbox.backends.ownership import own_name
from sandbox.gate import Rejection
from sandbox.prepare import prepare
from sandbox.service import Service


def series():
    """Three steps of two trajectories. Only this process and the referee ever hold them."""
    truth = np.random.default_rng(7).normal(size=(3, 2, 3))
    return {"truth": truth, "observations": truth + 0.5}


def score(box, referee, source, unrestricted, limits):
    try:
        ticket = prepare(
            source, inputs=1, outputs=1, limits=Limits(**limits), unrestricted=unrestricted
        )
    except Rejection as rejection:
        return asdict(Verdict(Status.REJECTED, detail=str(rejection)))
    return box.call(referee, "score", {"ticket": ticket}, timeout=90)


def main(backend):
    signal.signal(signal.SIGINT, lambda *_: None)
    # Opened by a thread that then ends: workers must be tied to the process, not to a thread.
    with ThreadPoolExecutor(1) as thread:
        box = thread.submit(Sandbox, backend, packages=["box_services"]).result()
    referee, tools = Service("box_services:SeriesReferee", series()), Service("box_services:Tools")
    with box:
        print(json.dumps(own_name()), flush=True)
        for request in map(json.loads, sys.stdin):
            if "source" in request:
                reply = score(box, referee, **request)
            else:
                reply = box.call(tools, request["method"], {}, timeout=90)
            print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
