def finish(P, K):
    P = P - K @ P
    return P  # noqa: RET504 (the name says which variable is set)
