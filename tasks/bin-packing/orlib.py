"""OR-Library files: a count, then for each instance a name, `capacity n best-known` and n sizes."""

import math
import re

# The referee offers one bin for each item, so its work grows with the square of their number.
MAX_ITEMS = 20_000


def read(text):
    lines = ((n, line.split()) for n, line in enumerate(text.split("\n"), 1) if line.strip())
    _, (count,) = numbers(lines, "the number of instances", [int])
    for _ in range(count):
        take(lines, "an instance's name")
        line, (capacity, n, _) = numbers(lines, "'capacity items best-known'", [float, int, float])
        if n > MAX_ITEMS:
            raise ValueError(f"line {line}: an instance may have at most {MAX_ITEMS:,} items.")
        yield {"capacity": capacity, "item": [size(lines, capacity) for _ in range(n)]}
    for line, _ in lines:
        raise ValueError(f"line {line}: the file goes on after the {count} instances it announces.")


def size(lines, capacity):
    line, (item,) = numbers(lines, "an item's size", [float])
    if item > capacity:
        raise ValueError(f"line {line}: an item of {item:g} does not fit a bin of {capacity:g}.")
    return item


def take(lines, wanted):
    for line in lines:
        return line
    raise ValueError(f"the file ends where {wanted} should be.")


def numbers(lines, wanted, kinds):
    line, words = take(lines, wanted)
    if len(words) == len(kinds) and all(map(is_positive, words, kinds)):
        return line, [kind(word) for kind, word in zip(kinds, words, strict=True)]
    raise ValueError(f"line {line}: expected {wanted}, above zero, not {' '.join(words)!r:.40}.")


def is_positive(word, kind):
    pattern = r"\d{1,15}" if kind is int else r"\d+(\.\d*)?"
    return re.fullmatch(pattern, word) and 0 < kind(word) < math.inf
