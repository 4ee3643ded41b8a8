"""Clears bid curves under linear limits on the nodes' power, such as a voltage's sensitivities.

The clearing maximises the area under the bid curves, less the cost of supply, subject to

    weights @ kw <= room_kw

Each limit has a shadow price, and a node pays the upstream price plus each shadow price times its
own weight. These are locational marginal prices without a loss component. They are found by a
primal-dual interior-point method (Mehrotra 1992), whose equations are only as many as the limits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from feederlab.core.arrays import Bools, Floats, Ints, sum_by
from feederlab.market.curves import Curves, SupplyCurves
from feederlab.market.shadow_prices import shadow_prices

# Where the bids cannot meet a limit, nodes with this share of the greatest effect see the cap.
_FAR = 0.1
_LEAST_DROP_KW, _LEAST_PRICE = 1e-9, 1e-10


@dataclass(frozen=True)
class NodalLimits:
    """Limits of the form `weights @ kw <= room_kw`.

    Attributes:
        weights: The effect of a kW at each node, (limits, nodes). Each row's greatest is 1 in size.
            It may be a sparse array.
    """

    weights: Any
    room_kw: Floats

    @classmethod
    def of_feeders(cls, parts: Sequence[tuple[Ints, Floats, Floats]], nodes: int) -> "NodalLimits":
        """Return sparse limits, given for each feeder its nodes, its weights there and its room."""
        sizes = np.concatenate([np.full(len(room_kw), len(at)) for at, _, room_kw in parts])
        values = np.concatenate([weights.ravel() for _, weights, _ in parts])
        columns = np.concatenate([np.tile(at, len(room_kw)) for at, _, room_kw in parts])
        entries = values, columns, np.append(0, sizes.cumsum())
        room_kw = np.concatenate([part[2] for part in parts])
        return cls(sparse.csr_array(entries, (len(sizes), nodes)), room_kw)

    def joined(self, other: "NodalLimits") -> "NodalLimits":
        """Return these limits, and then the others."""
        both = [self.weights, other.weights]
        weights = sparse.vstack(both, "csr") if sparse.issparse(both[0]) else np.concatenate(both)
        return NodalLimits(weights, np.concatenate([self.room_kw, other.room_kw]))

    def dense(self) -> "NodalLimits":
        """Return the same limits with a plain array of weights."""
        is_sparse = sparse.issparse(self.weights)
        return NodalLimits(self.weights.toarray(), self.room_kw) if is_sparse else self

    def broken_by(self, kw: Floats) -> Bools:
        """Mark the limits that some power, (nodes,) or (slots, nodes), breaks in any slot."""
        return np.asarray((self.weights @ np.atleast_2d(kw).T).max(axis=1) > self.room_kw)


def nodal_prices(bids: Curves, supply: SupplyCurves, limits: NodalLimits) -> Floats:
    """Return the price at each node, in the shape of the bids: (nodes,) or (slots, nodes)."""
    top_kw = np.atleast_2d(bids.top_kw)
    floor, cap = supply.band
    (drop_kw, start, end), node = ramp_table(bids)
    weights = limits.dense().weights
    slots = len(top_kw)
    over_kw = top_kw @ weights.T - limits.room_kw
    low, high = np.zeros(over_kw.shape), np.full(over_kw.shape, (cap - floor) / 2 / _FAR)
    is_sloping = supply.prices.shape[1] > 1
    base = np.zeros((1, 1)) if is_sloping else supply.prices
    if not is_sloping:
        # Ramps that end below the lowest price that their node can have give up all.
        is_out = (end <= base + (high[0] @ np.minimum(weights, 0.0))[node]).all(axis=0)
        over_kw -= sum_by(node, drop_kw * is_out, top_kw.shape[1]) @ weights.T
        drop_kw, start, end, node = (part[..., ~is_out] for part in (drop_kw, start, end, node))
    effect = weights.take(node, axis=1)
    if is_sloping:
        # The balance with supply is one more limit, whose shadow price is the upstream price.
        offered = np.broadcast_to(supply.prices, (slots, supply.prices.shape[1]))
        rise_kw = np.broadcast_to(np.diff(supply.kw), offered[:, 1:].shape)
        drop_kw, start, end = (
            np.hstack(parts)
            for parts in ((drop_kw, rise_kw), (start, offered[:, :-1]), (end, offered[:, 1:]))
        )
        effect = np.pad(effect, ((0, 0), (0, rise_kw.shape[1])))
        effect, weights = (
            np.vstack([matrix, np.ones(matrix.shape[1])]) for matrix in (effect, weights)
        )
        over_kw = np.column_stack([over_kw, top_kw.sum(axis=1) - supply.kw[:, 0]])
        low, high = np.hstack([low, offered[:, :1]]), np.hstack([high, offered[:, -1:]])
    unit_kw = max(float(drop_kw.mean()) if drop_kw.size else 0.0, 1e-3)
    ramps = drop_kw / unit_kw, start - base, end - start
    shadow = shadow_prices(ramps, effect, over_kw / unit_kw, low, high)
    shadow = np.where(shadow - low < _LEAST_PRICE, low, shadow)
    return np.asarray((base + shadow @ weights).clip(floor, cap).reshape(bids.top_kw.shape))


def ramp_table(bids: Curves) -> tuple[Floats, Ints]:
    """Return the drop, start and end of all ramps, (3, slots, ramps), and the node of each."""
    slots, nodes = np.atleast_2d(bids.top_kw).shape
    tables, places = [np.zeros((3, slots, 0))], [np.zeros(0, dtype=np.intp)]
    for ramp in bids.ramps:
        table = np.empty((3, slots, ramp.drop_kw.shape[-1]))
        table[0], table[1], table[2] = ramp.drop_kw, ramp.start, ramp.end
        is_used = (table[0] > _LEAST_DROP_KW).any(axis=0)
        tables.append(table[..., is_used])
        places.append((np.arange(nodes) if ramp.bidder is None else ramp.bidder)[is_used])
    return np.concatenate(tables, axis=2), np.concatenate(places)
