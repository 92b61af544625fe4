"""Windows, and macOS without an engine, as far as Linux can imitate them."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
WORKING = [
    "--help",
    "run --help",
    "task list",
    "task new mine",
    "prompt kalman",
    "audit kalman",
    "status old",
    "export old --to c --out firmware",
]
CONFINING = [
    "doctor",
    "run kalman",
    "resume old --time 1s",
    "eval old/task old/best.py",
    "task check old/task",
    "apply old old/task/data.csv --out estimates.csv",
]


@pytest.mark.slow
@pytest.mark.parametrize(("platform", "remedy"), [("win32", "WSL"), ("darwin", "Docker engine")])
def test_a_command_works_or_says_what_it_needs(tmp_path, platform, remedy):
    shutil.copytree(ROOT / "tests/compatibility/written_by_0_1/cgp-run", tmp_path / "old")
    working = WORKING + ["report old"] * (platform == "win32")  # It is slow, and once is enough.
    commands = working + CONFINING
    done = subprocess.run(
        [sys.executable, "-m", "tests.support.as_platform", platform, json.dumps(commands)],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT), "DOCKER_HOST": f"unix://{tmp_path}/none"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for command, (code, printed) in zip(commands, json.loads(done.stdout), strict=True):
        assert code == 0 if command in working else code and remedy in printed, (command, printed)
    assert not (tmp_path / "runs").exists()
