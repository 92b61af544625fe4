import re
import subprocess
import sys
from pathlib import Path

import pytest

import evolver
from tests.support.runs import HANG_SECONDS

MANUAL = (Path(__file__).parents[2] / "docs" / "api.md").read_text()


@pytest.mark.slow
def test_the_manuals_examples_run_in_order(tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/absent.sock")
    script = "\n".join(re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL))
    options = {"capture_output": True, "text": True, "timeout": HANG_SECONDS, "cwd": tmp_path}
    done = subprocess.run([sys.executable, "-c", script], **options)
    assert done.returncode == 0, done.stderr
    assert "def " in done.stdout
    assert len(list(tmp_path.glob("runs/*/best.py"))) == 2


@pytest.mark.parametrize("name", evolver.__all__)
def test_every_public_name_exists_and_is_in_the_manual(name):
    assert getattr(evolver, name).__name__ == name
    assert re.search(rf"`{name}\b", MANUAL)


def test_an_unknown_split_is_refused():
    with pytest.raises(evolver.InputError, match="Did you mean 'train'"):
        evolver.evaluate("kalman", "", split="training")
