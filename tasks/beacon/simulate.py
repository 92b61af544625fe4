"""Writes this folder's logs, or with an argument, those of another folder.

system.py lacks two effects: the ranges read 3 m too long, and they are noisier from afar.
Its guess for the paddle wheel is also 8% too low.
"""

import sys
from pathlib import Path

import numpy as np

TRIPS, SECONDS, TICK = 40, 40, 0.25
HEADS = {"beacon": "range,bearing", "boat": "speed,turn", "truth": "east,north"}


def trip(rng):
    """Each log's rows. The beacon and the truth come each second, and the boat's own twice."""
    east, north = rng.uniform(-130, -30), rng.uniform(-60, 60)  # where the bearing wraps
    heading, speed, turn = rng.uniform(-1, 1), rng.uniform(1.5, 3), 0.0
    for tick in range(round(SECONDS / TICK)):
        time, distance = tick * TICK, np.hypot(east, north)
        if tick % 2:
            turn = 0.95 * turn + rng.normal(0, 0.03)
            wheel = 1.08 * speed + rng.normal(0, 0.1)
            yield "boat", f"{time:g},{wheel:.2f},{turn + rng.normal(0, 0.02):.3f}"
        if tick % 4 == 0:
            yield "truth", f"{time:g},{east:.2f},{north:.2f}"
        if tick % 4 == 0 and rng.random() > 0.1:
            reach = distance + 3 + rng.normal(0, 0.3 + 0.02 * distance)
            bearing = (np.arctan2(north, east) + rng.normal(0, 0.02) + np.pi) % (2 * np.pi) - np.pi
            yield "beacon", f"{time:g},{reach:.2f},{bearing:.4f}"
        east, north = east + TICK * speed * np.cos(heading), north + TICK * speed * np.sin(heading)
        heading, speed = heading + TICK * turn, speed + rng.normal(0, 0.02)


def write(folder):
    rng = np.random.default_rng(0)
    lines = {name: [f"trip,t,{head}"] for name, head in HEADS.items()}
    for number in range(1, TRIPS + 1):
        for name, row in trip(rng):
            lines[name].append(f"{number},{row}")
    for name, rows in lines.items():
        (folder / f"{name}.csv").write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
