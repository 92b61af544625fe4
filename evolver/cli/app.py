"""The commands, and the exit code of each kind of failure."""

import io
import sys

import typer

from evolver.cli import (
    apply,
    audit,
    doctor,
    eval,
    export,
    prompt,
    report,
    reproduce,
    run,
    task,
)
from evolver.cli.arguments import check_arguments
from evolver.cli.output import print_error
from evolver.errors import EvolverError, InputError

app = typer.Typer(
    name="evolver",
    help="Discover small, readable numerical algorithms by evolution, inside a sandbox.",
    epilog="Example: evolver run kalman --time 60s",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # plain help starts several times faster
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("run")(run.run)
app.command("resume")(run.resume)
app.command("status")(run.status)
app.command("eval")(eval.command)
app.command("apply")(apply.command)
app.command("export")(export.command)
app.command("prompt")(prompt.command)
app.command("audit")(audit.command)
app.command("report")(report.command)
app.command("reproduce")(reproduce.command)
app.command("doctor")(doctor.command)
app.add_typer(task.app, name="task")
check_arguments(app, task.app)


def run_app() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A result is not lost to a narrow encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="evolver")
    except Exception as error:
        from sandbox.errors import SandboxFault, SandboxUnavailable, ServiceError

        if not isinstance(error, EvolverError | SandboxFault | SandboxUnavailable | ServiceError):
            raise
        print_error(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
