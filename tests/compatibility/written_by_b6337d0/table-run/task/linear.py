def baseline(a, b):
    return 0.753 * a - 0.758 * b + 2.22
