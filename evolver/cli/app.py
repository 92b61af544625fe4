"""The commands, and the exit code of each kind of failure."""

import io
import sys
from pathlib import Path
from typing import Any, get_args, get_type_hints

import typer
from typer.core import TyperCommand

from evolver.cli import doctor, eval, prompts, reproduce, results, run, task
from evolver.cli.output import print_note
from evolver.errors import EvolverError, InputError
from evolver.files import named_path


class _Command(TyperCommand):
    """Refuses an empty path, and names a flag that is dropped."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        typed, _, in_order = self.make_parser(ctx).parse_args(args=list(args))
        rest = super().parse_args(ctx, args)
        kinds = get_type_hints(self.callback)
        for parameter in self.params:
            name, flag = str(parameter.name), parameter.opts[0]
            is_option = flag.startswith("-")  # An argument is a path, or a task, which may be one.
            takes_one = not (getattr(parameter, "is_flag", False) or parameter.multiple)
            if is_option and takes_one and in_order.count(parameter) > 1:
                print_note(
                    f"Warning: {flag} takes one value, so only the last of those given counts."
                )
            if not is_option or Path in (kinds[name], *get_args(kinds[name])):
                given = typed.get(name)
                for place in given if isinstance(given, list | tuple) else [given]:
                    if isinstance(place, str):
                        named_path(place, flag if is_option else f"The argument {name.upper()}")
        return rest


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
app.command("apply")(results.apply)
app.command("export")(results.export)
app.command("prompt")(prompts.show_prompt)
app.command("audit")(prompts.audit_prompts)
app.command("report")(results.report)
app.command("reproduce")(reproduce.command)
app.command("doctor")(doctor.command)
app.add_typer(task.app, name="task")
for command in (*app.registered_commands, *task.app.registered_commands):
    command.cls = _Command


def run_app() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A result is not lost to a narrow encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="evolver")
    except Exception as error:
        from sandbox.errors import SandboxFault, SandboxUnavailable, ServiceError

        if not isinstance(error, EvolverError | SandboxFault | SandboxUnavailable | ServiceError):
            raise
        print_note(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
