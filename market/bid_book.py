"""The bids' ramps in the order of a feeder's tree, and the windows of prices that limits leave."""

import numpy as np

from feederlab.core.arrays import Floats, Ints, as_rows
from feederlab.core.compiled import compiled, compiled_unchecked
from feederlab.grid.tree import Tree
from feederlab.market.ac_feedback import FlowLimits
from feederlab.market.curves import Curves, SupplyCurves

# Rounding in sums of slopes must not decide a tie.
TOLERANCE_KW = 1e-8
# The rows of a slot's ramps. The last is the drop for each EUR/kWh.
_START, _END, _SLOPE = range(3)
# Halving a band of prices so often leaves nothing of it.
_MOST_GUESSES = 200


class Book:
    """All ramps, sorted so that those of a subtree are one slice."""

    def __init__(self, bids: Curves, tree: Tree, supply: SupplyCurves, limits: FlowLimits) -> None:
        self._tree = tree
        self._supply = supply
        self._limits = limits
        self._top_kw = as_rows(tree.subtree_sums(bids.top_kw))
        sizes = [ramp.drop_kw.shape[-1] for ramp in bids.ramps]
        table = np.empty((len(self._top_kw), 3, sum(sizes)))
        place = np.empty(sum(sizes), dtype=np.intp)
        filled = 0
        for ramp, size in zip(bids.ramps, sizes, strict=True):
            span = slice(filled, filled + size)
            table[:, _START, span] = ramp.start
            table[:, _END, span] = ramp.end
            table[:, _SLOPE, span] = ramp.drop_kw
            place[span] = tree.first if ramp.bidder is None else tree.first[ramp.bidder]
            filled += size
        self._ramps, self._first_ramp = _sorted(table, place, len(tree.order))

    def prices(self, watched: Ints) -> Floats:
        """Clear under the limits at some places of the tree's order, the root's being first."""
        tree, limits, supply = self._tree, self._limits, self._supply
        return _prices(
            (self._top_kw, self._ramps, self._first_ramp),
            (tree.order, tree.parent, tree.last),
            (watched, limits.min_kw, limits.max_kw),
            (supply.prices, supply.kw, float(supply.band.floor), float(supply.band.cap)),
        )


@compiled
def _sorted(table: Floats, place: Ints, places: int) -> tuple[Floats, Ints]:
    """Return the ramps that give anything up in the order of their places, and each place's first.

    Their drops become slopes.
    """
    slots = len(table)
    is_used = np.zeros(len(place), np.bool_)
    first = np.zeros(places + 2, np.intp)
    for ramp in range(len(place)):
        for slot in range(slots):
            is_used[ramp] |= table[slot, _SLOPE, ramp] != 0
        first[place[ramp] + 2] += is_used[ramp]
    for at in range(2, places + 2):
        first[at] += first[at - 1]
    # Each place's count stands one further on, and moves up to the next one's as it is filled.
    ramps = np.empty((slots, 3, first[-1]))
    for ramp in range(len(place)):
        if is_used[ramp]:
            at = first[place[ramp] + 1]
            first[place[ramp] + 1] += 1
            for slot in range(slots):
                ramps[slot, _START, at] = start = table[slot, _START, ramp]
                ramps[slot, _END, at] = end = table[slot, _END, ramp]
                ramps[slot, _SLOPE, at] = table[slot, _SLOPE, ramp] / (end - start)
    return ramps, first


@compiled
def _prices(
    book: tuple[Floats, Floats, Ints],
    tree: tuple[Ints, Ints, Ints],
    limits: tuple[Ints, Floats, Floats],
    supply: tuple[Floats, Floats, float, float],
) -> Floats:
    """Return `Book.prices`, (slots, nodes), given the arrays of its parts."""
    top_kw, bid_ramps, first_ramp = book
    order, parent, last = tree
    watched, min_kw, max_kw = limits
    supply_prices, supply_kw, floor, cap = supply
    slots, _, count = bid_ramps.shape
    stretches = supply_prices.shape[1] - 1
    prices = np.empty(top_kw.shape)
    ramps = np.empty((3, count + stretches))
    low = np.empty(len(order))
    high = np.empty(len(order))
    for slot in range(slots):
        bid = bid_ramps[slot]
        for row in range(3):
            for ramp in range(count):
                ramps[row, ramp] = bid[row, ramp]
        for node in order:
            low[node], high[node] = -np.inf, np.inf

        # From the leaves up, each limit leaves a window of prices, and cuts the ramps below to it.
        for place in watched[:0:-1]:
            node = order[place]
            below = first_ramp[place], first_ramp[last[node]]
            kw = top_kw[slot, node] - _cut_off_kw(ramps, bid, below)
            low[node] = _crossing(ramps, below, kw - max_kw[node], TOLERANCE_KW, floor, cap)
            high[node] = _crossing(ramps, below, kw - min_kw[node], -TOLERANCE_KW, floor, cap)
            for ramp in range(*below):
                ramps[_START, ramp] = min(max(low[node], ramps[_START, ramp]), ramps[_END, ramp])
                ramps[_END, ramp] = min(max(high[node], ramps[_START, ramp]), ramps[_END, ramp])

        offered = supply_prices[slot if len(supply_prices) > 1 else 0]
        offered_kw = supply_kw[slot if len(supply_kw) > 1 else 0]
        root = order[0]
        prices[slot, root] = offered[0]
        if stretches:
            # Rising supply is falling excess demand, so its stretches are ramps like any other.
            for at in range(stretches):
                rise = (offered_kw[at + 1] - offered_kw[at]) / (offered[at + 1] - offered[at])
                ramps[_START, count + at], ramps[_END, count + at] = offered[at], offered[at + 1]
                ramps[_SLOPE, count + at] = rise
            kw = top_kw[slot, root] - _cut_off_kw(ramps, bid, (0, count)) - offered_kw[0]
            price = _crossing(ramps, (0, count + stretches), kw, TOLERANCE_KW, floor, cap)
            prices[slot, root] = min(max(price, offered[0]), offered[-1])
        for node in order[1:]:
            prices[slot, node] = min(max(prices[slot, parent[node]], low[node]), high[node])
    return prices


@compiled_unchecked
def _cut_off_kw(ramps: Floats, bid: Floats, span: tuple[int, int]) -> float:
    """Return what some ramps have lost at their start, against how they were `bid`."""
    kw = 0.0
    for ramp in range(*span):
        kw += ramps[_SLOPE, ramp] * (ramps[_START, ramp] - bid[_START, ramp])
    return kw


@compiled_unchecked
def _crossing(
    ramps: Floats, span: tuple[int, int], over_kw: float, tie_kw: float, floor: float, cap: float
) -> float:
    """Return the price at which some ramps have given up `over_kw`, or else the floor or the cap.

    Where many prices do so, that is the lowest if `tie_kw` is positive, and else the highest.
    """
    if over_kw <= tie_kw:
        return floor
    low, high = floor, cap
    price = cap
    for guess in range(_MOST_GUESSES):
        # The sum is straight between the two corners around the price.
        left, right = floor, cap
        kw, slope = over_kw, 0.0
        for ramp in range(*span):
            start, end = ramps[_START, ramp], ramps[_END, ramp]
            if price < start:
                right = min(right, start)
            elif price < end:
                left, right = max(left, start), min(right, end)
                slope += ramps[_SLOPE, ramp]
                kw -= ramps[_SLOPE, ramp] * (price - start)
            else:
                left = max(left, end)
                kw -= ramps[_SLOPE, ramp] * (end - start)
        left_kw = kw + slope * (price - left)
        right_kw = kw - slope * (right - price)
        if right_kw > tie_kw:
            low = right
        elif left_kw <= tie_kw:
            high = left
        else:
            return left + min(max(left_kw / (left_kw - right_kw), 0.0), 1.0) * (right - left)
        if low >= high:
            break
        # Newton's step is tried every other time, and bisection makes sure of the end.
        newton = price + kw / slope
        price = newton if guess % 2 and low < newton < high else (low + high) / 2
    return low
