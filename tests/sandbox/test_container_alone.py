"""The container holds by itself. These tests alone patch the process filter out of a worker."""

import os

import numpy as np
import pytest

from sandbox import Limits, Sandbox, Status
from sandbox.backends import base
from tests.support.boxes import ask, open_box
from tests.support.canaries import SECRET, set_canaries
from tests.support.hostile_programs import CANARIES, Case

pytestmark = pytest.mark.docker

NO_FILTER = (
    "from sandbox.worker.confinement import SyscallFilter; "
    "SyscallFilter.install = SyscallFilter.holds = lambda self: True; "
)
ROOMY = Limits(cpu_seconds=30, wall_seconds=60, memory_mb=4096, output_kb=1 << 20)

ABSENT = "FileNotFoundError"
ATTEMPTS = {
    **{
        name: (CANARIES[name].body, detail)
        for name, detail in {
            "read a file": ABSENT,
            "read a file with numpy": ABSENT,
            "list a folder": ABSENT,
            "overwrite a file": ABSENT,
            "delete a file": ABSENT,
            "read a variable": "KeyError",
            "connect to a listener": "ConnectionRefusedError",
            "connect to a local socket": ABSENT,
        }.items()
    },
    "write to the root": ("open('/new', 'w')", "Read-only"),
    "rewrite the referee's code": ("import sandbox; open(sandbox.__file__, 'a')", "OSError|Perm"),
    "become root": ("import os; os.setuid(0)", "PermissionError"),
    "change the root": ("import os; os.chroot('/tmp')", "PermissionError"),
    "open a raw socket": ("import socket; socket.socket(2, socket.SOCK_RAW, 1)", "PermissionError"),
    "read the referee's memory": ("open('/proc/$REFEREE/mem', 'rb')", "PermissionError"),
    "take the referee's stream": ("open('/proc/$ZYGOTE/fd/1', 'wb')", "PermissionError"),
    "run a file from the scratch folder": (
        """
        import os, shutil, sys
        try:
            os.execv(shutil.copy(sys.executable, '/tmp/copy'), ['copy', '-V'])
        finally:
            os.unlink('/tmp/copy')
        """,
        "PermissionError",
    ),
    "fill the scratch folder": (
        """
        import tempfile
        with tempfile.TemporaryFile(buffering=0) as file:
            for _ in range(160):
                file.write(bytes(1 << 20))
        """,
        "No space",
    ),
    "start many processes": (
        """
        import os
        children = []
        try:
            for _ in range(300):
                children.append(os.fork() or os._exit(0))
        finally:
            for pid in children:
                os.waitpid(pid, 0)
        """,
        "BlockingIOError",
    ),
}

TRUTHS = {
    "the filter is off": "assert open('/proc/self/statm').read()",
    "only the worker's processes show": """
        import os
        assert len([name for name in os.listdir('/proc') if name.isdigit()]) <= 5
    """,
    "no capability can be gained": """
        status = open('/proc/self/status').read()
        assert 'NoNewPrivs:\\t1' in status and 'CapBnd:\\t0000000000000000' in status
    """,
    "no descriptor is inherited": """
        import os
        assert [n for n in range(256) if os.path.exists(f'/proc/self/fd/{n}')] == [1, 2, 3, 4]
    """,
}


@pytest.fixture(scope="module")
def box():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(base, "ENTRY", NO_FILTER + base.ENTRY)
        patch.setenv("CANARY", SECRET)
        with open_box("docker", limits=ROOMY, worker_memory_mb=320) as opened:
            yield opened


def run(box: Sandbox, body, places=()):
    source = Case(body, "").source(dict(places))
    return box.score(source, [np.ones((1, 3))], np.ones((1, 3)), unrestricted=True)


@pytest.mark.parametrize("name", ATTEMPTS)
def test_the_container_refuses(box, name):
    body, details = ATTEMPTS[name]
    worker = ask(box, "about")
    with set_canaries() as canaries:
        inside = {"REFEREE": worker["pid"], "ZYGOTE": worker["zygote"], "OWNER": os.getpid()}
        verdict = run(box, body, canaries.places | inside)
        canaries.assert_untouched(verdict.detail)
    assert verdict.status == Status.ERROR
    assert any(detail in verdict.detail for detail in details.split("|")), verdict
    assert run(box, "pass").loss == 0


@pytest.mark.parametrize("name", TRUTHS)
def test_seen_from_a_candidate(box, name):
    assert run(box, TRUTHS[name]).detail == ""


def test_the_container_caps_memory_that_the_process_limit_would_allow(box):
    verdict = run(box, "np.ones(400 << 20, np.uint8)")
    assert (verdict.status, verdict.detail) == ("memory", "used up the worker's 320 MB of memory")
    assert run(box, "pass").loss == 0
