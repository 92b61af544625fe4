import os
import subprocess

from sandbox.worker.affinity import SharedCore, send_aside


def test_the_pair_shares_one_core_and_is_let_loose_at_the_next_review():
    allowed = os.sched_getaffinity(0)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as other:
        core = SharedCore(other.pid)
        core.review()
        pinned = os.sched_getaffinity(0), os.sched_getaffinity(other.pid)
        core.review()
        assert os.sched_getaffinity(0) == os.sched_getaffinity(other.pid) == allowed
    assert pinned[0] == pinned[1] and len(pinned[0]) == 1


def test_a_process_sent_aside_loses_one_core_but_never_its_last():
    cores = len(os.sched_getaffinity(0))
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as other:
        send_aside(other.pid)
        assert len(os.sched_getaffinity(other.pid)) == max(1, cores - 1)
