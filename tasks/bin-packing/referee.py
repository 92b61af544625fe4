import numpy as np

# Sizes such as 33.3 are not exact in binary, and must still fill a bin exactly.
DIGITS = 9


def play(candidate, case):
    """The excess over the lower bound in percent, weighted by that bound."""
    capacity, items = case["capacity"], case["item"]
    remaining = np.full(len(items), capacity)
    for item in items:
        fitting = np.flatnonzero(remaining >= item)
        chosen = fitting[np.argmax(candidate(item, remaining[fitting]))]
        remaining[chosen] = round(float(remaining[chosen] - item), DIGITS)
    used = np.count_nonzero(remaining < capacity)
    bound = np.ceil(round(items.sum() / capacity, DIGITS))
    return 100 * (used - bound) / bound, bound
