"""Turns the AC power flow's verdict into limits for a clearing of bid curves.

On a radial, balanced feeder a branch's rating becomes a limit in kW on the tree. The clearing adds
up active power without losses, so each such limit is rescaled from the AC result until the branch
sits just under its rating. All that a tree cannot express (voltages, loops, single phases) becomes
a linear limit on the nodes' power, from the power flow's sensitivities.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from feederlab.core.arrays import Bools, Floats, Ints, extremes
from feederlab.grid.limits import Limits
from feederlab.grid.powerflow import Flow
from feederlab.grid.tree import Tree
from feederlab.market.curves import NARROWEST_BAND, PriceBand
from feederlab.market.nodal import NodalLimits

# A binding branch is accepted within this band under its limit, and aimed at the middle.
_BAND_PERCENT = 0.3
# Later corrections only tighten, so that the loop ends.
_LOOSENING_ROUNDS = 4
_DOWN, _UP = 0, 1
# The same two for nodal limits. The band is in the limits' own margins.
_BAND_MARGINS, _RETAKING_ROUNDS = 3, 8
_NEW_LIMITS = 3
_BINDING_KW = 0.1


@dataclass(frozen=True)
class FlowLimits:
    """The least and most kW that the branch above each node may carry down to it.

    Attributes:
        nodal: Further limits, which the tree cannot express.
    """

    min_kw: Floats
    max_kw: Floats
    nodal: NodalLimits | None = None


class AcFeedback:
    """The DSO's limits for one feeder. They carry over from step to step.

    Attributes:
        tree: The one to clear on.
    """

    def __init__(self, limits: Limits, tree: Tree | None) -> None:
        """Without a tree, all nodes hang from the source, and every limit is a nodal one."""
        network = limits.network
        self._limits = limits
        self.tree = tree or Tree.star(network.nodes, int(network.slack[0]))
        start, end = network.wired.places[0][network.branches.nodes]
        sources = network.single_line.slack
        is_upstream = np.isin(start, sources) & np.isin(end, sources)
        self._branches = np.flatnonzero((start != end) & ~is_upstream & (tree is not None))
        self._child = np.where(self.tree.parent[end] == start, end, start)[self._branches]
        self._rated_kw = network.branches.rated_pu.min(axis=0, initial=np.inf) * network.base_kva
        self._percent = limits.loading_limits.copy()
        # Rows are the flow down the tree and the flow up it, both as positive numbers.
        self._thermal_kw = np.tile(self._nominal_kw(), (2, 1))
        self._nodal = _Sensitivities(limits, limits.branches if tree else 0)
        self._corrections = 0
        self._last_kw: Floats | None = None

    def start_step(self) -> None:
        """Forget the nodal limits that did not bind in the last step."""
        self._nodal.start_step(self._last_kw)
        self._corrections, self._last_kw = 0, None
        if (self._percent != self._limits.loading_limits).any():
            before_kw = self._nominal_kw()
            self._percent = self._limits.loading_limits.copy()
            rated = np.isfinite(before_kw) & (before_kw > 0)
            self._thermal_kw[:, rated] *= self._nominal_kw()[rated] / before_kw[rated]

    def flow_limits(self) -> FlowLimits:
        """Return the limits to clear under."""
        down = self._thermal_kw[_DOWN].copy()
        up = self._thermal_kw[_UP]
        nodal = self._nodal.rows if len(self._nodal.constraints) else None
        return FlowLimits(np.minimum(-up, down), down, nodal)

    def correct(self, flow: Flow, prices: Floats, band: PriceBand = NARROWEST_BAND) -> bool:
        """Learn from the AC result of a clearing; return whether to clear again."""
        excess = self._limits.excess(flow)
        self._last_kw = flow.p_kw
        lowest, highest = extremes(prices)
        if extremes(excess)[1] <= 0 and lowest == highest:
            return False
        self._corrections += 1
        # At the cap or the floor, a tighter limit would get nothing more from the bids.
        spent = np.array([prices >= band.cap, prices <= band.floor])
        thermal = self._correct_thermal(flow, prices, self.tree.subtree_sums(flow.p_kw), spent)
        return self._nodal.correct(flow, excess, prices, band, self._corrections) or thermal

    def _nominal_kw(self) -> Floats:
        """Return what the branches above each node may carry at nominal voltage."""
        kw = np.full(self._limits.network.nodes, np.inf)
        kw[self._child] = 0.0
        np.add.at(kw, self._child, (self._rated_kw * self._percent / 100)[self._branches])
        return kw

    def _correct_thermal(
        self, flow: Flow, prices: Floats, lossless_kw: Floats, spent: Bools
    ) -> bool:
        limits = self._limits.loading_limits
        nodes = np.arange(len(prices))
        way = np.where(lossless_kw < 0, _UP, _DOWN)
        excess = np.full(len(prices), -np.inf)
        np.maximum.at(excess, self._child, (flow.loading_percent - limits)[self._branches])
        wrong = (excess > 0) & ~spent[way, nodes]
        if self._corrections <= _LOOSENING_ROUNDS:
            binding = (prices != prices[self.tree.parent]) & (
                self._thermal_kw[way, nodes] <= np.abs(lossless_kw) + _BINDING_KW
            )
            wrong |= binding & (excess < -_BAND_PERCENT)
        if not wrong.any():
            return False
        is_wrong = wrong[self._child]
        branches, child = self._branches[is_wrong], self._child[is_wrong]
        kva = flow.end_kva[flow.end_loading_percent[:, branches].argmax(axis=0), branches]
        aim_percent = limits[branches] - _BAND_PERCENT / 2
        scale = aim_percent / np.maximum(flow.loading_percent[branches], 1e-9)
        room_kw = np.sqrt(np.maximum(np.abs(kva * scale) ** 2 - kva.imag**2, 0.0))
        allowed_kw = np.abs(lossless_kw[child]) * room_kw / np.maximum(np.abs(kva.real), 1e-9)
        self._thermal_kw[way[child], child] = np.inf
        np.minimum.at(self._thermal_kw, (way[child], child), allowed_kw)
        return True


class _Sensitivities:
    """The linear limits. They are taken again at each result, and the binding ones carry over.

    Attributes:
        constraints: The number, among the grid's limits, of each row of `rows`.
    """

    def __init__(self, limits: Limits, first: int) -> None:
        """Constraints before `first` are left to the tree."""
        self._limits = limits
        self._first = first
        self.constraints = np.zeros(0, dtype=np.intp)
        self.rows = NodalLimits(sparse.csr_array((0, limits.network.nodes)), np.zeros(0))
        # The node with the greatest effect on each row, and whether its consumption fills the row.
        self._nearest, self._is_up = np.zeros(0, dtype=np.intp), np.zeros(0, dtype=bool)
        self._deeper = np.zeros(len(limits.margin))

    def keep(self, rows: Bools) -> None:
        if not rows.all():
            self.constraints = self.constraints[rows]
            self._nearest, self._is_up = self._nearest[rows], self._is_up[rows]
            self.rows = NodalLimits(self.rows.weights[rows], self.rows.room_kw[rows])

    def start_step(self, last_kw: Floats | None) -> None:
        if len(self.constraints):
            self.keep(
                np.zeros(len(self.constraints), bool) if last_kw is None else self._full(last_kw)
            )
            self._deeper[:] = 0.0

    def correct(
        self, flow: Flow, excess: Floats, prices: Floats, band: PriceBand, attempt: int
    ) -> bool:
        limits = self._limits
        held = self.constraints
        weights = self.rows.weights
        if not len(held) and excess[self._first :].max() <= 0:
            return False
        excess = np.concatenate([np.full(self._first, -np.inf), excess[self._first :]])
        # At the cap or the floor, a tighter limit would get nothing more from the bids.
        nearest = prices[self._nearest]
        is_spent = np.where(self._is_up, nearest >= band.cap, nearest <= band.floor)
        spent = held[is_spent & (weights @ flow.p_kw > self.rows.room_kw + _BINDING_KW)]
        broken = np.setdiff1d(limits.hot_spots(excess, _NEW_LIMITS + len(spent)), spent)
        is_full = self._full(flow.p_kw) & (prices.min() < prices.max())
        is_loose = is_full & (excess < -_BAND_MARGINS * limits.margin)[held]
        if not len(broken) and not (is_loose.any() and attempt <= _RETAKING_ROUNDS):
            return False
        if attempt > _RETAKING_ROUNDS:
            # Steep curves can jump between corners, and a negotiation stops short of its limits.
            self._deeper[broken] += np.minimum(excess, _BAND_MARGINS * limits.margin)[broken]
            self._take(flow, excess, broken)
            return True
        # Feeders that have come to rest keep their rows.
        is_moving = np.isin(limits.feeders[held], limits.feeders[np.append(broken, held[is_loose])])
        self.keep(~is_moving)
        self._take(flow, excess, np.union1d(held[is_moving], broken))
        return True

    def _take(self, flow: Flow, excess: Floats, constraints: Ints) -> None:
        """Add the rows of some constraints, linearised at a power flow."""
        limits = self._limits
        parts = []
        for rows, nodes, slopes in limits.feeder_slopes(flow, constraints):
            taken = constraints[rows]
            nearest = np.abs(slopes.real).argmax(axis=1)
            greatest = slopes.real[np.arange(len(taken)), nearest]
            scale = np.maximum(np.abs(greatest), 1e-12)
            room = slopes.real @ flow.p_kw[nodes] - (excess + limits.margin + self._deeper)[taken]
            parts.append((nodes, slopes.real / scale[:, None], room / scale))
            self.constraints = np.append(self.constraints, taken)
            self._nearest = np.append(self._nearest, nodes[nearest])
            self._is_up = np.append(self._is_up, greatest > 0)
        new = NodalLimits.of_feeders(parts, limits.network.nodes)
        self.rows = self.rows.joined(new) if len(self.rows.room_kw) else new

    def _full(self, kw: Floats) -> Bools:
        return np.asarray(self.rows.weights @ kw >= self.rows.room_kw - _BINDING_KW)
