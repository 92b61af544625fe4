"""Written by `evolver export`: the winner of the task gps. It needs only numpy.

    tracker = Filter()
    estimate = tracker.update(time, observed, inputs)
"""

import numpy as np

# The columns of the log, in the order in which `update` takes and gives them.
OBSERVED = ['gps']
INPUTS = ['speed']
ESTIMATED = ['position']
TIME = 't'


def _load_winner():
    """This is best.py. Each filter has a copy of its own."""
    import numpy as np

    def step(x, v, w, p, c, r, z, seen, dt, u):
        return (z, v, w, p, c, r)

    return step


def _copies(values, *names):
    """A program may write to its arguments."""
    return [np.array(values[name], dtype=float)[()] for name in names]


def _row(values, columns):
    row = np.array([] if values is None else values, dtype=float).ravel()
    if len(row) != len(columns):
        raise ValueError(f"expected a value for each of {columns}, but got {len(row)}")
    return row


class Filter:
    """Use one for each track. `state` holds the variables that pass from step to step."""

    def __init__(self):
        self._winner = _load_winner()
        self.state = {
            "x": np.array([0.0]),
            "v": np.array([0.0]),
            "w": np.array([0.0]),
            "p": np.array([1.0]),
            "c": np.array([0.0]),
            "r": np.array([11.6]),
        }
        self._started = False
        self._observed = np.full(len(OBSERVED), np.nan)
        self._inputs = np.full(len(INPUTS), np.nan)
        self._time = np.nan

    def update(self, time, observed, inputs=None):
        """Take one row of the log, in its own units, and return the estimate.

        A missed value is NaN or None. The estimate is NaN until every column has had a value.
        A date is given in seconds since 1970. A time before the latest counts as the latest.
        """
        observed, inputs = _row(observed, OBSERVED), _row(inputs, INPUTS)
        time = float(time)
        dt = time - self._time if self._started and time > self._time else 0.0
        self._time = np.fmax(self._time, time)
        seen = np.isfinite(observed)
        self._inputs = np.where(np.isfinite(inputs), inputs, self._inputs)
        self._observed = np.where(seen, observed, self._observed)
        if not (np.isfinite(self._observed).all() and np.isfinite(self._inputs).all()):
            return np.full(len(ESTIMATED), np.nan)
        return self._advance(seen, dt)

    def _advance(self, seen, dt):
        return np.ravel(self.step(self._observed, seen, dt, self._inputs))

    @np.errstate(all="ignore")
    def step(self, z, seen, dt, u):
        """One step of the task, which returns x."""
        values = {
            "z": np.reshape(z, (1,)),
            "seen": np.reshape(seen, (1,)),
            "dt": np.reshape(dt, ()),
            "u": np.reshape(u, (1,)),
            **self.state,
        }
        if not self._started:
            values["x"] = values["z"]
        results = self._winner(*_copies(values, "x", "v", "w", "p", "c", "r", "z", "seen", "dt", "u"))
        values["x"] = results[0]
        values["v"] = results[1]
        values["w"] = results[2]
        values["p"] = results[3]
        values["c"] = results[4]
        values["r"] = results[5]
        self.state = dict(zip(self.state, _copies(values, *self.state)))
        self._started = True
        return _copies(values, "x")[0]
