"""The manual's two recipes, made small, on a real Slurm."""

import os
import re
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from evolver.store.folder import RunFolder
from evolver.store.run import Run
from sandbox.backends.local import SCRATCH_PREFIX
from tests.support.leftovers import alive, eventually
from tests.support.runs import HANG_SECONDS, QUICK_TOML, write_task
from tests.support.slurm import private_slurm

pytestmark = pytest.mark.servers

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def slurm():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT))
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        with private_slurm() as cluster:
            yield cluster


@pytest.fixture(autouse=True)
def in_a_folder_with_a_task(tmp_path, monkeypatch):
    write_task(tmp_path / "toy")
    (tmp_path / "quick.toml").write_text(QUICK_TOML)
    monkeypatch.chdir(tmp_path)


def recipe(word, changes):
    blocks = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs/clusters.md").read_text(), re.DOTALL)
    (text,) = [block for block in blocks if word in block]
    for old, new in ({"kalman-general": "toy", "40G": "2G"} | changes).items():
        assert old in text
        text = text.replace(old, new)
    Path("recipe").write_text(text)
    return "recipe"


def jobqueue_recipe(budget):
    pytest.importorskip("dask_jobqueue")
    small = {"cores=16": "cores=1", "jobs=4": "jobs=2", "ib0": "lo", 'time="10h"': budget}
    return recipe(
        "SLURMCluster", small | {'"count": 96': '"count": 3', '"effort": 7': '"effort": 0.01'}
    )


def summary(folder):
    with Run(Path(folder)) as run:
        return run.summary()


def wait_for_progress(folder):
    database = RunFolder(Path(folder)).database
    eventually(lambda: database.exists() and summary(folder).iterations > 1, "the run advances")


def processes_in(folder):
    """Whatever the recipe started."""
    found = []
    for process in psutil.process_iter(["cwd"]):
        if process.info["cwd"] == str(folder) and process.pid != os.getpid():
            found += [process, *process.children(recursive=True)]
    assert any(SCRATCH_PREFIX in " ".join(one.cmdline()) for one in alive(found))
    return found


def test_a_search_runs_on_the_workers_of_slurm_jobs(slurm):
    script = jobqueue_recipe("max_iterations=5")
    with slurm.start(sys.executable, script, stdout=subprocess.PIPE, text=True) as process:
        printed = process.communicate(timeout=HANG_SECONDS)[0]
    assert process.returncode == 0
    assert summary("runs/cluster").best.source in printed
    assert "worker ready" in Path("runs/cluster/log.jsonl").read_text()
    eventually(lambda: not slurm.jobs(), "the jobs have ended")


def test_a_killed_coordinator_leaves_no_job_and_no_process(slurm, tmp_path):
    with slurm.start(sys.executable, jobqueue_recipe('time="10m"')) as process:
        try:
            wait_for_progress("runs/cluster")
            assert slurm.jobs()
            started = processes_in(tmp_path)
        finally:
            process.kill()
    eventually(lambda: not slurm.jobs() and not alive(started), "all has ended")


def test_a_batch_job_that_is_cancelled_writes_its_winner(slurm, tmp_path):
    script = recipe(
        "#SBATCH", {"task=16": "task=1", "--time 11h": "--time 10m --config quick.toml"}
    )
    job = slurm.ask("sbatch", "--parsable", script)
    wait_for_progress("runs/node")
    started = processes_in(tmp_path)
    slurm.ask("scancel", job)
    eventually(lambda: not slurm.jobs() and not alive(started), "all has ended")
    ended = summary("runs/node")
    assert (ended.state, ended.reason) == ("ended", "interrupted")
    assert ended.best.test_loss is not None
