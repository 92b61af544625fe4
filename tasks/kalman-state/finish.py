def finish(P, K):
    P = P - K @ P
    return P
