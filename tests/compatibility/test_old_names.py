"""A program or a script that was written against version 0.1.0 finds all that it names."""

import dataclasses
import importlib
import inspect
import json
import pkgutil
from pathlib import Path

import pytest
import typer

import evolver
from evolver.cli.app import app

FLAGS = json.loads((Path(__file__).parent / "written_by_b6337d0" / "flags.json").read_text())
FIRST_FLAGS = json.loads((Path(__file__).parent / "written_by_0_1" / "flags.json").read_text())
NAMES = {
    "evolver": "Candidate EvolverError InputError Observer Progress Run SourceProposer Summary "
    "Task evaluate load_task open_run resume run",
    "sandbox": "Limits Sandbox SandboxClosed SandboxFault SandboxUnavailable Status Verdict",
    "sandbox.errors": "SandboxClosed SandboxFault SandboxUnavailable ServiceError",
    "sandbox.gate": "Admitted Rejection admit entry_name reorder",
    "sandbox.service": "Service",
    "sandbox.worker.referee": "CaseReferee",
}
# In their order, where they can be given by position.
PARAMETERS = {
    "evolver:load_task": "name_or_folder",
    "evolver:evaluate": "task source split data sandbox",
    "evolver:run": "task out config proposer observer",
    "evolver:resume": "folder proposer observer",
    "evolver:open_run": "folder",
    "sandbox:Limits": "cpu_seconds wall_seconds memory_mb output_kb",
    "sandbox:Sandbox": "backend workers limits worker_memory_mb runtime image base_image wheels "
    "patience packages",
    "sandbox:Sandbox.score": "self source inputs truth metric limits seed unrestricted",
    "sandbox.gate:admit": "source inputs outputs",
}
MEMBERS = {
    "evolver:Candidate": "source status loss detail",
    "evolver:Observer": "note progress",
    "evolver:Progress": "budget iterations seconds evaluated verdicts island_losses "
    "lowest_validation champion reason",
    "evolver:Run": "close ending programs settings summary traces",
    "evolver:SourceProposer": "ask tell",
    "evolver:Summary": "folder task method seed state reason best best_file baselines "
    "equivalent_to iterations evaluated cache_hits verdicts seconds sandbox usage to_json",
    "sandbox:Sandbox": "call close describe score",
    "sandbox:Verdict": "status loss stderr detail",
    "sandbox.gate:Admitted": "source entry digest size",
}


@pytest.mark.parametrize("module", NAMES)
def test_every_name_imports(module):
    imported = importlib.import_module(module)
    for name in NAMES[module].split():
        assert getattr(imported, name).__name__ == name


@pytest.mark.parametrize("name", PARAMETERS)
def test_every_parameter_is_taken(name):
    old, new = PARAMETERS[name].split(), inspect.signature(pkgutil.resolve_name(name)).parameters
    assert set(old) <= new.keys()
    by_position = [key for key, one in new.items() if one.kind is one.POSITIONAL_OR_KEYWORD]
    assert by_position[: len(old)] == old[: len(by_position)]


@pytest.mark.parametrize("name", MEMBERS)
def test_every_member_exists(name):
    kind = pkgutil.resolve_name(name)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    assert set(MEMBERS[name].split()) <= {*dir(kind), *(field.name for field in fields)}


@pytest.mark.parametrize("words", FLAGS | FIRST_FLAGS)
def test_every_command_keeps_its_flags(words):
    command = typer.main.get_command(app)
    for word in words.split():
        command = command.commands[word]
    flags = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
    assert {*FLAGS.get(words, ()), *FIRST_FLAGS.get(words, ())} <= flags


def test_no_submodule_takes_the_place_of_a_public_function():
    """Importing `evolver.NAME` sets that attribute of the package, whatever it held."""
    for module in pkgutil.iter_modules(evolver.__path__):
        if module.name != "__main__":
            importlib.import_module(f"evolver.{module.name}")
    assert inspect.isfunction(evolver.run)
    assert not [name for name in evolver.__all__ if inspect.ismodule(getattr(evolver, name))]
