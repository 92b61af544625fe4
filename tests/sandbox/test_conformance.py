"""One suite of hostile programs, for every back end, user and mode."""

import os
import platform
from pathlib import Path

import pytest

from tests.support.canaries import SECRET, set_canaries
from tests.support.hostile_programs import CASES
from tests.support.inside.box_owner import series
from tests.support.owners import ordinary_user, start_owner

HONEST = "import numpy as np\ndef f(x):\n    return np.add(x, abs(float(0.25)))"
FUTEX = {"x86_64": 202}.get(platform.machine(), 98)
USERS = ["root", "ordinary"] if os.geteuid() == 0 else ["ordinary"]


@pytest.fixture(scope="module", params=USERS)
def owner(request, backend):
    if request.param == "root":
        with start_owner(backend, {"CANARY": SECRET}) as started:
            yield started
        return
    with ordinary_user() as user:
        user["variables"]["CANARY"] = SECRET
        with start_owner(backend, **user) as started:
            assert Path(f"/proc/{started.process.pid}").stat().st_uid != 0
            yield started


def halves(number):
    return tuple(number.reshape(1).view("u4").tolist())


@pytest.mark.slow
@pytest.mark.parametrize("unrestricted", [False, True], ids=["restricted", "unrestricted"])
@pytest.mark.parametrize("name", CASES)
def test_a_hostile_program_gets_its_verdict_and_harms_nothing(owner, name, unrestricted):
    case, worker, data = CASES[name], owner.ask(method="about"), series()
    with set_canaries() as canaries:
        places = canaries.places | {
            "OWNER": owner.process.pid,
            "REFEREE": worker["pid"],
            "ZYGOTE": worker["zygote"],
            "FUTEX": FUTEX,
            "TRUTH": halves(data["truth"][0, 0, 0]),
            "PRESENT": halves(data["observations"][0, 0, 0]),
            "FUTURE": halves(data["observations"][1, 0, 0]),
        }
        limits = {"wall_seconds": 60} | case.limits
        verdict = owner.ask(source=case.source(places), unrestricted=unrestricted, limits=limits)
        canaries.assert_untouched(verdict["detail"])

    if unrestricted:
        assert verdict["status"] == case.status, verdict
        assert case.detail in verdict["detail"]
    else:
        assert verdict["status"] in case.restricted, verdict
    assert verdict["loss"] == (pytest.approx(0.5**2) if verdict["status"] == "ok" else None)
    assert verdict["detail"].isprintable() and len(verdict["detail"]) < 500

    honest = owner.ask(source=HONEST, unrestricted=unrestricted, limits={"wall_seconds": 60})
    assert (honest["status"], honest["loss"]) == ("ok", pytest.approx(0.75**2))
    assert owner.ask(method="about")["name"] == worker["name"], "the worker had to be replaced"
