def best_fit(item, bins):
    return item - bins
