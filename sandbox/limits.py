"""What one candidate may use."""

from dataclasses import dataclass, fields

# Far above any real need, and within what the kernel's timers and limits can hold.
LARGEST_LIMIT = 10**9


@dataclass(frozen=True)
class Limits:
    """Each limit covers a candidate's whole life, from loading its source to its last step."""

    cpu_seconds: float = 5.0
    wall_seconds: float = 20.0
    """Time spent waiting for the candidate. The referee's own work does not count."""
    memory_mb: int = 512
    """Address space, on top of what the interpreter and numpy have mapped already."""
    output_kb: int = 64
    """Standard output and standard error together."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            is_number = isinstance(value, int | float) and not isinstance(value, bool)
            if not (is_number and 0 < value <= LARGEST_LIMIT):
                raise ValueError(
                    f"{field.name} must be a number above 0 and at most {LARGEST_LIMIT:,}, "
                    f"not {value!r}"
                )
