def mean(mass, speed, height):
    # The mean of the training rows.
    return 54.29
