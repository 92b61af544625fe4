"""A command that only reads tasks does not load what scores, searches or prompts."""

import subprocess
import sys

HEAVY = (
    "libcst", "jinja2", "structlog", "sandbox.box", "evolver.scoring", "evolver.search",
    "evolver.winner", "evolver.llm", "evolver.store",
)  # fmt: skip


def test_listing_tasks_imports_little():
    command = [sys.executable, "-X", "importtime", "-m", "evolver", "task", "list"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = [line.rpartition("|")[2].strip() for line in done.stderr.splitlines()]
    assert "evolver.kinds" in imported
    assert [name for name in imported if name.startswith(HEAVY)] == []
