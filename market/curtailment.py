"""The DSO's last resort: dim devices pro rata until the AC power flow is within limits.

Each broken limit has a near zone, the nodes with at least half the greatest effect on it, and a
far zone, those with at least a tenth. On a radial grid a branch's near zone is its subtree.
Devices in the near zone go first, all by the same share; then devices in the far zone; then
firm load in the same order. The limit that needs the deepest cut is served first, so nobody is
dimmed further than some limit requires. This works on meshed grids too.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from feederlab.core.arrays import Complexes, Floats, Ints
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
# On a smaller grid, looking for independent feeders takes longer than it saves.
_MANY_NODES = 500
# Ranks 0 to 7: devices near, devices far, firm near, firm far; each undimmed, then dimmed.
_FIRST_FIRM_RANK, _NEVER = 4, 8


@dataclass(frozen=True)
class Dimming:
    """What the DSO orders.

    Attributes:
        cut: The share taken off at each node, for CONSUMING devices, GENERATING ones and FIRM load.
        flow: The power flow that results.
    """

    cut: Floats
    flow: Flow


def dim(limits: Limits, kw: Floats, firm_kvar: Floats, shed_firm_load: bool) -> Dimming:
    """Find the pro-rata cut that brings a request within limits, as far as any can.

    Args:
        limits: The grid's limits.
        kw: The request, (3, nodes): CONSUMING devices, GENERATING ones (negative), FIRM load.
        firm_kvar: The firm load's reactive power, which is shed with it.
        shed_firm_load: Whether firm load may be cut where that cures the violation.

    Raises:
        PowerFlowError: The power flow has no solution even after every allowed cut.
    """
    found = _search(limits, kw, firm_kvar, shed_firm_load)
    if not _beyond(limits, found):
        return found
    # Far from linear, as on a transmission grid, the search can end worse off than it began.
    options = [found]
    with suppress(PowerFlowError):
        if found.cut[FIRM].any():
            options.insert(0, _search(limits, kw, firm_kvar, shed_firm_load=False))
        options.insert(0, Dimming(0 * kw, limits.solver.solve(kw.sum(axis=0), firm_kvar)))
    return min(options, key=lambda own: _beyond(limits, own))


def _beyond(limits: Limits, dimming: Dimming) -> float:
    """Return the sum of all limits' excess."""
    return float(np.maximum(limits.excess(dimming.flow), 0.0).sum())


def _search(limits: Limits, kw: Floats, firm_kvar: Floats, shed_firm_load: bool) -> Dimming:
    deepest = np.ones_like(kw)
    deepest[FIRM] = shed_firm_load
    cut = np.zeros_like(kw)
    watched = np.zeros(0, dtype=np.intp)
    for attempt in range(_MAX_ROUNDS):
        cut, flow = _solvable(limits, kw, firm_kvar, cut, deepest)
        excess = limits.excess(flow)
        tight = len(watched) > 0 and (excess + 3 * limits.margin)[watched].max() >= 0
        if excess.max() <= 0 and (tight or not cut.any() or attempt >= _EXACT_ROUNDS):
            break
        worst = limits.most_broken(excess, _NEW_CONSTRAINTS)
        watched = np.union1d(watched, worst[excess[worst] >= min(0.0, excess.max())])
        slopes = limits.slopes(flow, watched)
        relief = slopes.real[:, None] * kw  # (constraints, kinds, nodes), for a full cut
        relief[:, FIRM] += slopes.imag * firm_kvar
        needed = (excess + limits.margin)[watched] + (relief * cut).sum(axis=(1, 2))
        kept = cut * (attempt >= _EXACT_ROUNDS)
        ranks, better = _ranks(limits.network, slopes.real, relief, shed_firm_load), kept.copy()
        for rows, nodes in _independent(slopes):
            own_relief, own_ranks = relief[rows][..., nodes], ranks[rows][..., nodes]
            better[:, nodes] = _share_out(own_relief, own_ranks, needed[rows], kept[:, nodes])
        if np.abs(better - cut).max() < 1e-9 or attempt == _MAX_ROUNDS - 1:
            break
        cut = better
    return Dimming(cut, flow)


def _independent(slopes: Complexes) -> Iterator[tuple[Ints | slice, Ints | slice]]:
    """Yield groups of constraints that no node has in common, each with its nodes."""
    if slopes.shape[1] < _MANY_NODES:
        yield slice(None), slice(None)
        return
    has_effect = (slopes != 0).astype(np.float32)
    count, groups = connected_components(has_effect @ has_effect.T, directed=False)
    for rows in (np.flatnonzero(groups == own) for own in range(count)):
        yield rows, np.flatnonzero(has_effect[rows].any(axis=0))


def _solvable(
    limits: Limits, kw: Floats, firm_kvar: Floats, cut: Floats, deepest: Floats
) -> tuple[Floats, Flow]:
    """Solve the power flow, cutting deeper for as long as the voltage collapses."""
    # Where the grid exports too much, less load would only make it worse.
    generation = np.where((np.arange(3) == GENERATING)[:, None], deepest, cut)
    for target in (generation, deepest) if (kw * (1 - cut)).sum() < 0 else (deepest,):
        for share in (0.0, 0.5, 0.75, 0.9, 0.97, 0.99):
            trial = cut + share * (target - cut)
            with suppress(PowerFlowError):
                return trial, limits.solver.solve(*_remaining(kw, firm_kvar, trial))
    return deepest, limits.solver.solve(*_remaining(kw, firm_kvar, deepest))


def _remaining(kw: Floats, firm_kvar: Floats, cut: Floats) -> tuple[Floats, Floats]:
    return (kw * (1 - cut)).sum(axis=0), firm_kvar * (1 - cut[FIRM])


def _ranks(network: Network, slopes: Floats, relief: Floats, shed_firm_load: bool) -> Ints:
    """Return the order in which each constraint calls on each kind at each node."""
    effect = greatest = np.abs(slopes)
    if network.wiring:
        # Nearness goes by the kW on one phase. An inverter's reactive power must not set the scale.
        effect = effect / network.wiring.shares.max(axis=1)
        greatest = np.delete(effect, network.inverters.nodes if network.inverters else [], axis=1)
    effect = effect / np.maximum(greatest.max(axis=1, keepdims=True), 1e-30)
    zone = np.where(effect >= _NEAR, 0, np.where(effect >= _FAR, 2, _NEVER))
    ranks = np.repeat(zone[:, None], 3, axis=1)
    ranks[:, FIRM] += _FIRST_FIRM_RANK if shed_firm_load else _NEVER
    return np.where(relief > 0, ranks, _NEVER)


def _share_out(relief: Floats, ranks: Ints, needed: Floats, kept: Floats) -> Floats:
    """Deepen the cut `kept` until each constraint has its relief, the deepest need first."""
    cut = kept.copy()
    # A limit can look incurable until the others have been served. Serving them can also undo it,
    # as less load on one phase lowers the others' voltage. So go round until nothing changes.
    for _ in range(_MAX_ROUNDS):
        waiting, before = list(range(len(needed))), cut.copy()
        while True:
            missing = needed - (relief * cut).sum(axis=(1, 2))
            waiting = [row for row in waiting if missing[row] > 1e-9]
            if not waiting:
                break
            order = np.minimum(ranks + (cut > 0), _NEVER)
            depths = [_depth(relief[row] * (1 - cut), order[row], missing[row]) for row in waiting]
            row = waiting.pop(int(np.argmax(depths)))
            cut += (1 - cut) * np.clip(max(depths) - order[row], 0.0, 1.0)
        if np.abs(cut - before).max() < 1e-9:
            break
    return cut


def _depth(room: Floats, order: Ints, missing: float) -> float:
    """Return how many ranks must be cut, the last one in part."""
    by_rank = np.bincount(order.ravel(), room.ravel(), _NEVER + 1)[:_NEVER]
    reached = by_rank.cumsum()
    if reached[-1] < missing:
        # Nothing cures this limit, so nobody loses firm supply over it.
        return float(_FIRST_FIRM_RANK)
    rank = int(reached.searchsorted(missing))
    return float(rank + 1 - (reached[rank] - missing) / by_rank[rank])
