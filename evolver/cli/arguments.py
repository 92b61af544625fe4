"""What every command checks: an empty path is refused, and a flag that is dropped is named."""

from pathlib import Path
from typing import Any, get_args, get_type_hints

from typer import Typer
from typer.core import TyperCommand

from evolver.cli.output import print_note
from evolver.files import named_path


class _Command(TyperCommand):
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


def check_arguments(*apps: Typer) -> None:
    for app in apps:
        for command in app.registered_commands:
            command.cls = _Command
