"""Refuses an empty path in any command, before it can be taken for the current folder."""

from pathlib import Path
from typing import Any, get_args, get_type_hints

from typer import Typer
from typer.core import TyperCommand

from evolver.files import named_path


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        typed = self.make_parser(ctx).parse_args(args=list(args))[0]
        rest = super().parse_args(ctx, args)
        kinds = get_type_hints(self.callback)
        for parameter in self.params:
            name, flag = str(parameter.name), parameter.opts[0]
            is_option = flag.startswith("-")  # An argument is a path, or a task, which may be one.
            if not is_option or Path in (kinds[name], *get_args(kinds[name])):
                given = typed.get(name)
                for place in given if isinstance(given, list | tuple) else [given]:
                    if isinstance(place, str):
                        named_path(place, flag if is_option else f"The argument {name.upper()}")
        return rest


def refuse_empty_paths(*apps: Typer) -> None:
    for app in apps:
        for command in app.registered_commands:
            command.cls = _Command
