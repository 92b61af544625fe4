"""Size against loss: the programs that no other beats on both, and what size costs."""

import math
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any, TypeVar

Item = TypeVar("Item")

_HIGHEST_PRICE = 700.0  # beyond which exp overflows


def front_of(
    ranked: Iterable[Item], measure: Callable[[Item], Any] = attrgetter("size"), margin: float = 0
) -> list[Item]:
    """The Pareto front: of items that come best first by one aim, each new record in the other.

    Rank by loss and measure size, or the other way round. A record must beat the last by the
    share `margin`. Without a margin, a measure can be anything that has an order.
    """
    front: list[Item] = []
    record = None
    for item in ranked:
        value = measure(item)
        if clearly_below(value, record, margin) if margin else record is None or value < record:
            front.append(item)
            record = value
    return front


def clearly_below(loss: float, record: float | None, margin: float) -> bool:
    return record is None or loss < record - margin * abs(record)


def priced(loss: float, price: float) -> float:
    """The loss, made worse by the share `price`, compounded. It may be negative.

    With a price for each operation, this ranks as log(loss) + price * size does.
    """
    growth = math.exp(min(price, _HIGHEST_PRICE))
    return loss * growth if loss >= 0 else loss * (2 - growth)
