"""Time the gate on honest programs, then fuzz it: python -m benchmarks.gate_fuzz --seconds 60"""

import argparse
import itertools
import statistics
import sys
import time

from sandbox.gate import admit
from tests.support.gate_fuzzer import check, mutant
from tests.support.honest_programs import HONEST_PROGRAMS


def admission_ms(source: str) -> float:
    start = time.process_time()
    admit(source, inputs=6, outputs=6)
    return 1000 * (time.process_time() - start)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="how long to fuzz")
    parser.add_argument("--first-seed", type=int, default=10_000, help="the tests use lower seeds")
    arguments = parser.parse_args()

    times = [admission_ms(source) for source in HONEST_PROGRAMS.values()]
    print(f"{len(times)} honest programs: median {statistics.median(times):.1f} ms of CPU each")

    outcomes = {"admitted": 0, "rejected": 0, "faults": 0}
    slowest, deadline = 0.0, time.monotonic() + arguments.seconds
    for seed in itertools.count(arguments.first_seed):
        if time.monotonic() > deadline:
            break
        source, start = mutant(seed), time.process_time()
        try:
            outcomes["admitted" if check(source) else "rejected"] += 1
        except Exception as error:
            outcomes["faults"] += 1
            print(f"seed {seed}: {error!r}", file=sys.stderr)
        slowest = max(slowest, time.process_time() - start)
    counts = ", ".join(f"{count} {name}" for name, count in outcomes.items())
    print(f"mutants: {counts}; slowest {1000 * slowest:.0f} ms of CPU")
    return 1 if outcomes["faults"] else 0


if __name__ == "__main__":
    sys.exit(main())
