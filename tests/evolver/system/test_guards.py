"""What keeps a tuned filter sound outside its training data, and a filter's score honest."""

from unittest.mock import Mock

import numpy as np
import pytest

from evolver.confined.filters.service import FilterTuner
from evolver.confined.filters.terms import Terms
from evolver.confined.messages import Breeding
from evolver.core.system import Design
from evolver.data.spec import CsvSpec
from evolver.errors import InputError
from evolver.scoring.filter_tuner import SystemScorers
from evolver.scoring.replay.checked import CheckedScorer
from evolver.scoring.scorers import open_sandbox
from evolver.search.proposers.slots import SlotJob
from evolver.system.admission import guarded, untuned
from evolver.system.changes import changes_source, read_design
from evolver.system.printing import filter_source
from evolver.task.scaffold.folders import task_from_csv
from sandbox.errors import ServiceError
from tests.support.systems import SYSTEMS, by_source, system_task

FLAGS = "--observed z=z --truth place"
WALK = """\
import numpy as np
VOLTS = np.array({volts})
def start(z):
    return np.array([5.0])
def move(x, dt):
    return x
def observe_z(x):
    return {reading}
def estimate(x):
    return x[0]
"""
TABLE = "np.interp(x[0], [0, 4, 6, 10], VOLTS)"


def walk(folder, reads, tracks=10, rows=40, **text):
    rng = np.random.default_rng(0)
    place = rng.uniform(3, 7, (tracks, 1, 1)) + 0.05 * rng.normal(size=(tracks, rows, 1)).cumsum(1)
    values = np.dstack([reads(place) + 0.05 * rng.normal(size=place.shape), place])
    return system_task(folder, FLAGS, WALK.format(**text), values, 1.0)


def tuner_of(task):
    splits = task.dataset("train"), task.dataset("validation")
    return FilterTuner(task.system, task.problem, *splits, restarts=False)


def test_a_range_that_gains_nothing_is_not_kept(tmp_path):
    task = walk(tmp_path, lambda place: place, volts=[0, 0.01, 0.02, 0], reading=f"x[0] + {TABLE}")
    tuner = tuner_of(task)
    scouted = tuner.scout(0)[0].design
    assert scouted.ranges
    assert not tuner.refine(scouted).ranges


def test_a_rising_table_goes_on_rising(tmp_path):
    def dips(place):
        return np.interp(place, [0, 4, 6, 10], [0, 4, 3.5, 10])

    task = walk(tmp_path, dips, volts=[0.0, 3.0, 5.0, 10.0], reading=TABLE)
    volts = tuner_of(task).tune(untuned(task.system)).design.constants["VOLTS"]
    assert 0 < np.diff(volts).min() < 1


def test_a_sensor_that_is_missed_keeps_its_last_innovation(tmp_path):
    task = system_task(tmp_path, *SYSTEMS["tables"])
    latest = by_source(task, filter_source(task.file, guarded(task.system)))["innovations"][:, 0]
    train = task.dataset("train")
    missed = np.setdiff1d(np.flatnonzero(train.steps["level_seen"] == 0), train.starts)
    assert latest[missed].any()
    assert (latest[missed] == latest[missed - 1]).all()


def test_only_a_printed_filter_without_room_for_answers_is_spared_the_replay_check(
    tmp_path, monkeypatch
):
    task = walk(tmp_path, lambda place: place, rows=100, volts=[0, 4, 6, 10], reading=TABLE)
    plain, checked = untuned(task.system), []
    monkeypatch.setattr(CheckedScorer, "check", lambda *_, **__: checked.append(True))

    def changed(result):
        text = f'def added(innovation):\n    """Changes innovation_z."""\n    return {result}\n'
        return read_design(task.file, text, plain)

    table = f"np.interp(innovation, {list(range(20))}, {[n * 7 % 20 for n in range(20)]})"
    wider = Design(plain.constants | {"SIGMA_z": np.ones(60)})
    with open_sandbox("local") as box:
        scorers = SystemScorers(box, task)

        def is_checked(source):
            checked.clear()
            scorers.on("validation").score(source)
            return bool(checked)

        assert not is_checked(scorers.source_of(plain))
        assert not is_checked(scorers.source_of(changed("0.1 * innovation")))
        assert is_checked(scorers.source_of(plain) + "# edited\n")
        assert is_checked(scorers.source_of(changed(table)))
        assert is_checked(scorers.source_of(wider))


def test_logs_are_not_merged_for_a_move_without_dt(tmp_path):
    for name, times in (("z", np.arange(30.0)), ("place", np.arange(0, 30, 0.5))):
        rows = "".join(f"{time},{np.sin(time):.3f}\n" for time in times)
        (tmp_path / f"{name}.csv").write_text(f"t,{name}\n{rows}")
    system = tmp_path / "steps.py"
    system.write_text(WALK.format(volts=[0], reading="x[0]").replace("x, dt", "x"))
    files = [str(tmp_path / f"{name}.csv") for name in ("z", "place")]
    spec = CsvSpec(file=files, columns={"z": ["z"]}, truth=["place"], time="t")
    with pytest.raises(InputError, match=r"steps\.py:5: move takes no dt"):
        task_from_csv(tmp_path / "task", spec, system=system)


def test_any_line_of_mutants_fits_its_slot_and_reads_back(tmp_path):
    task, rng = system_task(tmp_path, *SYSTEMS["plain"]), np.random.default_rng(0)
    plain = untuned(task.system)
    for slot in task.system.slots.values():
        shapes = slot.variables.items()
        terms = Terms(slot, {n: rng.normal(size=(20, *(one or [1]))) for n, one in shapes}, rng)
        term = None
        for step in range(400):
            parent = term if term and term.size < 12 else None
            term = (terms.mutant(parent) if parent else terms.fresh()) or parent
            if term and step % 40 == 0:
                change = term.with_numbers([*term.numbers[:-1], 0.5])
                text = changes_source(task.file, Design(plain.constants, (change,)))
                assert read_design(task.file, text, plain).changes[0].place == term.place


def test_a_job_that_breaks_down_is_a_failure_and_no_end():
    scorers = Mock(**{"breed.side_effect": ServiceError("IndexError: odd\nInside the sandbox")})
    outcome = SlotJob(0, None, Breeding(0, 1.0, 0.01, 25), ()).run(scorers)
    assert [one.detail for one in outcome.failures] == ["IndexError: odd"]
