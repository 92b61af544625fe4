"""Logs written from columns, and read back as a task would read them."""

import numpy as np

from evolver.data.reading import read_log
from evolver.data.spec import CsvSpec


def drift(rng, *shape):
    return (0.05 * rng.normal(size=shape)).cumsum(-1).cumsum(-1)


def as_text(**columns):
    def cell(value):
        return value if isinstance(value, str) else "" if np.isnan(value) else f"{value:.15g}"

    rows = (",".join(map(cell, row)) for row in zip(*columns.values(), strict=True))
    return "\n".join([",".join(columns), *rows, ""])


def read_back(path, content=None, observed="z", truth=None, stateful=True, **keys):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    columns = {
        "z": observed.split(","),
        **({"u": [keys.pop("inputs")]} if "inputs" in keys else {}),
    }
    spec = CsvSpec(file=str(path), columns=columns, truth=truth and truth.split(","), **keys)
    return read_log(path, spec, stateful=stateful)


def said(log):
    return "\n".join(map(str, log.notes))
