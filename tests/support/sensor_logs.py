"""Small logs of objects that drift, seen by a detector with a bias of its own on each track."""

import numpy as np

from evolver.data.spec import CsvSpec
from evolver.task.scaffold.folders import task_from_csv
from evolver.task.step.task import load_task


def write_log(path, *, seed=0, tracks=30, scale=1.0, offset=0.0, misses=0.0, uneven=False):
    rng = np.random.default_rng(seed)
    lines = ["id,t,px,py,tx,ty"]
    for track in range(tracks):
        count = rng.integers(30, 90)
        gaps = rng.choice([0.2, 1.0, 4.0], size=(count, 1)) if uneven else np.ones((count, 1))
        speed = np.cumsum(0.03 * np.sqrt(gaps) * rng.normal(size=(count, 2)), axis=0) + 0.3
        truth = np.cumsum(speed * gaps, axis=0) + rng.normal(0, 20, size=2)
        seen = truth + rng.normal(0, 0.05, size=2) + rng.laplace(0, 0.1, size=truth.shape)
        seen[1:][rng.random(count - 1) < misses] = np.nan
        for time, row in zip(
            np.cumsum(gaps), np.hstack([seen, truth]) * scale + offset, strict=True
        ):
            lines.append(",".join(map(str, [track, round(time, 1), *row])))
    path.write_text("\n".join(lines) + "\n")
    return path


def log_task(folder, *, metric="squared", time=None, truth=("tx", "ty"), **log):
    folder.mkdir(parents=True, exist_ok=True)
    file = str(write_log(folder / "log.csv", uneven=bool(time), **log))
    columns = {"z": ["px", "py"]}
    spec = CsvSpec(file=file, columns=columns, truth=truth and list(truth), group="id", time=time)
    task_from_csv(folder / "made", spec, metric)
    return load_task(folder / "made")


def write_columns(path, **columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    path.write_text("\n".join([",".join(columns), *rows]) + "\n")
    return path
