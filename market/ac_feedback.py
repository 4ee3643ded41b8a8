"""Turns the AC power flow's verdict into kW limits for a clearing on the tree.

The clearing adds up active power without losses. What a branch may carry in those terms depends
on losses, reactive power and voltage, so each limit is rescaled from the AC result until the
branch sits just under its rating. A voltage violation becomes a limit on one branch above it.
"""

from dataclasses import dataclass

import numpy as np

from feederlab.core.arrays import Bools, Floats
from feederlab.grid.limits import Limits
from feederlab.grid.powerflow import Flow
from feederlab.grid.tree import Tree
from feederlab.market.curves import NARROWEST_BAND, PriceBand

# A binding branch is accepted within this band under its limit, and aimed at the middle.
_BAND_PERCENT = 0.3
# Later corrections only tighten, so that the loop ends.
_LOOSENING_ROUNDS = 4
_DOWN, _UP = 0, 1


@dataclass(frozen=True)
class FlowLimits:
    """The least and most kW that the branch above each node may carry down to it."""

    min_kw: Floats
    max_kw: Floats


class AcFeedback:
    """The DSO's limits for one feeder. The thermal ones carry over from step to step."""

    def __init__(self, limits: Limits, tree: Tree) -> None:
        self._limits, self._tree = limits, tree
        network = limits.network
        start, end = network.branches.nodes
        self._is_source = np.isin(np.arange(network.nodes), network.slack)
        is_upstream = self._is_source[start] & self._is_source[end]
        self._branches = np.flatnonzero((start != end) & ~is_upstream)
        self._child = np.where(tree.parent[end] == start, end, start)[self._branches]
        rated_kw = network.branches.rated_pu.min(axis=0, initial=np.inf) * network.base_kva
        # Rows are the flow down the tree and the flow up it, both as positive numbers.
        self._thermal_kw = np.zeros((2, network.nodes))
        for row in self._thermal_kw:
            np.add.at(row, self._child, (rated_kw * limits.loading_limits / 100)[self._branches])
        self._thermal_kw[:, network.slack] = np.inf
        self._voltage_kw = np.full((2, network.nodes), np.inf)
        self._corrections = 0

    def start_step(self) -> None:
        """Forget the last step's voltage limits."""
        self._voltage_kw[:] = np.inf
        self._corrections = 0

    def flow_limits(self) -> FlowLimits:
        """Return the limits to clear under."""
        down, up = np.minimum(self._thermal_kw, self._voltage_kw)
        return FlowLimits(np.minimum(-up, down), down)

    def correct(self, flow: Flow, prices: Floats, band: PriceBand = NARROWEST_BAND) -> bool:
        """Learn from the AC result of a clearing; return whether to clear again."""
        excess = self._limits.excess(flow)
        if excess.max() <= 0 and prices.min() == prices.max():
            return False
        self._corrections += 1
        lossless_kw = self._tree.subtree_sums(flow.p_kw)
        # At the cap or the floor, a tighter limit would get nothing more from the bids.
        spent = np.array([prices >= band.cap, prices <= band.floor])
        thermal = self._correct_thermal(flow, prices, lossless_kw, spent)
        return self._correct_voltage(flow, excess, lossless_kw, spent) or thermal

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
            binding = (prices != prices[self._tree.parent]) & (
                self._thermal_kw[way, nodes] <= np.abs(lossless_kw) + 0.1
            )
            wrong |= binding & (excess < -_BAND_PERCENT)
        if not wrong.any():
            return False
        own = wrong[self._child]
        branches, child = self._branches[own], self._child[own]
        kva = flow.end_kva[flow.end_loading_percent[:, branches].argmax(axis=0), branches]
        aim_percent = limits[branches] - _BAND_PERCENT / 2
        scale = aim_percent / np.maximum(flow.loading_percent[branches], 1e-9)
        room_kw = np.sqrt(np.maximum(np.abs(kva * scale) ** 2 - kva.imag**2, 0.0))
        allowed_kw = np.abs(lossless_kw[child]) * room_kw / np.maximum(np.abs(kva.real), 1e-9)
        self._thermal_kw[way[child], child] = np.inf
        np.minimum.at(self._thermal_kw, (way[child], child), allowed_kw)
        return True

    def _correct_voltage(
        self, flow: Flow, excess: Floats, lossless_kw: Floats, spent: Bools
    ) -> bool:
        limits, tree = self._limits, self._tree
        broken = limits.branches + np.flatnonzero(excess[limits.branches :] > 0)
        covered = np.zeros(len(lossless_kw), dtype=bool)
        changed = False
        for constraint in broken[np.argsort(-excess[broken])]:
            node = limits.node_of(constraint)
            path = tree.above(node)
            path = path[~self._is_source[path]]
            if covered[path].any():
                continue
            covered[path[~self._is_source[tree.parent[path]]]] = covered[node] = True
            way, sign = (_DOWN, 1) if constraint < limits.branches + len(covered) else (_UP, -1)
            slope = sign * limits.slopes(flow, np.array([constraint]))[0].real
            weight = np.maximum(sign * flow.p_kw, 0.0) * ~spent[way]
            power, effect = tree.subtree_sums(np.array([weight, weight * slope]))[:, path]
            usable = (power > 1e-6) & (effect > 0)
            if not usable.any():
                continue
            # Of all subtrees around the bus, one common price rise in this one mends the
            # voltage at the least loss of surplus, if consumers respond in step with their load.
            best = np.where(usable, effect**2 / np.maximum(power, 1e-6), 0.0).argmax()
            needed = excess[constraint] + limits.margin[constraint]
            branch = path[best]
            self._voltage_kw[way, branch] = (
                sign * lossless_kw[branch] - needed * power[best] / effect[best]
            )
            changed = True
        return changed
