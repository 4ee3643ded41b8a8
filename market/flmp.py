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

from feederlab.core.arrays import Bools, Floats, as_rows
from feederlab.core.compiled import compiled
from feederlab.grid.tree import Tree
from feederlab.market.ac_feedback import FlowLimits
from feederlab.market.bid_book import TOLERANCE_KW, Book
from feederlab.market.curves import Clearing, Curves, SupplyCurves
from feederlab.market.nodal import NodalLimits, nodal_prices
from feederlab.market.submarkets import submarkets

_BINDING_KW = 1e-6


def clear(bids: Curves, supply: SupplyCurves, tree: Tree, limits: FlowLimits) -> Clearing:
    """Clear the nodes' curves. Their arrays are (nodes,), or (slots, nodes) for many markets."""
    found = _clear_tree(bids, supply, tree, limits)
    rows = limits.nodal
    if rows is None or not (is_broken := rows.broken_by(found.kw)).any():
        return found
    prices = found.prices.copy()
    kw = found.kw.copy()
    bounds_kw = np.array([limits.max_kw, -limits.min_kw])
    # The feeders share a market if they move the upstream price, or have a limit in common.
    is_one = supply.prices.shape[1] > 1 or bounds_kw[:, tree.root].min().item() < np.inf
    for nodes, part_bids, part_tree, part_rows in submarkets(bids, tree, rows, is_broken, is_one):
        cleared = _clear_nodal(
            part_bids, supply, part_tree, bounds_kw[:, nodes], part_rows, kw[..., nodes]
        )
        prices[..., nodes], kw[..., nodes] = cleared.prices, cleared.kw
    return Clearing(prices, kw, supply.band)


def _clear_nodal(
    bids: Curves, supply: SupplyCurves, tree: Tree, bounds_kw: Floats, rows: NodalLimits, kw: Floats
) -> Clearing:
    """Clear under the nodal limits and the branches', given the dispatch `kw` under the latter."""
    # Branches enter once they have bound or been broken, and the tree's own prices show the first.
    new = watched = _beyond(tree, kw, bounds_kw - _BINDING_KW)
    while True:
        way, nodes = new.nonzero()
        below = (tree.first[nodes, None] <= tree.first) & (tree.first < tree.last[nodes, None])
        rows = rows.joined(NodalLimits(below * (1.0 - 2 * way[:, None]), bounds_kw[way, nodes]))
        prices = nodal_prices(bids, supply, rows)
        kw = bids.at(prices)
        new = _beyond(tree, kw, bounds_kw) & ~watched
        if not new.any():
            return Clearing(prices, kw, supply.band)
        watched = watched | new


def _beyond(tree: Tree, kw: Floats, bounds_kw: Floats) -> Bools:
    """Mark the branches whose flow down, and whose flow up, is out of bounds in some slot."""
    flow = np.atleast_2d(tree.subtree_sums(kw))
    return np.asarray(np.array([flow.max(axis=0), -flow.min(axis=0)]) > bounds_kw)


def _clear_tree(bids: Curves, supply: SupplyCurves, tree: Tree, limits: FlowLimits) -> Clearing:
    book = None
    root_price = _plain_root_price(bids, supply)
    watched = np.zeros(len(tree.order), dtype=bool)
    watched[tree.root] = True
    while True:
        # Most branches never bind, so a limit enters only once a clearing has broken it.
        if root_price is not None:
            prices = np.full(bids.top_kw.shape, root_price)
            root_price = None
        else:
            book = book or Book(bids, tree, supply, limits)
            prices = book.prices(watched[tree.order].nonzero()[0])
            prices = prices.reshape(bids.top_kw.shape)
        kw = bids.at(prices)
        if len(watched) == 1:
            return Clearing(prices, kw, supply.band)
        broken = _newly_broken(
            as_rows(tree.subtree_sums(kw)), limits.min_kw, limits.max_kw, watched
        )
        if not np.count_nonzero(broken):
            return Clearing(prices, kw, supply.band)
        # Holding back a whole subtree often relieves the branches within it.
        watched[tree.topmost(broken)] = True


@compiled
def _newly_broken(flow_kw: Floats, min_kw: Floats, max_kw: Floats, watched: Bools) -> Bools:
    """Mark the branches that are not `watched`, and whose flow is out of bounds in some slot."""
    broken = np.zeros(len(watched), np.bool_)
    for slot in range(len(flow_kw)):
        for node in range(len(watched)):
            kw = flow_kw[slot, node]
            broken[node] |= not watched[node] and (kw > max_kw[node] or kw < min_kw[node])
    return broken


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
    corners = sorted({*offered, *inside})
    top_kw = float(bids.top_kw.sum())
    low, above_kw = None, 0.0
    for price, supplied_kw in zip(
        corners, np.interp(corners, offered, supply.kw[0]).tolist(), strict=True
    ):
        excess_kw = top_kw - supplied_kw
        for drop_kw, start, end in slopes:
            excess_kw -= drop_kw * min(max((price - start) / (end - start), 0.0), 1.0)
        if excess_kw <= TOLERANCE_KW:
            if low is None:
                return float(price)
            return float(low + min(above_kw / (above_kw - excess_kw), 1.0) * (price - low))
        low, above_kw = price, excess_kw
    return low
