"""Piecewise-linear bid and supply curves. Prices are in EUR/kWh; consumption is positive."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from feederlab.core.arrays import Bools, Floats, Ints, clip, extremes, is_vector, sum_by
from feederlab.core.blocks import blockwise, count_nonzero, is_long
from feederlab.core.compiled import compiled
from feederlab.core.currency import currency
from feederlab.core.errors import InputError
from feederlab.moved import renamed

PRICE_FLOOR = -1.0
PRICE_CAP = 1.0
# Above the cap of every European market, and far below ordinary prices in EUR/MWh.
MAX_WHOLESALE = 20.0
_FARTHEST_BID = MAX_WHOLESALE + 1


class PriceBand(NamedTuple):
    """The market's floor and cap. A local price reaches them only if the bids run out."""

    floor: float = PRICE_FLOOR
    cap: float = PRICE_CAP

    def around(self, prices: Floats, room: float = 0.75) -> "PriceBand":
        """Return the band, widened as far as it takes to leave `room` beyond some prices."""
        low, high = extremes(np.asarray(prices))
        return PriceBand(min(self.floor, low - room), max(self.cap, high + room))


NARROWEST_BAND = PriceBand()


@dataclass(frozen=True)
class BidCurve:
    """One bidder's power at each price: straight between the points, level beyond them.

    Attributes:
        prices: Strictly rising. The market leaves out what lies beyond its cap or floor.
        kw: Never rising; negative for generation.
    """

    prices: tuple[float, ...]
    kw: tuple[float, ...]

    def __post_init__(self) -> None:
        if not self.prices or len(self.prices) != len(self.kw):
            raise InputError(f"{self}: give one kw for each price, and at least one point")
        if not all(abs(price) <= _FARTHEST_BID for price in self.prices):
            raise InputError(
                f"{self}: prices must lie from {-_FARTHEST_BID:g} to {_FARTHEST_BID:g} "
                f"{currency()}/kWh"
            )
        if any(low >= high for low, high in pairwise(self.prices)):
            raise InputError(f"{self}: prices must rise strictly; give a step a small width")
        if not np.isfinite(self.kw).all() or any(a < b for a, b in pairwise(self.kw)):
            raise InputError(f"{self}: kw must be finite and must not rise with the price")

    def at(self, price: float) -> float:
        """Return the power at a price."""
        return float(np.interp(price, self.prices, self.kw))

    def within(self, band: PriceBand) -> "BidCurve":
        """Return the part of the curve between a floor and a cap."""
        if band.floor <= self.prices[0] and self.prices[-1] <= band.cap:
            return self
        prices = sorted({min(max(price, band.floor), band.cap) for price in self.prices})
        return BidCurve(tuple(prices), tuple(map(self.at, prices)))


@dataclass(frozen=True)
class Ramps:
    """Falling stretches of curves: each gives up `drop_kw` evenly from `start` to `end`.

    Attributes:
        start: One price for all, or one for each.
        end: Likewise, and above `start`.
        bidder: Whose curve each belongs to; None if there is one for each bidder, in order.
    """

    drop_kw: Floats
    start: Floats | float
    end: Floats | float
    bidder: Ints | None = None

    def times(self, factors: Floats) -> "Ramps":
        """Return the ramps with each drop multiplied by its bidder's factor."""
        factors = factors if self.bidder is None else factors[self.bidder]
        return Ramps(self.drop_kw * factors, self.start, self.end, self.bidder)


@dataclass(frozen=True)
class Curves:
    """The bid curves of many bidders: `top_kw` at the lowest price, less the ramps."""

    top_kw: Floats
    ramps: tuple[Ramps, ...] = ()

    def at(self, prices: Floats) -> Floats:
        """Return each bidder's power at its own price, or at the only one."""
        kw = self.top_kw
        bidders = np.size(kw)
        has_each_price = is_vector(prices, bidders) or is_vector(prices, 1)
        is_one_slot = is_vector(kw, bidders) and has_each_price and not is_long(kw)
        for ramp in self.ramps:
            if is_one_slot and _is_in_vectors(ramp, bidders):
                kw = _less_each(kw, ramp.drop_kw, prices, ramp.start, ramp.end, ramp.bidder)
            elif ramp.bidder is None:
                kw = _less_ramp(kw, ramp.drop_kw, prices, ramp.start, ramp.end)
            else:
                ramp_prices = prices if prices.shape[-1] == 1 else prices[..., ramp.bidder]
                dropped = ramp.drop_kw * share_dropped(ramp_prices, ramp.start, ramp.end)
                kw = kw - sum_by(ramp.bidder, dropped, kw.shape[-1])
        return kw

    def summed(self, bidders: slice, group: Ints, groups: int) -> "Curves":
        """Add up the curves of some bidders by group. Ramps over the same prices merge.

        Args:
            bidders: Whose curves to add.
            group: The group of every bidder, also of those left out.
            groups: The number of groups.
        """
        return pooled([(self, bidders, group)], groups)

    def scaled(self, factors: Floats, band: PriceBand = NARROWEST_BAND) -> "Curves":
        """Return the curves with each bidder's prices marked up, as far as the cap allows.

        A factor of 1.2 raises a price by a fifth of its size, also if the price is negative.
        """
        ramps = []
        for ramp in self.ramps:
            start, end = (
                np.where(np.less(price, 0), 2 - factors, factors) * price
                for price in (ramp.start, ramp.end)
            )
            ramps.append(Ramps(ramp.drop_kw, *_inside(band, start, end)))
        return Curves(self.top_kw, tuple(ramps))

    def shifted(self, change: float, band: PriceBand) -> "Curves":
        """Return the curves with all their prices moved, as far as the floor and cap allow."""
        ramps = (
            Ramps(ramp.drop_kw, *_inside(band, ramp.start + change, ramp.end + change), ramp.bidder)
            for ramp in self.ramps
        )
        return Curves(self.top_kw, tuple(ramps))

    @renamed(kept="share")
    def narrowed(self, share: Floats) -> "Curves":
        """Return each curve shrunk to a share of its range, towards the point nearest to rest."""
        if not self.ramps:
            return self
        rest_kw = np.clip(0.0, self.at(np.array([np.inf])), self.top_kw)
        ramps = (ramp.times(share) for ramp in self.ramps)
        return Curves(rest_kw + share * (self.top_kw - rest_kw), tuple(ramps))

    def fixed(self, bidders: Bools, kw: Floats) -> "Curves":
        """Return the curves with those of some bidders level at `kw`, whatever the price."""
        ramps = (ramp.times(np.where(bidders, 0.0, 1.0)) for ramp in self.ramps)
        return Curves(np.where(bidders, kw, self.top_kw), tuple(ramps))

    def sloping(self) -> int:
        """Return the number of ramps that give anything up."""
        return sum(count_nonzero(ramp.drop_kw) for ramp in self.ramps)

    def curve(self, bidder: int) -> BidCurve:
        """Return one bidder's curve."""
        pieces = []
        for ramp in self.ramps:
            mine = [bidder] if ramp.bidder is None else np.flatnonzero(ramp.bidder == bidder)
            columns = np.broadcast_arrays(ramp.drop_kw, ramp.start, ramp.end)
            drops, starts, ends = (column[mine] for column in columns)
            pieces += [piece for piece in zip(drops, starts, ends, strict=True) if piece[0]]
        prices = sorted({float(price) for _, *span in pieces for price in span}) or [0.0]
        dropped = sum((np.interp(prices, span, [0, drop]) for drop, *span in pieces), np.zeros(1))
        return BidCurve(tuple(prices), tuple((self.top_kw[bidder] - dropped).tolist()))

    @renamed(own="new_curves")
    def replaced(self, new_curves: dict[int, BidCurve]) -> "Curves":
        """Return these curves with some bidders' curves exchanged for new ones, given by bidder."""
        stays = np.ones(len(self.top_kw))
        stays[list(new_curves)] = 0.0
        top_kw = self.top_kw.copy()
        top_kw[list(new_curves)] = [curve.kw[0] for curve in new_curves.values()]
        ramps = [ramp.times(stays) for ramp in self.ramps]
        pieces = [
            (high - low, start, end, bidder)
            for bidder, curve in new_curves.items()
            for (start, high), (end, low) in pairwise(zip(curve.prices, curve.kw, strict=True))
        ]
        if pieces:
            drop_kw, starts, ends, bidders = np.array(pieces, dtype=float).T
            ramps.append(Ramps(drop_kw, starts, ends, bidders.astype(np.intp)))
        return Curves(top_kw, tuple(ramps))


def share_dropped(prices: Floats, start: Floats | float, end: Floats | float) -> Floats:
    """Return how much of its drop a ramp has given up at some prices, from 0 to 1."""
    return clip((prices - start) / (end - start), 0.0, 1.0)


@blockwise
def _less_ramp(
    kw: Floats, drop_kw: Floats, prices: Floats, start: Floats | float, end: Floats | float
) -> Floats:
    return kw - drop_kw * share_dropped(prices, start, end)


def _is_in_vectors(ramp: Ramps, bidders: int) -> bool:
    """Whether `_less_each` can take some ramps. NumPy broadcasts any others."""
    count = bidders if ramp.bidder is None else len(ramp.bidder)
    return (
        is_vector(ramp.drop_kw, count)
        and (isinstance(ramp.start, float) or is_vector(ramp.start, count))
        and (isinstance(ramp.end, float) or is_vector(ramp.end, count))
        and (ramp.bidder is None or is_vector(ramp.bidder, count))
    )


@compiled
def _less_each(
    kw: Floats,
    drop_kw: Floats,
    prices: Floats,
    start: Floats | float,
    end: Floats | float,
    bidder: Ints | None,
) -> Floats:
    """Return the bidders' powers in one slot, less what one `Ramps` give up at their prices."""
    less_kw = np.empty(len(kw))
    for whose in range(len(kw)):
        less_kw[whose] = kw[whose]
    for at in range(len(drop_kw)):
        whose = at if bidder is None else bidder[at]
        first = _entry(start, at)
        share = (_entry(prices, whose) - first) / (_entry(end, at) - first)
        less_kw[whose] -= drop_kw[at] * min(max(share, 0.0), 1.0)
    return less_kw


@compiled
def _entry(values: Floats | float, at: int) -> float:
    """Return an entry of a vector, or the one number that stands for all entries."""
    if isinstance(values, float):
        return values
    return float(values[at if len(values) > 1 else 0])


def _inside(band: PriceBand, start: Floats | float, end: Floats | float) -> tuple[Floats, Floats]:
    """Return a ramp's two prices, just within the floor and cap and still apart."""
    inner_end = clip(end, band.floor + 2e-4, band.cap - 1e-4)
    return clip(start, band.floor + 1e-4, inner_end - 1e-4), inner_end


def pooled(parts: Iterable[tuple[Curves, slice, Ints]], groups: int) -> Curves:
    """Return the sum of what `Curves.summed` gives for several sets of curves.

    Args:
        parts: Each has the curves, the bidders that count, and the group of every bidder.
        groups: The number of groups.
    """
    top_kw = np.zeros(groups)
    ramps = _RampSum()
    for curves, bidders, group in parts:
        their_group = group[bidders]
        top_kw += sum_by(their_group, curves.top_kw[bidders], groups)
        for ramp in curves.ramps:
            mine: slice | Ints = bidders
            into, start, end = their_group, ramp.start, ramp.end
            if ramp.bidder is not None:
                mine = np.flatnonzero((ramp.bidder >= bidders.start) & (ramp.bidder < bidders.stop))
                into = group[ramp.bidder[mine]]
            if isinstance(start, float) and isinstance(end, float):
                ramps.merge(sum_by(into, ramp.drop_kw[mine], groups), start, end)
                continue
            start, end = np.asarray(start), np.asarray(end)
            if not start.shape == end.shape == ramp.drop_kw.shape:
                start, end, _ = np.broadcast_arrays(start, end, ramp.drop_kw)
            ramps.listed.append((ramp.drop_kw[mine], start[mine], end[mine], into))
    return Curves(top_kw, ramps.joined())


def add_curves(parts: Sequence[Curves]) -> Curves:
    """Add up several sets of curves of the same bidders."""
    ramps = _RampSum()
    others = []
    for ramp in (ramp for part in parts for ramp in part.ramps):
        drop_kw, start, end, bidder = ramp.drop_kw, ramp.start, ramp.end, ramp.bidder
        if bidder is None and isinstance(start, float) and isinstance(end, float):
            ramps.merge(drop_kw, start, end)
        elif (
            bidder is not None and np.shape(start) == np.shape(end) == drop_kw.shape == bidder.shape
        ):
            ramps.listed.append((drop_kw, np.asarray(start), np.asarray(end), bidder))
        else:
            others.append(ramp)
    top_kw = sum((part.top_kw for part in parts[1:]), parts[0].top_kw)
    return Curves(top_kw, (*ramps.joined(), *others))


class _RampSum:
    """Collects the ramps of a sum of curves, so that few `Ramps` hold them all.

    Attributes:
        listed: The fields of ramps that each have prices of their own.
    """

    def __init__(self) -> None:
        self._by_prices: dict[tuple[float, float], Floats] = {}
        self.listed: list[tuple[Floats, Floats, Floats, Ints]] = []

    def merge(self, drop_kw: Floats, start: float, end: float) -> None:
        """Add a drop for each bidder, all over the same prices."""
        before_kw = self._by_prices.get((start, end))
        self._by_prices[start, end] = drop_kw if before_kw is None else before_kw + drop_kw

    def joined(self) -> tuple[Ramps, ...]:
        """Return those over the same prices, and then all others as one."""
        ramps = [Ramps(drop_kw, *prices) for prices, drop_kw in self._by_prices.items()]
        if len(self.listed) > 1:
            ramps.append(Ramps(*map(np.concatenate, zip(*self.listed, strict=True))))
        elif self.listed:
            ramps.append(Ramps(*self.listed[0]))
        return tuple(ramps)


@dataclass(frozen=True)
class SupplyCurves:
    """What upstream delivers at each price, for one or more slots.

    Straight between the points. At the first price it takes any surplus, and at the last it
    covers any need, so a market always clears. One point is thus a fixed wholesale price.

    Attributes:
        prices: Strictly rising, (slots, points).
        kw: Never falling, (slots, points).
        band: The floor and cap of the market in which they are offered.
    """

    prices: Floats
    kw: Floats
    band: PriceBand = NARROWEST_BAND


@dataclass(frozen=True)
class Clearing:
    """Price and net consumption at each node.

    Below a branch whose limit the bids cannot meet, the price is the cap or the floor.
    """

    prices: Floats
    kw: Floats
    band: PriceBand = NARROWEST_BAND
