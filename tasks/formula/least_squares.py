def least_squares(mass, speed, height):
    # The best linear fit to the training rows.
    return 25.58 * mass + 8.94 * speed + 22.90 * height - 70.98
