"""Both ways to score a written program, for a problem that has no task folder."""

from evolver.scoring.graph_scorer import GraphScorer
from evolver.scoring.lifted_scorer import LiftedScorer, read_written
from evolver.scoring.python_scorer import PythonScorer, limits_for
from evolver.scoring.replay.checked import CheckedScorer
from sandbox.gate import admit


class Paths:
    def __init__(self, box, problem, data, **limits):
        self.problem = problem
        self.python = PythonScorer(box, problem, data, limits)
        checked = CheckedScorer(self.python, problem, data, None)
        graphs = GraphScorer(box, problem, data)
        self.lifted = LiftedScorer(checked, graphs, data, limits_for(box.limits, data, limits))

    def by_graph(self, source):
        """None where the graph leaves the verdict to Python."""
        return self.lifted.by_graph(written(source, self.problem))


def written(source, problem):
    provided = [helper.name for helper in problem.helpers]
    counts = {"inputs": len(problem.inputs), "outputs": len(problem.outputs)}
    return read_written(admit(source, **counts, provided=provided), problem)
