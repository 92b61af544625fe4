"""Tables of numbers as CSV files."""

import csv

import numpy as np


def write_table(path, columns):
    """`columns` has each name's values. NaN is an empty cell."""
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([value if value == value else "" for value in row] for row in rows)
    return path
