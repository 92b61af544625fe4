"""The kernel, in its own units and origins, against the Python path in the user's."""

from dataclasses import replace

import numpy as np
import pytest

import evolver
from evolver.graph.lift import lift_candidate
from evolver.graph.render.printing import to_source
from evolver.scoring.frame import Frame
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.task.step.task import load_task
from tests.support.random_graphs import is_well_behaved, random_graph, random_inputs, run_graph
from tests.support.sensor_logs import log_task

MEASURES = [(1.0, 0.0), (1e20, 0.0), (1e-25, 0.0), (1.0, 6e6)]


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as box:
        yield box


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"scale": 1e20, "time": "t", "misses": 0.2},
        {"scale": 1e-25, "metric": "huber", "truth": None, "time": "t", "misses": 0.2},
        {"scale": 0.2, "offset": 6e6, "metric": "absolute"},
        {"offset": 6e6, "truth": ("tx",), "time": "t"},
    ],
    ids=["large", "tiny predictions", "far", "far and indirect"],
)
def test_the_kernels_loss_is_pythons(box, tmp_path, options):
    task = log_task(tmp_path, tracks=10, **options)
    scorers = Scorers(box, task)
    scorers.compile()
    source = task.seeds["kalman"]
    (found,) = scorers.kernel.assess([lift_candidate(source, task.problem)])
    for text in (source, to_source(found.graph)):
        loss = scorers.on("validation").score(text).loss
        assert found.validation == pytest.approx(loss, rel=2e-3, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("error_units", ["", "error_units = [0.5, 30.0]\n"])
def test_every_path_wraps_and_scales_a_miss_alike(box, tmp_path, error_units):
    manifest = log_task(tmp_path, tracks=10, scale=50, metric="huber").folder / "task.toml"
    text = manifest.read_text().replace("[shapes]", f"{error_units}[shapes]")
    manifest.write_text(f'{text}degrees = ["ty"]\n')
    task = load_task(manifest)
    scorers = Scorers(box, task)
    scorers.compile()
    # It lags by over half a turn, and its best gain lags by none.
    source = "def f(x, v, z):\n    return x + 0.04 * (z - x), v\n"
    graph, python = lift_candidate(source, task.problem), scorers.on("train")
    loss = python.score(source).loss
    unwrapped = scorers.on("train", replace(task.problem, periods=())).score(source).loss
    assert loss < 0.9999 * unwrapped
    assert scorers.graphs("train").score([graph])[0].loss == pytest.approx(loss)
    assert scorers.kernel.assess([graph])[0].loss == pytest.approx(loss, rel=1e-4)
    near = lift_candidate(source.replace("0.04", "0.6"), task.problem)
    best = min(python.score(source.replace("0.04", f"{g}")).loss for g in np.arange(0.7, 1.1, 0.05))
    fits = scorers.graphs("train").fit(near), scorers.kernel.assess([near], fit=True)[0]
    assert all(python.score(to_source(one.graph)).loss <= 1.001 * best for one in fits)


def test_no_bred_filter_depends_on_the_origin(tmp_path):
    problem = log_task(tmp_path, tracks=5).problem
    frame, tried = Frame(problem), 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        shapes = frame.problem
        graph = frame.outward(
            random_graph(rng, inputs=shapes.input_shapes, outputs=shapes.output_shapes)
        )
        x, v, z = random_inputs(rng, problem.input_shapes)
        if is_well_behaved(graph, [x, v, z]):
            here, there = run_graph(graph, [x, v, z]), run_graph(graph, [x + 64, v, z + 64])
            assert np.allclose(here, [there[0] - 64, there[1]], atol=1e-6), seed
            tried += 1
    assert tried > 40


@pytest.mark.slow
def test_units_and_origins_do_not_change_what_a_search_finds(tmp_path):
    """Within the noise of a short search, and with a target that nothing can meet."""
    config = {"islands": {"count": 2}, "cgp": {"effort": 0.2}}
    losses = []
    for index, (scale, offset) in enumerate(MEASURES):
        task = log_task(tmp_path / str(index), scale=scale, offset=offset)
        options = {"max_iterations": 3, "target": 1e-60, "sandbox": "local", "workers": 1}
        summary = evolver.run(task, out=tmp_path / f"run{index}", config=config, **options)
        assert summary.reason == "max_iterations"
        assert summary.verdicts["invalid"] < summary.evaluated / 2
        losses.append(summary.best.test_loss / scale**2)
    assert losses == pytest.approx([losses[0]] * len(losses), rel=0.05)
