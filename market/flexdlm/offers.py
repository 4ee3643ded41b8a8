"""Offers as users write them: one row for each block."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Literal, Self

from pydantic import model_validator

from feederlab.core.settings import RowError, Settings, setting
from feederlab.market.flexdlm.bids import PaybackHour, payback_window
from feederlab.market.flexibility import INCREASE, REDUCE

_LARGEST = 1e7


class Offer(Settings):
    """One block of an aggregator's bid for one bus and period."""

    aggregator: str = setting("aggregator", "", "Who is paid", min_length=1)
    bus: int = setting(..., "", "The bus's index in the grid; any number if there is none", ge=0)
    period: int = setting(..., "", "Counted from 1, so hour 19 is 18:00 to 19:00", ge=1)
    block: int | None = setting(
        None, "", "Its place in the bid; the order of rows by default", ge=1
    )
    direction: Literal["reduce", "increase"] = setting("reduce", "", "What happens to the load")
    size_kw: float | None = setting(None, "kW", "Its size", ge=0, le=_LARGEST)
    size_mw: float | None = setting(None, "MW", "Or its size in MW", ge=0, le=_LARGEST / 1000)
    price_per_kwh: float | None = setting(None, "EUR/kWh", "Its price", ge=0, le=100)
    price_per_mwh: float | None = setting(None, "EUR/MWh", "Or its price by MWh", ge=0, le=100_000)
    fee: float | None = setting(
        None, "EUR", "For reserving it as an option; null if it cannot be", ge=0, le=_LARGEST
    )
    payback: PaybackHour | None = setting(
        None, "", "When it pays back; by default `window` if one is given, and else `none`"
    )
    payback_coefficient: float | None = setting(
        None, "", "Payback energy for each kWh activated; 1 by default", ge=0, le=10
    )
    payback_first: int | None = setting(None, "", "First period of the window", ge=1)
    payback_last: int | None = setting(None, "", "Last period of the window", ge=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for one, other in (("size_kw", "size_mw"), ("price_per_kwh", "price_per_mwh")):
            if (getattr(self, one) is None) == (getattr(self, other) is None):
                raise ValueError(f"give exactly one of {one} and {other}")
        ends = self.payback_first, self.payback_last
        if self.hour == "window" and None in ends:
            raise ValueError("a payback window needs both payback_first and payback_last")
        if self.hour != "window" and ends != (None, None):
            raise ValueError(
                f"payback is {self.hour}, so leave payback_first and payback_last empty"
            )
        if self.hour == "none" and self.payback_coefficient:
            raise ValueError("payback_coefficient needs a time: set payback to next, window or any")
        return self

    @property
    def kw(self) -> float:
        """Its size."""
        return self.size_kw or 1000 * (self.size_mw or 0.0)

    @property
    def price(self) -> float:
        """Its price in EUR/kWh."""
        return self.price_per_kwh or (self.price_per_mwh or 0.0) / 1000

    @property
    def sign(self) -> int:
        """REDUCE or INCREASE."""
        return REDUCE if self.direction == "reduce" else INCREASE

    @property
    def hour(self) -> PaybackHour:
        """Its payback condition."""
        return self.payback or ("window" if self.payback_first or self.payback_last else "none")

    @property
    def coefficient(self) -> float:
        """Its payback coefficient."""
        if self.hour == "none":
            return 0.0
        return 1.0 if self.payback_coefficient is None else self.payback_coefficient

    def window(self, allowed: range, offset: int = 0) -> tuple[int, ...]:
        """Return its payback periods, in a numbering that is `offset` ahead of its own."""
        first, last = (offset + (end or 0) for end in (self.payback_first, self.payback_last))
        interval = range(first, min(last + 1, allowed.stop))
        return payback_window(self.hour, self.period + offset, interval, allowed)


def numbered(offers: Sequence[Offer]) -> Iterator[tuple[int, Offer]]:
    """Yield each offer with its place in its bid."""
    seen: Counter[tuple[str, int, int, str]] = Counter()
    for offer in offers:
        bid = offer.aggregator, offer.bus, offer.period, offer.direction
        seen[bid] += 1
        yield offer.block or seen[bid], offer


def payback_limits(offers: Sequence[Offer]) -> dict[tuple[str, int, int, int], float]:
    """Return the most payback in one period, by aggregator, bus, block and direction.

    As in the paper's table 7, that is the block's greatest size. A coefficient above 1 raises it
    in proportion, or a payback due in the next period could never fit.
    """
    limits: dict[tuple[str, int, int, int], float] = defaultdict(float)
    for block, offer in numbered(offers):
        key = offer.aggregator, offer.bus, block, offer.sign
        limits[key] = max(limits[key], offer.kw * max(offer.coefficient, 1.0))
    return limits


def check_offers(
    offers: Sequence[Offer],
    periods: int,
    payback_periods: int,
    bus_problem: Callable[[int], str | None],
    table: str = "offers",
) -> None:
    """Refuse offers that are wrong together, or wrong for their market.

    Args:
        offers: The rows.
        periods: The last period that can be offered.
        payback_periods: The last period that can take payback.
        bus_problem: Says what is wrong with a bus, if anything.
        table: The field that holds the offers.

    Raises:
        RowError: With every row concerned.
    """
    problems: dict[int, str] = {}
    bids: dict[tuple[str, int, int, str], list[tuple[int, int]]] = defaultdict(list)
    for row, (block, offer) in enumerate(numbered(offers)):
        bids[offer.aggregator, offer.bus, offer.period, offer.direction].append((block, row))
        if problem := bus_problem(offer.bus) or _time_problem(offer, periods, payback_periods):
            problems[row] = problem
    for bid in map(sorted, bids.values()):
        for (lower, before), (block, row) in pairwise(bid):
            if block == lower:
                problems.setdefault(row, f"block {block} of this bid is given twice; keep one")
            elif offers[row].price < offers[before].price:
                problems.setdefault(
                    row,
                    f"block {block} is cheaper than block {lower} of the same bid, but prices must "
                    "not fall; put the cheaper block first",
                )
    if problems:
        raise RowError(table, dict(sorted(problems.items())))


def _time_problem(offer: Offer, periods: int, payback_periods: int) -> str | None:
    if offer.period > periods:
        return f"period is {offer.period}, but the last is {periods}"
    if (offer.payback_last or 0) > payback_periods:
        return f"payback_last is {offer.payback_last}, but the last period is {payback_periods}"
    if offer.coefficient and not offer.window(range(1, payback_periods + 1)):
        return (
            f"the payback window is empty: it must hold a period from 1 to {payback_periods} other "
            "than the block's own, with payback_first at or before payback_last"
        )
    return None
