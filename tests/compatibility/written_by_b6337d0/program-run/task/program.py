def guess():
    return 1.0
