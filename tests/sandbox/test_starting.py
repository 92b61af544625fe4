"""Workers start on a Python that lacks calls, and one that cannot start says what failed."""

import re
from pathlib import Path

import numpy as np
import pytest

from sandbox import Sandbox, SandboxUnavailable
from sandbox.backends import base
from sandbox.checkup import examine
from tests.support.boxes import open_box, zygote_of

# As in conda-forge's builds, which are made against an old C library.
OLD_SYSROOT = """
import fcntl, mmap, os, signal
for module, names in {
    os: ("memfd", "MFD_", "pidfd", "P_PIDFD", "RWF_", "copy_file_range"),
    fcntl: ("F_SEAL", "F_ADD_SEALS", "F_GET_SEALS"), mmap: "MADV_FREE", signal: "pidfd",
}.items():
    for name in [name for name in vars(module) if name.startswith(names)]:
        delattr(module, name)
"""
NO_LIBSECCOMP = """
import ctypes, ctypes.util
load, ctypes.util.find_library = ctypes.CDLL, lambda name: None
ctypes.CDLL = lambda name, **more: load(name and name.replace("seccomp", "absent"), **more)
"""
FAILURES = {
    "an exception": (
        "import resource; del resource.prlimit",
        "AttributeError: module 'resource' has no attribute 'prlimit'",
    ),
    "one of many lines": (
        r"raise ImportError('libblas is missing\n\n  See the manual.\n')",
        "ImportError: libblas is missing See the manual.",
    ),
    "one that had a cause": ("try: 1 / 0\nexcept Exception: {}['key']", "ended: KeyError: 'key'"),
    "one in a candidate's process alone": (
        "import fcntl; del fcntl.F_DUPFD",
        "AttributeError: module 'fcntl' has no attribute 'F_DUPFD'",
    ),
}


def refusal(monkeypatch, prelude, backend="local"):
    monkeypatch.setattr(base, "ENTRY", f"exec({prelude!r}); {base.ENTRY}")
    with pytest.raises(SandboxUnavailable) as refused:
        Sandbox(backend)
    return str(refused.value)


def test_a_python_built_for_an_old_c_library_confines(monkeypatch):
    monkeypatch.setattr(base, "ENTRY", f"exec({OLD_SYSROOT!r}); {base.ENTRY}")
    with Sandbox("local") as box:
        assert box.score("def f(x):\n    return x + 2", [np.ones(1)], np.ones(1)).loss == 4


def test_the_stack_needs_no_room_under_a_candidates_memory_limit():
    with open_box("local") as box:
        status = Path(f"/proc/{zygote_of(box)}/status").read_text()
    assert int(re.search(r"VmStk:\s*(\d+)", status)[1]) > 4096


@pytest.mark.slow
@pytest.mark.parametrize("name", FAILURES)
def test_the_true_failure_is_named_and_no_remedy_is_guessed(monkeypatch, backend, name):
    prelude, cause = FAILURES[name]
    message = refusal(monkeypatch, prelude, backend)
    assert cause in message
    assert "Traceback" not in message and "seccomp" not in message


def test_a_silent_death_is_named(monkeypatch):
    assert "Illegal instruction" in refusal(monkeypatch, "import os; os.kill(os.getpid(), 4)")


def test_a_missing_libseccomp_has_its_remedy(monkeypatch):
    assert "apt-get install libseccomp2" in refusal(monkeypatch, NO_LIBSECCOMP)


def test_a_kernel_without_filters_has_its_remedy(monkeypatch):
    unknown_mode = "from sandbox.worker import confinement; confinement.SECCOMP_MODE_FILTER = 99"
    message = refusal(monkeypatch, unknown_mode)
    assert "Invalid argument" in message and "CONFIG_SECCOMP_FILTER" in message


def test_a_checkup_names_a_later_failure_and_guesses_no_remedy(monkeypatch):
    broken = "import sandbox.worker.launcher as launcher; del launcher.Launcher.start; "
    monkeypatch.setattr(base, "ENTRY", broken + base.ENTRY)
    assert examine("local").problem.endswith("has no attribute 'start'")
