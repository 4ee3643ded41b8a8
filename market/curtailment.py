"""The DSO's last resort: dim devices pro rata until the AC power flow is within limits.

Each broken limit has a near zone, the nodes with at least half the greatest effect on it, and a
far zone, those with at least a tenth. On a radial grid a branch's near zone is its subtree.
Devices in the near zone go first, all by the same share; then devices in the far zone; then
firm load in the same order. The limit that needs the deepest cut is served first, so nobody is
dimmed further than some limit requires. This works on meshed grids too.

A design may name parts of the devices' power that go before all that, each in its turn.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from feederlab.core.arrays import Complexes, Floats, Ints, extremes
from feederlab.core.compiled import compiled
from feederlab.core.errors import PowerFlowError
from feederlab.grid.limits import Limits
from feederlab.grid.network import Network
from feederlab.grid.powerflow import Flow

CONSUMING, GENERATING, FIRM = 0, 1, 2
_NEAR, _FAR = 0.5, 0.1
_MAX_ROUNDS = 30
# A node on the edge of a zone can swap sides in every round, so later rounds only deepen the cut.
_EXACT_ROUNDS = 6
_NEW_CONSTRAINTS = 12
_MET_PERCENT = 1e-9
# Each turn has four ranks: the near zone and the far zone, each undimmed and then dimmed.
_RANKS_IN_A_TURN = 4
_OUTSIDE = -1


@dataclass(frozen=True)
class Dimming:
    """What the DSO orders.

    Attributes:
        cut: The share taken off at each node, for each row of the request.
        flow: The power flow that results.
    """

    cut: Floats
    flow: Flow


def dim(limits: Limits, kw: Floats, firm_kvar: Floats, shed_firm_load: bool) -> Dimming:
    """Find the pro-rata cut that brings a request within limits, as far as any can.

    Args:
        limits: The grid's limits.
        kw: The request, (rows, nodes): CONSUMING devices, GENERATING ones (negative), FIRM load.
            Any further rows are device power that is dimmed before those, the first row first.
        firm_kvar: The firm load's reactive power, which is shed with it.
        shed_firm_load: Whether firm load may be cut where that cures the violation.

    Raises:
        PowerFlowError: The power flow has no solution even after every allowed cut.
    """
    found = _search(limits, kw, firm_kvar, shed_firm_load)
    if extremes(limits.excess(found.flow))[1] <= 0:
        return found
    # Far from linear, as on a transmission grid, the search can end worse off than it began.
    options = [found]
    with suppress(PowerFlowError):
        if found.cut[FIRM].any():
            options.insert(0, _search(limits, kw, firm_kvar, shed_firm_load=False))
        options.insert(0, Dimming(0 * kw, limits.solver.solve(kw.sum(axis=0), firm_kvar)))
    return min(options, key=lambda dimming: _beyond(limits, dimming))


def _beyond(limits: Limits, dimming: Dimming) -> float:
    """Return the sum of all limits' excess."""
    return float(np.maximum(limits.excess(dimming.flow), 0.0).sum())


def _search(limits: Limits, kw: Floats, firm_kvar: Floats, shed_firm_load: bool) -> Dimming:
    deepest = np.ones_like(kw)
    deepest[FIRM] = shed_firm_load
    cut = np.zeros_like(kw)
    watched = np.zeros(0, dtype=np.intp)
    request = _Request(limits, kw, firm_kvar, shed_firm_load)
    for attempt in range(_MAX_ROUNDS):
        cut, flow = _solvable(limits, kw, firm_kvar, cut, deepest)
        excess = limits.excess(flow)
        tight = len(watched) > 0 and (excess + 3 * limits.margin)[watched].max() >= 0
        greatest = extremes(excess)[1]
        if greatest <= 0 and (tight or not cut.any() or attempt >= _EXACT_ROUNDS):
            break
        worst = limits.most_broken(excess, _NEW_CONSTRAINTS)
        worst = worst[excess[worst] >= min(0.0, greatest)]
        watched = np.array(sorted({*watched.tolist(), *worst.tolist()}), dtype=np.intp)
        over = excess + limits.margin
        if attempt < _EXACT_ROUNDS:
            better = request.served(flow, watched, over, cut, np.zeros_like(cut))
        else:
            better = request.deepened(flow, watched, over, cut)
        if np.abs(better - cut).max() < 1e-9 or attempt == _MAX_ROUNDS - 1:
            break
        cut = better
    return Dimming(cut, flow)


class _Request:
    """Shares out the relief that some constraints need, on each feeder by itself."""

    def __init__(self, limits: Limits, kw: Floats, firm_kvar: Floats, shed_firm_load: bool) -> None:
        self._limits = limits
        self._kw = kw
        self._kvar = firm_kvar
        self._shed = shed_firm_load
        # The nodes of each constraint's feeder, and its slopes there when they were last taken.
        self._taken: dict[int, tuple[Ints, Complexes]] = {}

    def served(
        self, flow: Flow, constraints: Ints, over: Floats, cut: Floats, earlier: Floats
    ) -> Floats:
        """Return the `earlier` cut, deepened to cure constraints that are `over` at `cut`."""
        better = earlier.copy()
        for rows, nodes, slopes in self._limits.feeder_slopes(flow, constraints):
            on_feeder = constraints[rows]
            zones = _zones(self._limits.network, nodes, slopes.real)
            self._taken |= {
                constraint: (nodes, row)
                for constraint, row in zip(on_feeder.tolist(), slopes, strict=True)
            }
            relief, ranks = _reliefs(slopes, zones, nodes, self._kw, self._kvar, self._shed)
            needed = over[on_feeder] + relief @ cut[:, nodes].ravel()
            found = _share_out(relief, ranks, needed, earlier[:, nodes].ravel(), _never(self._kw))
            better[:, nodes] = found.reshape(len(cut), -1)
        return better

    def deepened(self, flow: Flow, watched: Ints, over: Floats, cut: Floats) -> Floats:
        """Deepen a cut. A constraint that is met takes part only if that would break it again."""
        is_open = over[watched] > _MET_PERCENT
        feeders = self._limits.feeders[watched]
        better = self.served(flow, watched[is_open], over, cut, cut)
        less_kva = ((better - cut) * self._kw).sum(axis=0)
        less_kva = less_kva - 1j * (better - cut)[FIRM] * self._kvar
        for feeder in np.unique(feeders[is_open]).tolist():
            if len(met := watched[~is_open & (feeders == feeder)]):
                nodes, slopes = zip(
                    *(self._taken[constraint] for constraint in met.tolist()), strict=True
                )
                if (over[met] - (np.array(slopes) @ less_kva[nodes[0]]).real > _MET_PERCENT).any():
                    again = self.served(flow, watched[feeders == feeder], over, cut, cut)
                    better[:, nodes[0]] = again[:, nodes[0]]
        return better


def _solvable(
    limits: Limits, kw: Floats, firm_kvar: Floats, cut: Floats, deepest: Floats
) -> tuple[Floats, Flow]:
    """Solve the power flow, cutting deeper for as long as the voltage collapses."""
    with suppress(PowerFlowError):
        return cut, limits.solver.solve(*_remaining(kw, firm_kvar, cut))
    # Where the grid exports too much, less load would only make it worse.
    generation = np.where((np.arange(len(kw)) == GENERATING)[:, None], deepest, cut)
    for target in (generation, deepest) if (kw * (1 - cut)).sum() < 0 else (deepest,):
        for share in (0.5, 0.75, 0.9, 0.97, 0.99):
            trial = cut + share * (target - cut)
            with suppress(PowerFlowError):
                return trial, limits.solver.solve(*_remaining(kw, firm_kvar, trial))
    return deepest, limits.solver.solve(*_remaining(kw, firm_kvar, deepest))


def _remaining(kw: Floats, firm_kvar: Floats, cut: Floats) -> tuple[Floats, Floats]:
    return (kw * (1 - cut)).sum(axis=0), firm_kvar * (1 - cut[FIRM])


def _zones(network: Network, nodes: Ints, slopes: Floats) -> Ints:
    """Return the rank at which each constraint calls on undimmed devices at some nodes."""
    effect = greatest = np.abs(slopes)
    if network.wiring:
        # Nearness goes by the kW on one phase. An inverter's reactive power must not set the scale.
        effect = greatest = effect / network.wiring.shares[nodes].max(axis=1)
        if network.inverters:
            greatest = effect[:, ~np.isin(nodes, network.inverters.nodes)]
    effect = effect / np.maximum(greatest.max(axis=1, keepdims=True), 1e-30)
    return np.where(effect >= _NEAR, 0, np.where(effect >= _FAR, 2, _OUTSIDE))


@compiled
def _never(kw: Floats) -> int:
    """Return the rank of what is not cut: after the design's turns, the devices and the load."""
    return _RANKS_IN_A_TURN * (len(kw) - (FIRM + 1) + 2)


@compiled
def _reliefs(
    slopes: Complexes, zones: Ints, nodes: Ints, kw: Floats, firm_kvar: Floats, may_shed: bool
) -> tuple[Floats, Ints]:
    """Return what a full cut does for each constraint, and its rank, (constraints, entries)."""
    first_turns = len(kw) - (FIRM + 1)
    never = _never(kw)
    relief = np.empty((len(slopes), len(kw) * len(nodes)))
    ranks = np.empty(relief.shape, np.intp)
    for constraint in range(len(slopes)):
        for row in range(len(kw)):
            turn = row - (FIRM + 1) if row > FIRM else first_turns + (row == FIRM)
            for place, node in enumerate(nodes):
                slope, zone = slopes[constraint, place], zones[constraint, place]
                percent = slope.real * kw[row, node]
                if row == FIRM:
                    percent += slope.imag * firm_kvar[node]
                may_cut = percent > 0 and zone != _OUTSIDE and (may_shed or row != FIRM)
                at = row * len(nodes) + place
                relief[constraint, at] = percent
                ranks[constraint, at] = zone + _RANKS_IN_A_TURN * turn if may_cut else never
    return relief, ranks


@compiled
def _share_out(relief: Floats, ranks: Ints, needed: Floats, earlier: Floats, never: int) -> Floats:
    """Deepen the `earlier` cut until each constraint, a row, has its relief: deepest need first.

    What has the rank `never` is not cut.
    """
    cut = earlier.copy()
    is_waiting = np.empty(len(needed), np.bool_)
    # A limit can look incurable until the others have been served. Serving them can also undo it,
    # as less load on one phase lowers the others' voltage. So go round until nothing changes.
    for _ in range(_MAX_ROUNDS):
        is_waiting[:] = True
        change = 0.0
        while True:
            deepest, greatest = -1, -np.inf
            for row in range(len(needed)):
                if is_waiting[row]:
                    depth = _depth(relief[row], ranks[row], needed[row], cut, never)
                    is_waiting[row] = depth > -np.inf
                    if depth > greatest:
                        deepest, greatest = row, depth
            if deepest < 0:
                break
            is_waiting[deepest] = False
            for at in range(len(cut)):
                rank = min(ranks[deepest, at] + (cut[at] > 0), never)
                more = (1 - cut[at]) * min(max(greatest - rank, 0.0), 1.0)
                cut[at] += more
                change = max(change, more)
        if change < 1e-9:
            break
    return cut


@compiled
def _depth(relief: Floats, ranks: Ints, needed: float, cut: Floats, never: int) -> float:
    """Return how many ranks a constraint must have cut, the last one in part; -inf if it is met."""
    missing = needed
    by_rank = np.zeros(never + 1)
    for at in range(len(cut)):
        missing -= relief[at] * cut[at]
        by_rank[min(ranks[at] + (cut[at] > 0), never)] += relief[at] * (1 - cut[at])
    if missing <= _MET_PERCENT:
        return -np.inf
    for rank in range(never):
        if by_rank[rank] >= missing:
            return float(rank + missing / by_rank[rank])
        missing -= by_rank[rank]
    # Where nothing cures a limit, nobody loses firm supply over it.
    return float(never - _RANKS_IN_A_TURN)
