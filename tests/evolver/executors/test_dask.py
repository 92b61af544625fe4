import contextlib
import json
import pickle
import shutil
import subprocess
import sys

import pytest

from evolver.errors import EvolverError, InputError
from evolver.executors.dask.executor import DaskExecutor
from evolver.kinds.step.job import SourceJob
from evolver.running.outage import wait_out
from evolver.running.sizing import sized
from evolver.settings import Settings
from evolver.task.step.task import load_task
from tests.support.chat_server import reserved_port
from tests.support.runs import (
    EXACT,
    HANG_SECONDS,
    QUICK_TOML,
    evolver,
    started,
    summary_of,
    wait_until,
    write_task,
)

pytest.importorskip("distributed")

from evolver.kinds.step.kind import StepAssignment
from tests.support.dask_cluster import DaskCluster
from tests.support.leftovers import eventually, local_processes

JOB = SourceJob(0, EXACT, (), "custom")


@pytest.fixture(scope="module")
def task(tmp_path_factory):
    folder = write_task(tmp_path_factory.mktemp("toy"))
    (folder / "quick.toml").write_text(QUICK_TOML)
    return folder


@pytest.fixture
def cluster(tmp_path):
    with DaskCluster(tmp_path) as dask:
        dask.scheduler = dask.start_scheduler()
        yield dask


def executor_for(task, address, **sandbox):
    """Its settings need no kernel, so workers are soon ready."""
    settings = Settings(
        method="custom", preset="paper", scheduler=address, sandbox={"backend": "local"} | sandbox
    )
    return contextlib.closing(DaskExecutor(StepAssignment.of(load_task(task), settings), settings))


def loss_from(executor):
    outcome = wait_out(
        lambda: executor.submit(JOB).result(), give_up=lambda: False, max_outage=HANG_SECONDS
    )
    return outcome.programs[0].loss


def ready_workers(out):
    log = out / "log.jsonl"
    return log.read_text().count('"worker ready"') if log.exists() else 0


@pytest.mark.slow
def test_workers_join_and_die_and_the_winner_is_that_of_one_machine(task, cluster, tmp_path):
    search = ["run", task, "--config", task / "quick.toml", "--sandbox", "local", "--workers", 1]
    out, first = tmp_path / "run", cluster.start_worker()
    with started(*search, "--scheduler", cluster.address, "--time", "1h", "--out", out) as run:
        wait_until(run, out, lambda summary: summary.iterations >= 2)
        shutil.rmtree(out / "task")  # No worker reads the coordinator's files.
        second = cluster.start_worker()
        both = wait_until(run, out, lambda _: ready_workers(out) == 2).iterations
        seen = wait_until(run, out, lambda summary: summary.iterations >= both + 3).iterations
        assert local_processes(first.pid)
        first.kill()
        wait_until(run, out, lambda summary: summary.iterations >= seen + 5)
        assert local_processes(second.pid)
    eventually(lambda: not local_processes(first.pid), "a killed worker's sandbox ends")
    eventually(lambda: not local_processes(second.pid), "a killed run's sandbox ends")
    assert second.poll() is None

    load_task(task).copy_to(out / "task")
    limit = ["--max-iterations", summary_of("status", out)["iterations"] + 3]
    spread = summary_of("resume", out, *limit)
    assert ready_workers(out) == 3
    eventually(lambda: not local_processes(second.pid), "an ended run's sandbox ends")
    alone = summary_of(*search, *limit, "--out", tmp_path / "alone")
    assert spread["best"] | {"file": ""} == alone["best"] | {"file": ""}
    assert spread["verdicts"] == alone["verdicts"]


@pytest.mark.slow
def test_a_restart_of_the_scheduler_is_waited_out(task, cluster):
    worker = cluster.start_worker()
    with executor_for(task, cluster.address) as executor:
        before = loss_from(executor)
        for process in (cluster.scheduler, worker):
            process.kill()
            process.wait()
        cluster.start_scheduler()
        cluster.start_worker()
        assert loss_from(executor) == before


@pytest.mark.slow
def test_a_worker_that_cannot_confine_is_named(task, cluster, tmp_path):
    cluster.start_worker(DOCKER_HOST=f"unix://{tmp_path}/absent.sock")
    with (
        executor_for(task, cluster.address, backend="docker") as executor,
        pytest.raises(EvolverError, match=r"127\.0\.0\.1.* cannot take part. No Docker engine"),
    ):
        executor.wait_for_workers(print)


def test_a_cluster_without_workers_is_not_waited_on_for_ever(task, cluster):
    with (
        executor_for(task, cluster.address, max_outage=0.2) as executor,
        pytest.raises(EvolverError, match=r"No worker .* Gave up"),
    ):
        executor.wait_for_workers(print)
    with pytest.raises(EvolverError, match=r"No worker .* Gave up"):
        sized(Settings(scheduler=cluster.address, sandbox={"max_outage": 0.2}), print)


def test_the_default_number_of_islands_follows_the_cluster(cluster):
    cluster.start_worker(threads=20)
    assert sized(Settings(scheduler=cluster.address), print).islands.count == 30


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_follows_dasks_own_settings(task, tmp_path, monkeypatch):
    import dask

    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test", "-days", "1"]
    subprocess.run(["openssl", *request, "-keyout", key, "-out", certificate], check=True)
    roles = {role: {"key": key, "cert": certificate} for role in ("scheduler", "worker", "client")}
    comm = {"require-encryption": True, "tls": {"ca-file": certificate, **roles}}
    (tmp_path / "tls.json").write_text(json.dumps({"distributed": {"comm": comm}}))
    monkeypatch.setenv("DASK_CONFIG", str(tmp_path / "tls.json"))
    with DaskCluster(tmp_path, "tls") as cluster:
        cluster.start_scheduler()
        cluster.start_worker()
        assert cluster.address.startswith("tls://")
        with pytest.raises(InputError, match="TLS settings"):
            executor_for(task, cluster.address)
        merged = dask.config.merge(dask.config.get("distributed.comm"), comm)
        with (
            dask.config.set({"distributed.comm": merged}),
            executor_for(task, cluster.address) as executor,
        ):
            assert loss_from(executor) < 0.02


def test_workers_are_sent_neither_test_data_nor_the_means_to_make_it(task):
    loaded = load_task(task)
    sent = pickle.dumps(StepAssignment.of(loaded, Settings()))
    assert loaded.dataset("validation").truth.tobytes() in sent
    assert loaded.dataset("test").truth[:1].tobytes() not in sent
    assert b"generate" not in sent
    assert str(task).encode() not in sent


@pytest.mark.slow
def test_an_unreachable_scheduler_gets_one_message_and_leaves_nothing(task, tmp_path):
    with reserved_port() as port:
        done = evolver("run", task, "--scheduler", f"127.0.0.1:{port}", "--out", tmp_path / "run")
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (2, "")
    assert f"Cannot reach a Dask scheduler at 127.0.0.1:{port}" in line
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("address", ["127.0.0.1", "http://127.0.0.1:1", "127.0.0.1:65536", " "])
def test_what_is_not_an_address_is_refused(task, address):
    with pytest.raises(InputError, match="not a scheduler's address"):
        executor_for(task, address)


def test_a_missing_extra_is_named(task, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with reserved_port() as port, pytest.raises(InputError, match=r"\.\[cluster\]"):
        executor_for(task, f"127.0.0.1:{port}")
