import numpy as np


def play(ask, constants, steps):
    """`referee.py` for graphs, on whole sizes.

    A graph scores each bin by itself, so one table of scores for (item, room) serves every step.
    """
    capacity, items = int(constants[0]), steps[:, 0].astype(np.int64)
    smallest, largest = items.min(), items.max()
    row_start = np.zeros(largest + 1, np.int64)
    count = 0
    for item in range(smallest, largest + 1):
        row_start[item] = count - item
        count += capacity + 1 - item
    pairs = np.empty((2, count), np.float32)
    for item in range(smallest, largest + 1):
        first, last = row_start[item] + item, row_start[item] + capacity + 1
        pairs[0, first:last] = item
        rooms = pairs[1, first:last]
        for place in range(len(rooms)):
            rooms[place] = item + place
    scores = ask(pairs)[0]

    # The used bins that some item could still fit, in order. The first unused bin follows them.
    rooms_left = np.empty(len(items) + 1, np.int64)
    open_bins = used = 0
    for item in items:
        rooms_left[open_bins] = capacity
        chosen, highest = open_bins, -np.inf
        for place in range(open_bins + 1):
            room = rooms_left[place]
            score = scores[row_start[item] + max(room, item)] if room >= item else -np.inf
            if score > highest:
                chosen, highest = place, score
        if chosen == open_bins:
            open_bins += 1
            used += 1
        rooms_left[chosen] -= item
        if rooms_left[chosen] < smallest:
            open_bins -= 1
            for place in range(chosen, open_bins):
                rooms_left[place] = rooms_left[place + 1]
    bound = np.ceil(items.sum() / capacity)
    return 100 * (used - bound) / bound, bound
