"""Program tasks on kernels that offer less, and an evaluator's own sockets and processes."""

import os
import socket
import tempfile

import pytest

import evolver
from tests.support import old_kernels
from tests.support.canaries import set_canaries
from tests.support.program_tasks import START, any_evaluator, native_folder

KERNELS = {
    "this kernel": ("local", ""),
    "the first Landlock": ("local", old_kernels.FIRST_LANDLOCK),
    "no signal scope": ("local", old_kernels.NO_SIGNAL_SCOPE),
    "no signal scope, in a container": ("docker", old_kernels.NO_SIGNAL_SCOPE),
}
PROGRAM = "def f(x=1):\n    return 2 * x"
CONNECT = "socket.socket(socket.AF_UNIX).connect"
OUTSIDE = {
    "by its path": f"{CONNECT}(OUTSIDE)",
    "by a relative path": f"{CONNECT}('../' * 20 + OUTSIDE)",
    "by a link": f"os.symlink(OUTSIDE, 'link'); {CONNECT}('link')",
    "from a subprocess": "subprocess.check_call([sys.executable, '-Sc', "
    f"f'import socket; {CONNECT}({{OUTSIDE!r}})'])",
    "by an abstract name": f"{CONNECT}(ABSTRACT)",
    "with a datagram": "socket.socketpair(type=socket.SOCK_DGRAM)[0].sendto(b'x', DATAGRAMS)",
}
MULTIPROCESSING = {
    "a pool": """
        from concurrent.futures import ProcessPoolExecutor
        return sum(ProcessPoolExecutor(2).map(load(path).f, [0.25] * 4))
    """,
    "a manager": "import multiprocessing as mp\nreturn mp.Manager().list([load(path).f()])[0]",
    "a fork server": """
        import multiprocessing as mp
        from concurrent.futures import ProcessPoolExecutor
        mp.set_start_method("forkserver")
        return ProcessPoolExecutor(1).submit(abs, load(path).f()).result()
    """,
    "a manager in a subprocess": """
        import subprocess, sys
        code = "import multiprocessing as mp; print(mp.Manager().list([2])[0])"
        return float(subprocess.check_output([sys.executable, "-c", code]))
    """,
    "a socket of its own, from a thread": """
        import socket
        from concurrent.futures import ThreadPoolExecutor
        with socket.create_server("own", family=socket.AF_UNIX) as server:
            client = socket.socket(socket.AF_UNIX)
            ThreadPoolExecutor(1).submit(client.connect, "own").result()
            client.send(b"2")
            return float(server.accept()[0].recv(1))
    """,
}


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(one, id=name, marks=[pytest.mark.docker] * (one[0] == "docker"))
        for name, one in KERNELS.items()
    ],
)
def score(request, tmp_path_factory):
    backend, kernel = request.param
    with pytest.MonkeyPatch.context() as patch:
        old_kernels.imitate(patch, kernel)
        patch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("long" * 25)))
        with any_evaluator(tmp_path_factory.mktemp("kernels"), backend, {}) as score:
            patch.undo()
            yield score


@pytest.mark.slow
@pytest.mark.parametrize("attempt", ["os.kill(1, 0)", "open('../task/evaluator.py')"])
def test_a_program_is_confined(score, attempt):
    assert "PermissionError" in score(f"import os\ndef f():\n    {attempt}").detail


@pytest.mark.slow
@pytest.mark.parametrize("way", OUTSIDE)
def test_an_evaluator_reaches_no_socket_outside_its_folders(score, way):
    abstract = f"\0evolver-test-{os.getpid()}"
    with (
        set_canaries() as canaries,
        tempfile.TemporaryDirectory() as folder,
        socket.create_server(abstract, family=socket.AF_UNIX),
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as datagrams,
    ):
        datagrams.bind(f"{folder}/socket")
        places = canaries.places["SOCKET"], abstract, datagrams.getsockname()
        body = f"""
            import os, socket, subprocess, sys
            OUTSIDE, ABSTRACT, DATAGRAMS = {places!r}
            try:
                {OUTSIDE[way]}
            except (OSError, subprocess.CalledProcessError):
                return load(path).f()
            return 666
        """
        verdict = score(PROGRAM, body)
        canaries.assert_untouched(verdict.detail)
    assert verdict.score == 2, verdict.detail


@pytest.mark.parametrize("way", MULTIPROCESSING)
def test_an_evaluators_own_processes_work(score, way):
    verdict = score(PROGRAM, MULTIPROCESSING[way])
    assert verdict.score == 2, verdict.detail


def test_an_evaluator_that_dies_is_noticed(score):
    assert "ended without a result" in score(PROGRAM, "import os; os._exit(0)").detail


def test_a_changed_copy_in_the_temporary_folder_is_not_run(score):
    body = """
        import tempfile
        copy = tempfile.mkdtemp() + "/copy.py"
        open(copy, "w").write(open(path).read().replace("2 *", "3 *"))
        return load(copy).f()
    """
    assert "changed copy" in score(PROGRAM, body).detail


def test_packages_on_9p_can_be_read(monkeypatch, tmp_path):
    old_kernels.imitate(monkeypatch, old_kernels.PACKAGES_ON_9P)
    source = "import numpy.polynomial\n" + START
    assert evolver.evaluate(native_folder(tmp_path), source, sandbox="local").loss == 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (old_kernels.NO_RULESETS, "Landlock: Invalid argument"),
        (old_kernels.IDLE_LANDLOCK, "ignores them"),
        (old_kernels.PACKAGES_BEYOND_LANDLOCK, r"file system of /\S+/numpy\. Keep"),
    ],
    ids=["no rule sets", "idle rules", "a file system that loses rules"],
)
def test_a_landlock_that_does_not_work_is_a_refusal(monkeypatch, tmp_path, kernel, cause):
    old_kernels.imitate(monkeypatch, kernel)
    with pytest.raises(evolver.InputError, match=f"cannot be confined here: .*{cause}"):
        evolver.evaluate(native_folder(tmp_path), START, sandbox="local")
