"""Looks for a program on which a lifted graph and the Python path disagree.

python -m benchmarks.lifting_fuzz [--first SEED] [--programs N]
"""

import argparse
import math
import sys

from evolver.scoring.scorers import open_sandbox
from tests.support.lifted import Paths
from tests.support.sloppy_programs import DATA, PROBLEM, sloppy_program


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--programs", type=int, default=2000)
    options = parser.parse_args()
    compared = disagreements = 0
    with open_sandbox("auto") as box:
        paths = Paths(box, PROBLEM, DATA)
        for seed in range(options.first, options.first + options.programs):
            source = sloppy_program(seed)
            if score := paths.by_graph(source):
                compared += 1
                expected = paths.python.score(source)
                if not math.isclose(score.loss, expected.loss, rel_tol=1e-7):
                    disagreements += 1
                    body = source.partition("def f")[2].rpartition("return")[0]
                    print(f"seed {seed}: {score.loss} against {expected.verdict}\ndef f{body}")
    print(f"{compared} programs were scored by their graphs, with {disagreements} disagreements")
    return int(disagreements > 0)


if __name__ == "__main__":
    sys.exit(main())
