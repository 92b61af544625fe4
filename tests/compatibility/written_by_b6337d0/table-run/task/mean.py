def baseline(a, b):
    return 2.14
