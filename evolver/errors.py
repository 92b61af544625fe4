"""The errors that reach users as one message instead of a traceback."""

import difflib
from collections.abc import Iterable


class EvolverError(Exception):
    """Something that the user can mend. The command line prints it and exits with 1."""


class InputError(EvolverError):
    """Bad input: a file, a setting or an argument. The command line exits with 2."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `name`, or else all of them."""
    by_folded = {choice.casefold(): choice for choice in valid}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Valid names: {', '.join(by_folded.values())}."
