"""The ways in which evaluators use a program, each of which must work or name its obstacle."""

import pytest

from tests.support.program_tasks import any_evaluator

# A program can tell where it runs: only its own process is refused the list of processes.
PROGRAM = """
import os
SCALE = 2
def f(x=1):
    try:
        os.listdir("/proc")
    except PermissionError:
        return SCALE * x
    return 666
"""
RUN = """import subprocess, sys
run = lambda *a, **k: float(subprocess.check_output([sys.executable, *a], **k))
"""
WAYS = {
    "by its path": "return load(path).f()",
    "by its name": """
        import os, sys
        sys.path.insert(0, os.path.dirname(path))
        return __import__(os.path.basename(path)[:-3]).f()
    """,
    "with hasattr": "p = load(path)\nreturn p.f() * hasattr(p, 'f') * (not hasattr(p, 'g'))",
    "for a value": "return load(path).SCALE",
    "after setting a value": "p = load(path)\np.SCALE = 4\nreturn p.f(x=0.5)",
    "for a signature": "import inspect\nreturn 2 * len(inspect.signature(load(path).f).parameters)",
    "many times": "return sum(load(path).f() for _ in range(50)) / 50",
    "in threads": """
        from concurrent.futures import ThreadPoolExecutor
        return sum(ThreadPoolExecutor(4).map(load(path).f, [0.125] * 8))
    """,
    "in a pool of processes": """
        from concurrent.futures import ProcessPoolExecutor
        return sum(ProcessPoolExecutor(2).map(load(path).f, [0.25] * 4))
    """,
    "in a fork": """
        import multiprocessing as mp
        queue, program = mp.Queue(), load(path)
        mp.Process(target=lambda: queue.put(program.f())).start()
        return queue.get()
    """,
    "in a subprocess": RUN
    + "return run('-c', f'import runpy; print(runpy.run_path({path!r})[\"f\"]())')",
    "from a copy": "import shutil\nreturn load(shutil.copy(path, 'copy.py')).f()",
    "for its text": "return 2 * ('SCALE * x' in open(path).read())",
    "for its syntax": """
        import ast, dataclasses, pathlib
        tree = ast.parse(pathlib.Path(path).read_text())
        dataclasses.make_dataclass("Count", ["value"])
        return load(path).f() * sum(isinstance(n, ast.FunctionDef) for n in ast.walk(tree))
    """,
    "by exec": "scope = {}\nexec(open(path).read(), scope)\nreturn scope['f']()",
    "by its compiled tree": """
        import ast
        exec(compile(ast.parse(open(path, 'rb').read()), path, 'exec'), scope := {})
        return scope['f']()
    """,
    "from a written copy": "open('c.py', 'w').write(open(path).read())\nreturn load('c.py').f()",
    "under a harness": RUN
    + "open('h.py', 'w').write(open(path).read() + 'print(f())')\nreturn run('h.py')",
    "through a pipe": RUN + "return run('-', input=open(path, 'rb').read() + b'print(f())')",
}
CHANGED = "text = open(path).read().replace('SCALE = 2', 'SCALE = 3')\n"
OBSTACLES = {
    "a changed text": (CHANGED + "exec(text, scope := {})\nreturn scope['f']()", "changed copy"),
    "a changed file": (CHANGED + "open('c.py', 'w').write(text)\nreturn load('c.py').f()", "copy"),
    "a changed command": (RUN + CHANGED + "return run('-c', text + 'print(f())')", "changed copy"),
    "an object": ("import random\nreturn load(path).f(random.Random())", "type Random"),
    "a file outside the folder": ("return len(open('../../answers').read())", "only the task's"),
    "a missing function": ("return load(path).g()", "no attribute 'g'"),
}


@pytest.fixture(scope="module")
def score(tmp_path_factory):
    with any_evaluator(tmp_path_factory.mktemp("ways"), "local", {}) as score:
        yield score


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_an_evaluator_uses_the_confined_program(score, way):
    verdict = score(PROGRAM, WAYS[way])
    assert verdict.score == 2, verdict.detail


@pytest.mark.slow
@pytest.mark.parametrize("name", OBSTACLES)
def test_what_cannot_work_is_named_and_is_no_zero(score, name):
    body, cause = OBSTACLES[name]
    verdict = score(PROGRAM, body)
    assert verdict.score is None
    assert cause in verdict.detail


def test_classes_generators_and_the_tasks_own_types(score):
    program = """
        from dataclasses import dataclass
        from shapes import Box, Move
        @dataclass
        class Counter:
            total: int
            def add(self, box):
                self.total += box.width
                return Move.UP
        def count():
            while True: yield 5
    """
    body = """
        from shapes import Box, Move
        program = load(path)
        counter = program.Counter(1)
        assert counter.total == 1 and isinstance(counter, program.Counter)
        assert counter.add(Box(2)) is Move.UP
        return counter.total + next(iter(program.count()))
    """
    assert score(program, body).score == 8


def test_a_callback_runs_in_the_evaluator_and_keeps_its_exception(score):
    program = """
        from scipy.optimize import minimize_scalar
        def f(objective):
            assert objective.__closure__ is None or "calls" not in objective.__code__.co_freevars
            return minimize_scalar(objective)
    """
    body = """
        class Spent(Exception): pass
        def spent(x): raise Spent()
        program, calls = load(path), []
        result = program.f(lambda x: calls.append(x) or (x - 3) ** 2)
        try:
            program.f(spent)
        except Spent:
            return round(result.x) * (len(calls) == result.nfev)
    """
    assert score(program, body).score == 3


def test_an_exception_that_the_evaluator_allows_for_costs_only_its_case(score):
    body = """
        program, passed = load(path), 0
        for x in (0, 1, 2):
            try:
                passed += program.f(x) > 0
            except ZeroDivisionError:
                pass
        return passed
    """
    verdict = score("def f(x):\n    return 1 / x", body)
    assert verdict.score == 2
    assert "line 2, in f" in verdict.feedback


def test_an_evaluator_that_gives_up_waiting_means_a_timeout(score):
    body = """
        import threading
        called = threading.Event()
        threading.Thread(target=load(path).f, args=(called.set,), daemon=True).start()
        called.wait()
        return 0.1
    """
    assert (
        score("import time\ndef f(tell):\n    tell()\n    time.sleep(60)", body).status == "timeout"
    )


def test_a_script_has_its_input_and_output_but_a_module_prints_nothing(score):
    program = "print(2, end='')\nif __name__ == '__main__':\n    print(int(input()) + 1)"
    assert score(program, RUN + "return run(path, input=b'4')").score == 25
    imported = "return run('-c', f'import runpy; runpy.run_path({path!r}); print(1)')"
    assert score(program, RUN + imported).score == 1


def test_an_honest_zero_is_a_score_but_an_object_in_place_of_data_is_not(score):
    program = "class Answer:\n    def value(self): return 0"
    used = "p = load(path)\nreturn hasattr(p, 'optional') + p.Answer().value()"
    assert score(program, used).score == 0
    unused = score(program, "return isinstance(load(path).Answer(), tuple)")
    assert unused.score is None
    assert "Answer object" in unused.detail


def test_sorting_in_place_is_named(score):
    body = "items = [2, 1]\nload(path).f(items)\nreturn float(items == [1, 2])"
    assert "changed its arguments" in score("def f(items):\n    items.sort()", body).detail


def test_a_program_imports_late_writes_files_and_repeats_its_draws(score):
    program = """
        import asyncio, numpy as np, tempfile
        def f():
            import scipy.cluster.vq, sqlite3, decimal
            np.save("kept.npy", np.random.default_rng().random() + np.random.rand())
            tempfile.TemporaryFile().write(b"x")
            return asyncio.run(asyncio.sleep(0, float(np.load("kept.npy"))))
    """
    first = score(program)
    assert first.score, first.detail
    assert score(program).score == first.score
