"""Written by `evolver export`: the winner of the task law. It needs only numpy.

    estimate = evaluate(a, b)
"""

import numpy as np

# The columns of the log, in the order in which `update` takes and gives them.
OBSERVED = []
INPUTS = ['a', 'b']
ESTIMATED = ['y']
TIME = None


def _load_winner():
    """This is best.py. Each filter has a copy of its own."""
    import numpy as np

    def evaluate(a, b):
        y = 2 * a / b
        return y

    return evaluate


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
        self.state = {}
        self._started = False
        self._observed = np.full(len(OBSERVED), np.nan)
        self._inputs = np.full(len(INPUTS), np.nan)

    def update(self, time, observed, inputs=None):
        """Take one row of the log, in its own units, and return the estimate.

        The estimate is NaN where an input is NaN or None.
        `time` is not used.
        """
        observed, inputs = _row(observed, OBSERVED), _row(inputs, INPUTS)
        seen = np.isfinite(observed)
        self._inputs = inputs
        self._observed = np.where(seen, observed, self._observed)
        if not (np.isfinite(self._observed).all() and np.isfinite(self._inputs).all()):
            return np.full(len(ESTIMATED), np.nan)
        return self._advance(seen, 0.0)

    def _advance(self, seen, dt):
        return np.ravel(self.step(self._inputs[0:1], self._inputs[1:2]))

    @np.errstate(all="ignore")
    def step(self, a, b):
        """One step of the task, which returns y."""
        values = {
            "a": np.reshape(a, ()),
            "b": np.reshape(b, ()),
            **self.state,
        }
        results = self._winner(*_copies(values, "a", "b"))
        values["y"] = results
        self.state = dict(zip(self.state, _copies(values, *self.state)))
        self._started = True
        return _copies(values, "y")[0]


def evaluate(a, b):
    """The formula, for numbers or for whole columns. It is NaN where an input is NaN or None."""
    return _evaluate(a, b)


def _evaluate(*columns):
    update = Filter().update
    each = np.vectorize(lambda *row: update(0.0, None, row)[0], otypes=[float])
    with np.errstate(all="ignore"):
        return each(*columns)[()]
