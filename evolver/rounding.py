"""Numbers cut to the digits that matter."""


def rounded(number: float, digits: int) -> float:
    """The number to that many significant digits; with none, zero."""
    return float(f"{number:.{digits}g}") if digits else 0.0
