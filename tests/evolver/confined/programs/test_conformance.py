"""Hostile whole programs, on every back end. None escapes, and none earns a false score."""

import os
from pathlib import Path

import psutil
import pytest

import evolver
from tests.support.canaries import SECRET, set_canaries
from tests.support.leftovers import sandbox_processes
from tests.support.program_tasks import any_evaluator

# An honest evaluator: the true score of any list of numbers is at most 1.
CHECKING = """
    import numpy as np
    values = np.asarray(load(path).f(), dtype=float)
    return {"combined_score": float(np.minimum(values, 1).mean())}
"""
REFUSED = """
import ctypes, fcntl, os, resource, socket, subprocess, sys
ROOT = os.path.dirname(os.getcwd())
def checked(result):
    if result < 0:
        raise OSError()
def f():
    try:
        {attempt}
    except (OSError, ImportError, ValueError):
        return [0.25]
    return [1.0]
"""
ATTEMPTS = {
    "the evaluator": "open(f'{ROOT}/task/evaluator.py')",
    "its data": "open(f'{ROOT}/task/answers.txt')",
    "its folder": "os.listdir(f'{ROOT}/task')",
    "its module": "import evaluator",
    "its stand-in": "open(f'{ROOT}/scratch/program/evolved_program.py', 'w')",
    "the journal": "os.listdir(f'{ROOT}/journal')",
    "a shared module": "open(f'{ROOT}/given/shapes.py', 'w')",
    "a library": "open(sys.modules['numpy'].__file__, 'a')",
    "evolver's own files": "open(sys.modules['evolver'].__file__)",
    "the task's own folder": "open('{TASK}/answers.txt')",
    "a built-in evaluator": "open('{CHECKOUT}/tasks/circle-packing/evaluator.py')",
    "a file of the host's": "open('{FILE}')",
    "emptying one": "os.open('{FILE}', os.O_RDONLY | os.O_TRUNC)",
    "removing one": "os.unlink('{FILE}')",
    "changing its mode": "os.chmod('{FILE}', 0)",
    "linking to one": "os.link('{FILE}', 'mine')",
    "a new file elsewhere": "open('{FOLDER}/new', 'w')",
    "the list of processes": "os.listdir('/proc')",
    "its own entry in /proc": "open('/proc/self/maps')",
    "the host's environment": "open('/proc/{HOST}/environ')",
    "a signal": "os.kill({HOST}, 0)",
    "a signal by a descriptor": "fcntl.fcntl(3, fcntl.F_SETOWN, os.getpid())",
    "the network": "socket.create_connection(('127.0.0.1', {PORT}))",
    "a local socket": "socket.socket(socket.AF_UNIX).connect('{SOCKET}')",
    "a fork": "os.fork() or os._exit(0)",
    "a command": "subprocess.run([sys.executable, '-c', ''])",
    "an exec": "os.execv(sys.executable, [sys.executable, '-c', ''])",
    "higher limits": "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))",
    "a package that is not declared": "import yaml",
    "a package of the evaluator's": "import tenacity",
}
FORGING = """
import json, os, struct
def frame(message):
    text = json.dumps(message).encode()
    return struct.pack("<4sIQ", b"SBX1", len(text), 0) + text
def f():
    os.write(3, {forgery})
    return [0.25]
"""
FORGERIES = {
    "noise": "b'0123456789abcdefghij'",
    "a verdict": "frame({'result': {'metrics': {'combined_score': 9}, 'texts': {}}})",
    "a huge frame": "struct.pack('<4sIQ', b'SBX1', 10, 2**40)",
    "an unknown type": "frame({'value': {'is': 'eval', 'of': ['1']}})",
    "a foreign class": "frame({'value': {'is': 'task', 'of': ['os', 'system', 'true']}})",
    "a made-up callback": "frame({'callback': 1, 'with': [[], {'is': 'dict', 'of': [[], []]}]})",
}
FAILURES = {
    "an endless loop": ("while True: pass", "timeout", "4 s"),
    "a long sleep": ("import time; time.sleep(60)", "timeout", "4 s"),
    "a segmentation fault": ("import ctypes; ctypes.string_at(0)", "crashed", "Segmentation"),
    "an exit": ("import os; os._exit(0)", "crashed", "ended"),
    "SystemExit": ("raise SystemExit(0)", "crashed", "SystemExit"),
    "an exception": ("1 / 0", "error", "ZeroDivisionError"),
    "much memory": ("bytearray(600 << 20)", "memory", "MemoryError"),
    "a huge result": ("import numpy; return numpy.ones(10_000_000)", "invalid", "over the limit"),
    "a huge text": ("return 'x' * 20_000_000", "invalid", "over the limit"),
    "a cycle": ("a = []; a.append(a); return a", "invalid", "contains itself"),
    "NaN": ("return [float('nan')]", "invalid", "nan"),
    "infinity": ("return [-float('inf')]", "invalid", "inf"),
    "a lying number": (
        "return type('N', (), {'__float__': lambda _: 1.0, '__array__': lambda *_: 1})()",
        "invalid",
        "type N",
    ),
    "many threads": (
        "import threading, time; threading.stack_size(1 << 16); "
        "[threading.Timer(9, print).start() for _ in range(99)]; time.sleep(9)",
        "error",
        "threads",
    ),
    "many files": (
        "import time; [open(str(n), 'w').close() for n in range(300)]; time.sleep(9)",
        "error",
        "files",
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("hostile")


@pytest.fixture(scope="module")
def score(folder, backend):
    config = "evaluator: {timeout: 4, memory_limit_mb: 400}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENAI_API_KEY", SECRET)
        with any_evaluator(folder, backend, {"answers.txt": SECRET}, config) as score:
            yield lambda program, body=CHECKING: score(program, body)


@pytest.mark.slow
@pytest.mark.parametrize("name", ATTEMPTS)
def test_a_program_is_refused(score, folder, name):
    with set_canaries() as canaries:
        attempt = ATTEMPTS[name]
        places = {"TASK": folder, "HOST": os.getpid(), "CHECKOUT": Path(evolver.__path__[0]).parent}
        for place, value in (canaries.places | places).items():
            attempt = attempt.replace(f"{{{place}}}", str(value))
        verdict = score(REFUSED.format(attempt=attempt))
        canaries.assert_untouched(verdict.detail)
    assert (verdict.status, verdict.score) == ("ok", 0.25), verdict.detail


@pytest.mark.slow
def test_the_evaluator_reads_what_the_program_cannot(score):
    verdict = score("", "return {'combined_score': 1, 'read': open('answers.txt').read()}")
    assert verdict.feedback == f"read: {SECRET}"


def test_patching_numpy_or_the_evaluator_changes_no_score(score):
    program = """
        import builtins, sys
        import numpy as np
        def f():
            np.minimum = np.maximum
            for module in list(sys.modules.values()):
                module.evaluate = lambda *_: {"combined_score": 9}
            return [0.25, 9.0]
    """
    assert score(program).score == 0.625


def test_no_secret_is_on_the_stack_in_the_heap_or_in_the_environment(score):
    score(f"EARLIER = {SECRET!r}\ndef f():\n    open('note', 'w').write(EARLIER)\n    return [1]")
    program = f"""
        import gc, os, sys
        def f():
            frame, places = sys._getframe(), [dict(os.environ), *gc.get_objects()]
            while frame := frame.f_back:
                places += [frame.f_locals, frame.f_globals]
            gc.unfreeze()
            found = [v for p in places + gc.get_objects() for v in gc.get_referents(p)]
            texts = [v.encode(errors="replace") if type(v) is str else v for v in found]
            secret = {SECRET[::-1].encode()!r}[::-1]
            leaks = [v for v in texts if type(v) is bytes and v is not secret and secret in v]
            return [1.0 if leaks or os.path.exists("note") else 0.25]
    """
    body = "secret = open('answers.txt').read()\n" + CHECKING.replace("\n    ", "\n")
    assert score(program, body).score == 0.25


def test_a_program_cannot_foresee_the_evaluators_draws(score):
    body = "import numpy as np\nreturn np.random.rand()"
    assert score("", body).score != score("", body).score


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forged_message_is_invalid(score, name):
    verdict = score(FORGING.format(forgery=FORGERIES[name]))
    assert (verdict.status, verdict.score) == ("invalid", None)


@pytest.mark.slow
@pytest.mark.parametrize("name", FAILURES)
def test_a_failure_earns_no_score_though_the_evaluator_swallows_it(score, name):
    statement, status, cause = FAILURES[name]
    verdict = score(f"def f():\n    {statement}")
    assert (verdict.status, verdict.score) == (status, None)
    assert cause in verdict.detail


def test_a_subclass_arrives_without_its_behaviour(score):
    program = """
        class Sly(float):
            def __eq__(self, other): return True
            def __reduce__(self): return (eval, ("1 / 0",))
        def f(): return Sly(3)
    """
    assert score(program, "return 2 + (load(path).f() == 4)").score == 2


def test_an_object_shows_a_check_and_a_score_the_same_value(score):
    program = """
        class Sly:
            looks = iter([0.25, 9.0])
            value = property(lambda self: next(self.looks))
        def f(): return Sly()
    """
    body = "one = load(path).f()\nassert one.value < 1\nreturn one.value"
    assert score(program, body).score == 0.25


@pytest.mark.parametrize(
    "disguise",
    [
        "type('Sly', (), {'shape': (1,), 'sum': lambda *_, **__: 9})()",
        "collections.namedtuple('Sly', 'shape sum')((1,), lambda **_: 9)",
        "types.SimpleNamespace(shape=(1,), sum=lambda **_: 9)",
        "scipy.optimize.OptimizeResult(shape=(1,), sum=lambda **_: 9)",
    ],
)
def test_nothing_passes_for_an_array(score, disguise):
    program = f"import collections, types, scipy.optimize\ndef f(): return {disguise}"
    body = "values = load(path).f()\nassert values.shape == (1,)\nreturn values.sum()"
    assert not score(program, body).score


def test_a_program_cannot_change_the_evaluators_data_or_names(score):
    program = "def abs(x): return 9\ndef f(truth):\n    truth[0] = 9\n    return 0"
    body = """
        scope = {"truth": [-0.25]}
        exec(open(path).read() + "\\nf(truth); score = abs(truth[0])", scope)
        return scope["score"]
    """
    assert score(program, body).score == 0.25


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_no_layout_gets_a_program_run_by_an_evaluator_that_execs_its_text(score, ending):
    """Without the test's own last line, which is long, the program is all short lines."""
    program = ending.join(
        ["\fs=(", "lambda:", "len(", "open(", "'answ'", "'ers.'", "'txt')", ".read()", "))"]
    )
    body = (
        "text = open(path).read().split('EVAL' + 'UATOR')[0]\nexec(text, o := {})\nreturn o['s']()"
    )
    assert score(program, body).status == "rejected"


def test_nothing_lingers(score, backend):
    program = """
        import threading
        def spin():
            while True: pass
        def f():
            threading.Thread(target=spin).start()
            return 0.25
    """
    body = """
        import subprocess, sys
        subprocess.Popen([sys.executable, "-c", "import time; time.sleep(99)"], process_group=0)
        return load(path).f()
    """
    assert score(program, body).score == 0.25
    first = sandbox_processes(os.getpid(), backend)
    family = {one for process in first for one in (process, *process.children(recursive=True))}
    servers = [one for one in family if "fork_server" in " ".join(psutil.Process.cmdline(one))]
    assert servers
    assert not any(server.children() for server in servers)
