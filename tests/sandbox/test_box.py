import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sandbox import Limits, Sandbox, SandboxUnavailable, Status, Verdict
from sandbox.backends import base
from sandbox.errors import ServiceError
from sandbox.service import Service
from sandbox.worker.server import KEPT_SERVICES
from tests.support.boxes import HANG_SECONDS, ask, open_box

ROOT = Path(__file__).parents[2]
DOUBLE = "def double(x):\n    return 2 * x"


@pytest.fixture(scope="module")
def box(backend):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENAI_API_KEY", "secret")
        with open_box(backend, limits=Limits(wall_seconds=60)) as opened:
            yield opened


@pytest.fixture
def no_engine(monkeypatch, tmp_path):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/none")


@pytest.mark.slow
def test_the_example_in_the_readme_prints_what_it_says(no_engine):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    (example,) = [block for block in blocks if "from sandbox import" in block]
    assert len(example.splitlines()) <= 10
    printed = subprocess.check_output([sys.executable, "-c", example], text=True, cwd=ROOT)
    assert printed.splitlines() == re.findall(r"print\(.*\)  # (.*)", example) != []


@pytest.mark.slow
@pytest.mark.parametrize(("metric", "error"), [("squared", np.square), ("absolute", np.abs)])
def test_the_loss_is_the_mean_over_cases_of_the_summed_error(box, metric, error):
    x, truth = np.random.default_rng(0).normal(size=(2, 3000, 40))  # more than one batch
    losses = error(2 * x - truth).sum(axis=1)
    stderr = losses.std(ddof=1) / np.sqrt(len(x))
    verdict = box.score(DOUBLE, [x], truth, metric=metric)
    assert verdict == Verdict(Status.OK, pytest.approx(losses.mean()), pytest.approx(stderr))


def test_one_case_has_no_standard_error(box):
    assert box.score(DOUBLE, [[1]], [3]) == Verdict(Status.OK, 1.0)


def test_a_loss_that_overflows_is_invalid(box):
    assert box.score(DOUBLE, [[1e200]], [0]) == Verdict(Status.INVALID, detail="the loss overflows")


def test_a_rejection_names_the_line(box):
    verdict = box.score("def f(x):\n    import os\n    return x", [[1]], [1])
    assert verdict.status == Status.REJECTED and verdict.detail.startswith("line 2")


def test_randomness_follows_the_seed(box):
    source = "def f(x):\n    return np.random.normal()"
    first, again, other = (box.score(source, [[0]], [0], seed=seed).loss for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("inputs", "truth", "message"),
    [
        (np.ones((2, 2)), [1, 1], "one array for each argument"),
        ([], [1], "one array for each argument"),
        ([[1, 2]], [1], "has 2 cases, truth has 1"),
        ([["a"]], [1], "real numbers"),
        ([1.0], [1], "one row for each case"),
        ([[1]], [np.nan], "finite"),
        ([[]], [], "at least one"),
    ],
)
def test_bad_data_is_the_callers_error_and_no_verdict(box, inputs, truth, message):
    with pytest.raises(ValueError, match=message):
        box.score(DOUBLE, inputs, truth)


@pytest.mark.parametrize(
    "option",
    [
        {"backend": "none"},
        {"workers": 0},
        {"image": "x"},
        {"worker_memory_mb": 1},
        {"patience": -1},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        Sandbox(**option)


@pytest.mark.parametrize("value", [0, -1, float("nan"), float("inf"), True, "5", None])
def test_a_limit_cannot_be_switched_off(value):
    with pytest.raises(ValueError, match="cpu_seconds"):
        Limits(cpu_seconds=value)


def test_a_large_message_goes_there_and_back(box):
    array = np.random.default_rng(0).normal(size=(1500, 1000))
    reply = ask(box, "echo", nested=[{"array": array, "bytes": b"\0\1"}])["nested"][0]
    assert np.array_equal(reply["array"], array) and reply["bytes"] == b"\0\1"


def test_a_worker_has_none_of_the_hosts_environment(box):
    assert "OPENAI_API_KEY" not in ask(box, "about")["environment"]


def test_what_a_service_prints_stays_out_of_the_stream(box):
    assert [ask(box, "chatter", bytes=2_000_000) for _ in range(2)] == [{}, {}]


def test_an_exception_in_a_service_is_reported_and_not_retried(box):
    before = ask(box, "about")["name"]
    with pytest.raises(ServiceError, match="KeyError: 'no such thing'"):
        ask(box, "fail")
    with pytest.raises(ServiceError, match="No module named 'absent'"):
        box.call(Service("absent:Class"), "method", {}, timeout=HANG_SECONDS)
    with pytest.raises(ServiceError, match="raise worker_memory_mb"):
        ask(box, "grow", mb=3000)
    assert ask(box, "about")["name"] == before


def test_services_are_kept_by_content_and_only_a_few(box):
    def built(number):
        service = Service("box_services:Tools", {"number": np.array(number)})
        return box.call(service, "about", {}, timeout=HANG_SECONDS)["name"]

    first = built(0)
    assert built(0) == first
    assert len({first, *map(built, range(1, KEPT_SERVICES + 1))}) == KEPT_SERVICES + 1
    assert built(0) != first


def test_data_too_large_for_a_worker_is_refused_with_the_remedy():
    service = Service("box_services:Tools", {"data": np.zeros(250 << 20, np.uint8)})
    with open_box("local", worker_memory_mb=256) as box, pytest.raises(ServiceError, match="Raise"):
        box.call(service, "about", {}, timeout=HANG_SECONDS)


@pytest.mark.slow
def test_numba_compiles_inside(backend):
    with open_box(backend, packages=["numba", "llvmlite"]) as box:
        assert ask(box, "compile", x=np.arange(4.0)) == {"value": 12}


def test_the_description_is_json_and_names_the_layers(box):
    description = json.loads(json.dumps(box.describe(), allow_nan=False))
    assert ("container" in description["layers"]) == (box.backend == "docker")
    assert description["numpy"] == np.__version__


@pytest.mark.docker
def test_auto_prefers_docker():
    with open_box("auto") as box:
        assert (box.backend, box.fallback_reason) == ("docker", None)


def test_auto_falls_back_and_says_why(no_engine, capfd):
    with Sandbox() as box:
        assert box.backend == "local" and "No Docker engine answers" in box.fallback_reason
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    "options",
    [{"backend": "docker"}, {"runtime": "runsc"}, {"backend": "local", "runtime": "runsc"}],
)
def test_whoever_asks_for_a_container_never_gets_less(no_engine, options):
    with pytest.raises(SandboxUnavailable, match=r"[Dd]ocker"):
        Sandbox(**options)


def test_nothing_runs_where_the_filter_does_not_hold(no_engine, monkeypatch):
    idle = "import sandbox.worker.confinement as c; c.SyscallFilter.install = lambda self: None; "
    monkeypatch.setattr(base, "ENTRY", idle + base.ENTRY)
    with pytest.raises(
        SandboxUnavailable, match=r"No Docker engine.*not enforce seccomp.*libseccomp"
    ):
        Sandbox()


def test_a_missing_package_is_named():
    with pytest.raises(SandboxUnavailable, match="'absent'"):
        Sandbox("local", packages=["absent"])
