def guess():
    return 2.25
