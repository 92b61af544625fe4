"""A few lines that tell a model what its arguments hold. Pass the training split alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Array, Problem

_MOST_VALUES = 36  # of one array that is written out
_MOST_COLUMNS = 12
_MOST_FIELDS = 40
_ROWS = 8


def summarise(problem: Problem, train: Dataset, names: Sequence[str] = ()) -> list[str]:
    """Separate statements, so that any one can be left out. `names` replaces a program's inputs."""
    if problem.is_sequential:
        shortest, longest = train.lengths.min(), train.lengths.max()
        steps = f"{longest:,}" if shortest == longest else f"{shortest:,} to {longest:,}"
        lines = [f"There are {len(train):,} sequences of {steps} steps."]
    else:
        lines = [f"There are {train.total_steps:,} rows."]
    read = names or [*problem.inputs, *(problem.before.inputs if problem.before else ())]
    series = {name: train.steps[name] for name in read if name in train.steps}
    for name in list(dict.fromkeys(read))[:_MOST_FIELDS]:
        if name in series:
            lines.append(f"{name} {_described(series[name])}.")
        elif name in train.constants:
            start = " at the start of a sequence" if name in problem.state else ""
            lines.append(f"{name}{start} {_described(train.constants[name])}.")
        elif name in problem.state:
            lines.append(f"{name} starts as {_written(problem.state[name], 6)}.")
    if train.truth is not None and problem.scored:
        series[f"true {problem.scored}"] = train.truth
        lines.append(f"The true {problem.scored} {_described(train.truth)}.")
    if 0 < sum(values[0].size for values in series.values()) <= _MOST_COLUMNS:
        lines.append("\n".join(_rows(problem, train, series)))
    return lines


def _described(values: Array) -> str:
    if (values == values[0]).all():
        return f"is always {_written(values[0], 6)}"
    if values[0].size > _MOST_COLUMNS:
        values = values.ravel()
    known = np.ma.masked_invalid(values)
    # Squares of very large or small values leave the range of a float.
    scale = np.ma.maximum(np.abs(known).max(axis=0), np.finfo(float).tiny)
    mean, spread = (known / scale).mean(axis=0) * scale, (known / scale).std(axis=0) * scale
    figures = (mean, spread, known.min(axis=0), known.max(axis=0))
    mean, spread, least, most = (_written(np.ma.filled(one, np.nan), 3) for one in figures)
    text = f"has mean {mean} and standard deviation {spread}, and runs from {least} to {most}"
    missing = np.isnan(values).mean()
    return f"{text}; {100 * missing:.2g}% of its values are missing (NaN)" if missing else text


def _rows(problem: Problem, train: Dataset, series: dict[str, Array]) -> Iterator[str]:
    if problem.is_sequential:
        count = min(_ROWS, int(train.lengths[0]))
        first = (int(train.lengths[0]) - count) // 2
        rows = list(range(first, first + count))
        yield f"Some consecutive steps ({'; '.join(series)}):"
    else:
        rows = sorted(set(np.linspace(0, train.total_steps - 1, _ROWS, dtype=int).tolist()))
        yield f"Some rows ({'; '.join(series)}):"
    for row in rows:
        yield "  " + "; ".join(_written(values[row], 4) for values in series.values())


def _written(value: Array, digits: int) -> str:
    if np.size(value) > _MOST_VALUES:
        return f"an array of shape {value.shape}"
    if np.ndim(value):
        return f"[{', '.join(_written(part, digits) for part in value)}]"
    return f"{float(value):.{digits}g}"
