"""Small task folders and sensor logs for tests."""

import numpy as np

MANIFEST = """\
version = 1
name = "walk"
inputs = ["x", "z"]
outputs = ["x"]
scored = "x"

[shapes]
x = []
z = []

[state]
x = 0

[generator]
file = "generate.py"
train = { first_seed = 0, trajectories = 4, steps = 6 }
validation = { first_seed = 10, trajectories = 3, steps = 6 }
test = { first_seed = 20, trajectories = 3, steps = 6 }
"""

PREDICTION_MANIFEST = """\
version = 2
name = "log"
inputs = ["x", "z", "seen", "dt", "u"]
outputs = ["x"]
scored = "x"
shapes = { x = [2], z = [2], seen = [2], dt = [], u = [] }
state = { x = "z" }

[csv]
file = "log.csv"
columns = { z = ["a", "b"], u = ["u"] }
group = "id"
time = "t"
"""

GENERATOR = """\
def generate(rng, steps):
    truth = rng.normal(size=steps).cumsum()
    return {"truth": truth, "z": truth + rng.normal(size=steps)}
"""


def write_task(folder, *edits, manifest=MANIFEST, **code):
    """A random-walk task. Each edit is (old, new) in task.toml; `name=source` writes name.py."""
    for old, new in edits:
        assert old in manifest
        manifest = manifest.replace(old, new, 1)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "task.toml").write_text(manifest, encoding="utf-8")
    for name, source in {"generate": GENERATOR, **code}.items():
        (folder / f"{name}.py").write_text(source, encoding="utf-8")
    return folder


def write_log(path, lengths=range(40, 60, 2)):
    """Tracks of these lengths. `a` and `b` observe `c` and `d`, and `speed` is the slope of `c`."""
    rng = np.random.default_rng(0)
    lines = ["track,a,b,c,d,speed"]
    for track, length in enumerate(lengths):
        speed = rng.normal(size=2) + 0.05 * rng.normal(size=(length, 2)).cumsum(axis=0)
        truth = 100 * rng.normal(size=2) + speed.cumsum(axis=0)
        rows = np.hstack([truth + rng.normal(size=(length, 2)), truth, speed[:, :1]])
        lines += [f"t{track}," + ",".join(f"{value:.4f}" for value in row) for row in rows]
    path.write_text("\n".join(lines) + "\n")
    return path
