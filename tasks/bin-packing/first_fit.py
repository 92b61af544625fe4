def first_fit(item, bins):
    # Every bin ties, and a tie goes to the first.
    return 0.0 * bins
