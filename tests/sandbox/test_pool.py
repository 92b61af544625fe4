"""Faults of the sandbox itself are healed, and never charged to a candidate."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from sandbox import Limits, SandboxClosed, SandboxFault, Status, pool
from tests.support.boxes import (
    HANG_SECONDS,
    TOOLS,
    ask,
    children_of,
    containers,
    first_process,
    is_running,
    open_box,
    wait_until,
    zygote_of,
)
from tests.support.owners import start_owner

NAP = "import time\ndef f(x):\n    time.sleep({})\n    return x"


@pytest.fixture
def box(backend):
    with open_box(backend, limits=Limits(wall_seconds=60)) as opened:
        yield opened


@pytest.fixture
def threads():
    with ThreadPoolExecutor(4) as executor:
        yield executor


def family(zygote):
    return [zygote, *children_of(zygote)]


def napping_candidate(zygote):
    """The id of the candidate's process, once the next spare shows that it was taken."""
    return wait_until(lambda: len(found := children_of(zygote)) == 3 and found)[1]


@pytest.mark.slow
@pytest.mark.parametrize("victim", [0, 1, 2], ids=["zygote", "server", "spare"])
def test_a_worker_that_died_while_idle_is_replaced(box, victim):
    zygote = zygote_of(box)
    processes = wait_until(lambda: len(found := family(zygote)) == 3 and found)
    os.kill(processes[victim], signal.SIGKILL)
    assert box.score(NAP.format(0), [[1]], [1], unrestricted=True).loss == 0
    wait_until(lambda: not any(map(is_running, processes)))


@pytest.mark.slow
def test_a_candidate_killed_from_outside_is_run_again(box, threads):
    zygote = zygote_of(box)
    scoring = threads.submit(box.score, NAP.format(1.5), [[1]], [1], unrestricted=True)
    os.kill(napping_candidate(zygote), signal.SIGKILL)
    assert scoring.result().loss == 0
    assert not is_running(zygote)


@pytest.mark.slow
def test_a_hung_worker_is_replaced(box):
    processes = family(zygote_of(box))
    for pid in processes:
        os.kill(pid, signal.SIGSTOP)
    assert box.call(TOOLS, "echo", {"x": 1}, timeout=1) == {"x": 1}
    wait_until(lambda: not any(map(is_running, processes)))


@pytest.mark.slow
def test_time_spent_frozen_is_not_charged_to_the_candidate(threads):
    with open_box("local", limits=Limits(wall_seconds=2.5)) as box:
        zygote = zygote_of(box)
        scoring = threads.submit(box.score, NAP.format(0.5), [[1]], [1], unrestricted=True)
        napping_candidate(zygote)
        time.sleep(0.1)
        os.killpg(zygote, signal.SIGSTOP)
        time.sleep(2.6)
        os.killpg(zygote, signal.SIGCONT)
        assert scoring.result().status == Status.OK


@pytest.mark.slow
def test_work_that_kills_every_worker_is_a_fault_and_the_pool_goes_on(box):
    with pytest.raises(SandboxFault, match=f"{pool.ATTEMPTS} workers failed"):
        ask(box, "die")
    assert ask(box, "echo", x=1) == {"x": 1}


@pytest.mark.slow
def test_callers_share_the_workers_and_get_their_own_answers(backend, threads):
    with open_box(backend, workers=2) as box:
        names = set(threads.map(lambda _: ask(box, "sleep", seconds=0.3)["name"], range(4)))
        echoes = list(threads.map(lambda n: ask(box, "echo", n=n)["n"], range(200)))
    assert len(names) == 2
    assert echoes == list(range(200))


def test_closing_aborts_calls_that_run_or_wait_and_leaves_nothing(box, threads):
    scratch, processes = ask(box, "about")["scratch"], family(zygote_of(box))
    container = set(containers()[:1]) if box.backend == "docker" else None
    calls = [threads.submit(ask, box, "block_in_c") for _ in range(3)]
    wait_until(lambda: is_blocked_in_c(processes[1]))
    box.close()
    for call in calls:
        assert isinstance(call.exception(HANG_SECONDS / 2), SandboxClosed)
    with pytest.raises(SandboxClosed):
        ask(box, "echo")
    wait_until(lambda: not any(map(is_running, processes)))
    wait_until(
        lambda: container.isdisjoint(containers()) if container else not Path(scratch).exists()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting", [{"RECYCLE_AFTER_CALLS": 1}, {"RECYCLE_AFTER_SECONDS": 0}], ids=["calls", "age"]
)
def test_recycling_workers_leaks_no_descriptor(box, monkeypatch, setting):
    before = open_descriptors()
    monkeypatch.setattr(pool, *next(iter(setting.items())))
    assert len({ask(box, "about")["name"] for _ in range(3)}) == 3
    assert open_descriptors() < before


def test_a_swollen_worker_is_recycled(monkeypatch):
    monkeypatch.setattr(pool, "RECYCLE_FOR_MEMORY_AFTER_CALLS", 1)
    monkeypatch.setattr(pool, "RECYCLE_ABOVE_MEMORY_SHARE", 0.25)
    with open_box("local", worker_memory_mb=512) as box:
        names = [ask(box, "grow", mb=mb)["name"] for mb in (1, 128, 1)]
    assert names[0] == names[1] != names[2]


@pytest.mark.slow
def test_workers_end_with_their_owner_even_inside_a_compiled_call(backend):
    with start_owner(backend) as owner:
        worker = owner.ask(method="about")
        local = backend == "local"
        zygote = worker["zygote"] if local else first_process(containers(owner.name)[0])
        processes = family(zygote)
        owner.send(method="block_in_c")
        wait_until(lambda: is_blocked_in_c(processes[1]))
        owner.process.kill()
        wait_until(lambda: not any(map(is_running, processes)))
        wait_until(
            lambda: not (Path(worker["scratch"]).exists() if local else containers(owner.name))
        )


@pytest.mark.slow
def test_ctrl_c_at_the_terminal_does_not_reach_the_workers(backend):
    with start_owner(backend) as owner:
        before = owner.ask(method="about")["name"]
        os.killpg(owner.process.pid, signal.SIGINT)
        assert [owner.ask(method="about")["name"] for _ in range(3)] == [before] * 3


def test_an_interrupted_call_does_not_hand_its_answer_to_the_next():
    previous = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with open_box("local") as box, ThreadPoolExecutor(1) as thread:
            server, main = family(zygote_of(box))[1], threading.get_ident()

            def interrupt():
                wait_until(lambda: is_blocked_in_c(server))
                signal.pthread_kill(main, signal.SIGUSR1)

            thread.submit(interrupt)
            with pytest.raises(KeyboardInterrupt):
                ask(box, "block_in_c")
            wait_until(lambda: not is_running(server))
            assert ask(box, "echo", x=1) == {"x": 1}
    finally:
        signal.signal(signal.SIGUSR1, previous)


def is_blocked_in_c(server):
    return Path(f"/proc/{server}/comm").read_text() == "blocked\n"


def open_descriptors():
    return len(list(Path("/proc/self/fd").iterdir()))
