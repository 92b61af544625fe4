def baseline(a, b):
    return 1.989 * a**0.9965 * b**-0.9929
