"""Flexibility bids and their payback conditions (figure 2 and table 2 of the paper)."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from feederlab.market.flexibility import Resource

# The paper's conditions H1 to H4.
PaybackHour: TypeAlias = Literal["next", "window", "any", "none"]


@dataclass(frozen=True)
class Block:
    """Up to `size_kw` throughout one period, divisible.

    Attributes:
        price: In EUR/kWh, paid as bid.
        fee: In EUR, for reserving any of it as an option; None if it cannot be reserved.
        coefficient: Payback energy for each kWh activated: 1 (P1), a factor (P2) or 0 (P3).
        window: The periods in which the payback may fall.
    """

    resource: Resource
    period: int
    size_kw: float
    price: float
    fee: float | None = None
    coefficient: float = 0.0
    window: tuple[int, ...] = ()


def payback_window(
    hour: PaybackHour, period: int, interval: range, allowed: range
) -> tuple[int, ...]:
    """Return the periods in which a block's payback may fall.

    Args:
        hour: The block's condition.
        period: The block's own period.
        interval: The periods that a `window` condition names.
        allowed: The periods that the market allows: the day, or in real time what is left of it.
    """
    wanted = {"next": (period + 1,), "window": interval, "any": allowed, "none": ()}[hour]
    return tuple(other for other in wanted if other in allowed and other != period)
