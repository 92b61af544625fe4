"""Comparing what this version gives with what a release gave."""

import json

import pytest
from typer.testing import CliRunner

import evolver
from evolver.cli.app import app


def assert_holds(new, old, where=""):
    """`new` has all that `old` has, and perhaps more keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value, f"{where}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for one, other in zip(new, old, strict=True):
            assert_holds(one, other, where)
    else:
        assert new == (pytest.approx(old, rel=1e-7) if isinstance(old, float) else old), where


def summary_of(*arguments):
    done = CliRunner().invoke(app, [*arguments, "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def history(name):
    with evolver.open_run(name) as run:
        return list(run.programs()), list(run.store.exchanges)
