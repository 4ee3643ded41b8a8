"""Exact locational clearing of bid curves on a tree (Doumen et al. 2020, section 2.1).

A branch at its limit stops the price from reaching the subtree below it. Going up the tree,
each such branch gets the window of prices at which its flow is within limits, and the ramps
below it are cut to that window. The root price is where what is left meets supply. Going down
again, a node's price is its parent's, moved into the window of its branch.

Ties: dispatch is unique, since no curve has a vertical step. Where several prices give that
dispatch, the root takes the lowest, and every other node the one nearest to its parent's.

Where that result breaks a limit which the tree cannot express, `nodal` clears the same curves.
"""

import numpy as np

from feederlab.core.arrays import Floats, Ints, clip
from feederlab.grid.tree import Tree
from feederlab.market.ac_feedback import FlowLimits
from feederlab.market.curves import Clearing, Curves, PriceBand, SupplyCurves
from feederlab.market.nodal import NodalLimits, nodal_prices

# Rounding in sums of slopes must not decide a tie.
_TOLERANCE_KW = 1e-8
_BINDING_KW = 1e-6


def clear(bids: Curves, supply: SupplyCurves, tree: Tree, limits: FlowLimits) -> Clearing:
    """Clear the nodes' curves. Their arrays are (nodes,), or (slots, nodes) for many markets."""
    found, rows = _clear_tree(bids, supply, tree, limits), limits.nodal
    if rows is None or (found.kw @ rows.weights.T <= rows.room_kw).all():
        return found
    bounds_kw = np.array([limits.max_kw, -limits.min_kw])
    # Branches enter once they have bound or been broken, and the tree's own prices show the first.
    watched, near_kw = np.zeros(bounds_kw.shape, dtype=bool), _BINDING_KW
    while True:
        flow = np.atleast_2d(tree.subtree_sums(found.kw))
        new = (np.array([flow.max(axis=0), -flow.min(axis=0)]) > bounds_kw - near_kw) & ~watched
        if not near_kw and not new.any():
            return found
        (way, nodes), watched, near_kw = new.nonzero(), watched | new, 0.0
        below = (tree.first[nodes, None] <= tree.first) & (tree.first < tree.last[nodes, None])
        rows = rows.joined(NodalLimits(below * (1.0 - 2 * way[:, None]), bounds_kw[way, nodes]))
        prices = nodal_prices(bids, supply, rows)
        found = Clearing(prices, bids.at(prices), supply.band)


def _clear_tree(bids: Curves, supply: SupplyCurves, tree: Tree, limits: FlowLimits) -> Clearing:
    book, root_price = None, _plain_root_price(bids, supply)
    watched = np.zeros(len(tree.order), dtype=bool)
    watched[tree.root] = True
    while True:
        # Most branches never bind, so a limit enters only once a clearing has broken it.
        if root_price is not None:
            prices, root_price = np.full(bids.top_kw.shape, root_price), None
        else:
            book = book or _Book(bids, tree)
            prices = book.prices(supply, limits, watched[tree.order].nonzero()[0])
            prices = prices.reshape(bids.top_kw.shape)
        kw = bids.at(prices)
        if watched.all():
            return Clearing(prices, kw, supply.band)
        flow = np.atleast_2d(tree.subtree_sums(kw))
        broken = ((flow > limits.max_kw) | (flow < limits.min_kw)).any(axis=0) & ~watched
        if not broken.any():
            return Clearing(prices, kw, supply.band)
        # Holding back a whole subtree often relieves the branches within it.
        watched[tree.topmost(broken)] = True


def _plain_root_price(bids: Curves, supply: SupplyCurves) -> float | None:
    """Return the price without limits where it takes no book: one slot, and few corners."""
    if len(supply.prices) > 1:
        return None
    offered = supply.prices[0].tolist()
    if len(offered) == 1:
        return float(offered[0])
    slopes = []
    for ramp in bids.ramps:
        if not (isinstance(ramp.start, float) and isinstance(ramp.end, float)):
            return None
        slopes.append((float(ramp.drop_kw.sum()), ramp.start, ramp.end))
    inside = (price for _, *ends in slopes for price in ends if offered[0] < price < offered[-1])
    corners, top_kw = sorted({*offered, *inside}), float(bids.top_kw.sum())
    low, above_kw = None, 0.0
    for price, supplied_kw in zip(
        corners, np.interp(corners, offered, supply.kw[0]).tolist(), strict=True
    ):
        excess_kw = top_kw - supplied_kw
        for drop_kw, start, end in slopes:
            excess_kw -= drop_kw * min(max((price - start) / (end - start), 0.0), 1.0)
        if excess_kw <= _TOLERANCE_KW:
            if low is None:
                return float(price)
            return float(low + min(above_kw / (above_kw - excess_kw), 1.0) * (price - low))
        low, above_kw = price, excess_kw
    return low


class _Book:
    """All ramps, (slots, ramps), sorted so that those of a subtree are one slice."""

    def __init__(self, bids: Curves, tree: Tree) -> None:
        self.tree = tree
        self.top_kw = np.atleast_2d(tree.subtree_sums(bids.top_kw))
        sizes = [ramp.drop_kw.shape[-1] for ramp in bids.ramps]
        table = np.empty((3, len(self.top_kw), sum(sizes)))
        place = np.empty(sum(sizes), dtype=np.intp)
        filled = 0
        for ramp, size in zip(bids.ramps, sizes, strict=True):
            own = slice(filled, filled + size)
            table[0, :, own] = ramp.drop_kw / (ramp.end - ramp.start)
            table[1, :, own], table[2, :, own] = ramp.start, ramp.end
            place[own] = tree.first if ramp.bidder is None else tree.first[ramp.bidder]
            filled += size
        order = place.argsort(kind="stable")
        self.place = place[order]
        self.slope, self.start, self.end = table.take(order, axis=2)

    def prices(self, supply: SupplyCurves, limits: FlowLimits, watched: Ints) -> Floats:
        """Clear under the limits at some places of the tree's order, the root's being first."""
        tree = self.tree
        start, end = self.start.copy(), self.end.copy()
        windows = []
        for node in tree.order[watched[:0:-1]]:
            below = slice(*self.place.searchsorted((tree.first[node], tree.last[node])))
            slope, own_start, own_end = self.slope[:, below], start[:, below], end[:, below]
            top_kw = self.top_kw[:, node] - (slope * (own_start - self.start[:, below])).sum(axis=1)
            demand = _Demand(top_kw, slope, own_start, own_end, supply.band)
            low = demand.lowest_price(limits.max_kw[node])[:, None]
            high = demand.highest_price(limits.min_kw[node])[:, None]
            start[:, below], end[:, below] = (
                clip(low, own_start, own_end),
                clip(high, own_start, own_end),
            )
            windows.append((node, low, high))
        prices = np.empty(self.top_kw.shape)
        prices[:] = self._root_price(supply, start, end)[:, None]
        for node, low, high in reversed(windows):
            prices[:, tree.below(node)] = clip(prices[:, node, None], low, high)
        return prices

    def _root_price(self, supply: SupplyCurves, start: Floats, end: Floats) -> Floats:
        prices, kw = supply.prices, supply.kw
        if prices.shape[1] == 1:
            return prices[:, 0]
        top_kw = self.top_kw[:, self.tree.root] - (self.slope * (start - self.start)).sum(axis=1)
        # Rising supply is falling excess demand, so its stretches are ramps like any other.
        rise = (kw[:, 1:] - kw[:, :-1]) / (prices[:, 1:] - prices[:, :-1])
        excess = _Demand(
            top_kw - kw[:, 0],
            np.concatenate([self.slope, rise], axis=1),
            np.concatenate([start, prices[:, :-1]], axis=1),
            np.concatenate([end, prices[:, 1:]], axis=1),
            supply.band,
        )
        return clip(excess.lowest_price(0.0), prices[:, 0], prices[:, -1])


class _Demand:
    """A sum of ramps as its corner points, from the price floor to the cap, for each slot."""

    def __init__(
        self, top_kw: Floats, slope: Floats, start: Floats, end: Floats, band: PriceBand
    ) -> None:
        slots, ramps = slope.shape
        self.rows = np.arange(slots)
        corners = np.concatenate([start, end], axis=1)
        order = self.rows[:, None], corners.argsort(axis=1)
        self.prices = np.empty((slots, 2 * ramps + 2))
        self.prices[:, 0], self.prices[:, -1] = band
        self.prices[:, 1:-1] = corners[order]
        steepness = np.concatenate([slope, -slope], axis=1)[order].cumsum(axis=1)
        dropped = np.zeros(self.prices.shape)
        dropped[:, 2:] = steepness * (self.prices[:, 2:] - self.prices[:, 1:-1])
        self.kw = top_kw[:, None] - dropped.cumsum(axis=1)

    def lowest_price(self, most_kw: float) -> Floats:
        """Return the lowest price at which demand is at most `most_kw`, or else the cap."""
        return self._crossing((self.kw > most_kw + _TOLERANCE_KW).sum(axis=1), most_kw)

    def highest_price(self, least_kw: float) -> Floats:
        """Return the highest price at which demand is at least `least_kw`, or else the floor."""
        return self._crossing((self.kw >= least_kw - _TOLERANCE_KW).sum(axis=1), least_kw)

    def _crossing(self, corners_above: Ints, kw: float) -> Floats:
        corners = self.kw.shape[1]
        if corners_above.min() == corners:
            return self.prices[:, -1]
        if not corners_above.any():
            return self.prices[:, 0]
        left = self.rows, np.maximum(corners_above - 1, 0)
        right = self.rows, np.minimum(corners_above, corners - 1)
        high_kw, low_price = self.kw[left], self.prices[left]
        share = clip((high_kw - kw) / np.maximum(high_kw - self.kw[right], 1e-30), 0.0, 1.0)
        return np.asarray(low_price + share * (self.prices[right] - low_price))
