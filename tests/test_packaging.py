"""The wheel, built offline and installed outside the checkout with its base dependencies alone."""

import json
import os
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
import typer
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from evolver.cli.app import app
from tests.support.chat_server import reserved_port
from tests.support.runs import HANG_SECONDS, QUICK_TOML

CHECKOUT = Path(__file__).resolve().parent.parent


def call(*command, cwd, code=0):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=HANG_SECONDS
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done


def dependencies(distribution):
    """All that a plain `pip install` of it would bring, as installed here."""
    found = {}
    queue = [(distribution, "")]
    for needy, extra in queue:
        for requirement in map(Requirement, needy.requires or ()):
            if requirement.marker and not requirement.marker.evaluate({"extra": extra}):
                continue
            name = canonicalize_name(requirement.name)
            if name not in found:
                found[name] = metadata.distribution(name)
            needed = found[name]
            queue += [(needed, x) for x in ("", *requirement.extras) if (needed, x) not in queue]
    return found


def commands(group, path=()):
    yield path, group
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, (*path, name))


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, cwd=CHECKOUT)
    (built,) = folder.iterdir()
    return built


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    """The `bin` of a new environment. Links to this one's packages stand in for downloads."""
    home = tmp_path_factory.mktemp("environment")
    venv.create(home, symlinks=True)
    pip = (sys.executable, "-m", "pip", "--python", home / "bin" / "python")
    call(*pip, "install", "--no-index", "--no-deps", "--no-compile", wheel, cwd=home)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    (evolver,) = metadata.distributions(path=[str(site)])
    for needed in dependencies(evolver).values():
        for top in {file.parts[0] for file in needed.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(needed.locate_file(top))
    return home / "bin"


def test_the_wheel_has_two_packages_and_carries_their_data(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    tops = {name.split("/")[0] for name in names}
    assert {top for top in tops if not top.endswith(".dist-info")} == {"evolver", "sandbox"}
    assert names >= {
        "evolver/py.typed",
        "evolver/_data/prompts/blind.j2",
        "evolver/_data/tasks/kalman/task.toml",
        "sandbox/_data/containers/Dockerfile",
    }
    assert not [name for name in names if "__pycache__" in name]


@pytest.mark.slow
def test_the_base_install_has_no_torch_and_does_not_see_the_checkout(installed, tmp_path):
    names = ["evolver", "sandbox", "torch", "transformers", "distributed"]
    script = (
        "import importlib.util as u, json\n"
        f"print(json.dumps([getattr(u.find_spec(name), 'origin', None) for name in {names}]))"
    )
    origins = json.loads(call(installed / "python", "-c", script, cwd=tmp_path).stdout)
    assert all(Path(origin).is_relative_to(installed.parent) for origin in origins[:2])
    assert origins[2:] == [None, None, None]


@pytest.mark.slow
def test_the_installed_wheel_runs_a_search_and_reports_it(installed, backend, tmp_path):
    (tmp_path / "quick.toml").write_text(QUICK_TOML)
    options = ("--config", "quick.toml", "--max-iterations", "3", "--workers", "1", "--json")
    run = ("run", "kalman", "--sandbox", backend, "--out", "run", *options)
    summary = json.loads(call(installed / "evolver", *run, cwd=tmp_path).stdout)
    assert summary["sandbox"] == backend
    assert summary["evaluated"] > 1000
    assert summary["baselines"]["kalman"] == pytest.approx(0.995077, abs=1e-6)
    assert summary["best"]["test_loss"] < 1.1 * summary["baselines"]["observations"]
    call(installed / "evolver", "report", "run", cwd=tmp_path)
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert f"{summary['best']['test_loss']:.6f}" in page


@pytest.mark.slow
@pytest.mark.parametrize("extra", ["local", "cluster"])
def test_a_missing_extra_says_what_to_install(installed, tmp_path, extra):
    with reserved_port() as port:
        options = {
            "local": ("--method", "llm", "--model", f"hf:{tmp_path}"),
            "cluster": ("--scheduler", f"tcp://127.0.0.1:{port}"),
        }[extra]
        done = call(installed / "evolver", "run", "kalman", *options, cwd=tmp_path, code=2)
    assert f"pip install '.[{extra}]'" in done.stderr
    assert not list(tmp_path.iterdir())


def test_the_help_of_every_command_has_an_example():
    found = dict(commands(typer.main.get_command(app)))
    assert {("report",), ("task", "new")} <= found.keys()
    for path, command in found.items():
        text = " ".join(command.get_help(typer.Context(command)).split())
        _, marked, examples = text.partition("Example")
        assert marked, path
        assert " ".join(["evolver", *path]) in examples, path


@pytest.mark.slow
def test_help_imports_nothing_heavy(installed, tmp_path):
    done = call(installed / "python", "-X", "importtime", "-m", "evolver", "--help", cwd=tmp_path)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "pydantic", "libcst", "docker", "matplotlib"}
