from dataclasses import replace

import numpy as np
import pytest

from evolver.confined.messages import Growth
from evolver.core.dataset import Dataset
from evolver.scoring.formula_searcher import FormulaSearcher, FormulaTable, columns_of
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.search.islands import Island
from evolver.search.proposers.formulas import FormulaProposer
from evolver.search.protocol import BreedingTurn
from evolver.settings import Settings
from evolver.task.scaffold.folders import regression_from_csv
from evolver.task.scaffold.regression import regression_spec
from evolver.task.step.task import load_task
from tests.support.tables import write_table

TASK = load_task("formula")


def test_only_a_plain_regression_with_sums_and_products_has_columns():
    assert columns_of(TASK.problem) == [(0, None), (1, None), (2, None)]
    assert not columns_of(replace(TASK.problem, operations=("add", "multiply")))
    assert not columns_of(replace(TASK.problem, state={"mass": np.zeros(())}))
    assert not columns_of(load_task("bin-packing").problem)


@pytest.mark.parametrize(
    ("digits", "low", "high"), [(17, 1e-14, 1e-13), (9, 1e-9, 1e-8), (6, 1e-7, 3e-6), (3, 0, 1e-13)]
)
def test_rounding_error_follows_the_digits_of_the_data(digits, low, high):
    drawn = np.random.default_rng(0).uniform(1, 5, (4, 50))
    *inputs, truth = np.char.mod(f"%.{digits}g", drawn).astype(float)
    steps = dict(zip(TASK.problem.inputs, inputs, strict=True))
    table = FormulaTable(
        TASK.problem, Dataset(np.ones(50, np.int64), steps, {}, truth, np.ones(50))
    )
    assert low < table.resolution() < high


def test_the_sandbox_finds_the_built_in_formula_and_reports_its_true_losses(backend):
    with open_sandbox(backend) as box:
        scorers = Scorers(box, TASK)
        searcher = FormulaSearcher(box, TASK.problem, *map(TASK.dataset, ("train", "validation")))
        best = searcher.grow([], Growth(0, 1e5, 240, 0.02, 30, 1000.0)).survivors[0]
        (score,) = scorers.graphs("validation").score([best.graph])
        assert (best.graph.size, best.validation) == (5, pytest.approx(score.loss))
        assert best.validation < 0.32

        proposer = FormulaProposer(TASK, Settings(cgp={"effort": 0.2}))
        (job,) = proposer.ask(BreedingTurn(0), Island(0, 10))
        assert min(one.validation for one in job.run(scorers).programs) < 0.32


@pytest.mark.parametrize(("rows", "may_end"), [(20, False), (100, True)])
def test_a_few_validation_rows_cannot_end_a_search(tmp_path, rows, may_end):
    a = np.arange(1, rows + 1)
    table = write_table(tmp_path / "table.csv", {"a": a, "y": 2 * a})
    regression_from_csv(tmp_path / "task", regression_spec(table, ["a"], "y"))
    proposer = FormulaProposer(load_task(tmp_path / "task"), Settings())
    assert (proposer.perfect_loss is not None) == may_end


def first_job(**cgp):
    settings = Settings(cgp={"effort": 0.2, **cgp})
    return FormulaProposer(TASK, settings).ask(BreedingTurn(0), Island(0, 10))[0]


@pytest.mark.slow
@pytest.mark.parametrize("cgp", [{"nodes": 1}, {"nodes": 3}, {"parsimony": 1.0}], ids=str)
def test_fewer_nodes_or_more_parsimony_give_smaller_formulas(cgp):
    with open_sandbox("local") as box:
        usual, smaller = (
            max(len(one.graph.nodes) for one in job.run(Scorers(box, TASK)).programs)
            for job in (first_job(), first_job(**cgp))
        )
    assert smaller <= cgp.get("nodes", smaller) < usual


def test_parsimony_is_the_lowest_price_and_its_default_is_below_that_of_luck():
    assert first_job(parsimony=0.2).growth.price == 0.2
    assert first_job() == first_job(parsimony=0.0)
