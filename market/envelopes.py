"""Operating envelopes: a limit for each connection, such that the grid holds if all use theirs.

The four objectives are those of Petrou et al. (2021) and Project EDGE:

    equal          the largest common e
    proportional   the largest a, with e = a * rating
    fair           the largest sum of log e (proportional fairness)
    total          the largest sum of e

Each is solved on the limits' slopes at an AC power flow, which is then run again at the result.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Literal, TypeAlias

import numpy as np
from scipy import optimize, sparse

from feederlab.core.arrays import Bools, Floats, Ints, Split, clip, sum_by
from feederlab.core.compiled import compiled
from feederlab.grid.cuts import solve_or_back_off
from feederlab.grid.limits import Limits
from feederlab.grid.network import Network
from feederlab.grid.powerflow import Flow
from feederlab.grid.wiring import PHASES
from feederlab.moved import renamed
from feederlab.solvers.programme import Programme

Objective: TypeAlias = Literal["equal", "proportional", "fair", "total"]
IMPORT, EXPORT = 1, -1
# A connection with less than this share of the greatest effect on a limit does not share it.
_FAR = 0.1
# The largest sum is approached from outside; this many margins from a limit, it is scaled to fit.
_NEAR_MARGINS = 6
# The next search starts with the constraints that ended within so many margins.
_WATCHED_MARGINS = 10
# Limits are lowered by this share to see which constraints that relieves, by more than rounding.
_PROBE, _LEAST_RELIEF = 0.01, 1e-4
_MAX_ROUNDS, _NEW_LIMITS, _HALVINGS = 60, 12, 40


@dataclass(frozen=True)
class Connections:
    """The connections that get a limit in one direction. Each array has an entry for each.

    Attributes:
        low_kw: The least limit that it can keep, such as its base load; `high_kw` is its rating.
        area: The transformer that supplies it. `equal` and `proportional` are common to each.
    """

    low_kw: Floats
    high_kw: Floats
    area: Ints


def jain_index(kw: Floats) -> float:
    """Return Jain's fairness index: 1 if all get the same, and 1/n if one gets all."""
    squares = float(kw @ kw)
    return float(kw.sum()) ** 2 / (len(kw) * squares) if squares else 1.0


@renamed(own="connections")
def share_out(
    objective: Objective, slopes: Floats, room: Floats, connections: Connections
) -> Floats:
    """Return the best limits e with `slopes @ e <= room`, given that `low_kw` meets that.

    `slopes` is (grid limits, connections), and not negative.
    """
    if objective == "total":
        programme = Programme(via_pyomo=False)
        kw = programme.add_variables(-1.0, connections.high_kw, connections.low_kw)
        scale = slopes.max(axis=1)
        rows = programme.add_rows(-np.inf, room / scale + 1e-7)
        programme.add_terms(rows[:, None], kw, slopes / scale[:, None])
        return clip(programme.solve().values, connections.low_kw, connections.high_kw)
    if objective == "fair":
        return _proportionally_fair(slopes, room, connections)
    weights = (
        connections.high_kw if objective == "proportional" else np.ones(len(connections.high_kw))
    )
    return _common_level(slopes, room, connections, weights)


def _common_level(
    slopes: Floats, room: Floats, connections: Connections, weights: Floats
) -> Floats:
    """Raise one level for all. An area stops as a limit that it shares is reached."""
    top = float((connections.high_kw / np.maximum(weights, 1e-12)).max())
    rows, members = slopes.nonzero()
    kw = connections.high_kw.copy()
    room = room.copy()
    while len(rows):
        # The level at which each limit is reached, if all who share it go on rising.
        effect = slopes[rows, members]
        low_kw = connections.low_kw[members]
        high_kw = connections.high_kw[members]
        levels = _levels(rows, effect, weights[members], low_kw, high_kw, room, top)
        areas = connections.area[members]
        lowest = np.full(connections.area.max() + 1, 2 * top)
        np.minimum.at(lowest, areas, levels[rows])
        # A limit is final if none of its areas is stopped sooner by another.
        is_final = np.bincount(rows, lowest[areas] < levels[rows])[rows] == 0
        stopped = np.bincount(areas[is_final], minlength=len(lowest))[connections.area] > 0
        kw[stopped] = clip(
            lowest[connections.area] * weights, connections.low_kw, connections.high_kw
        )[stopped]
        done = stopped[members]
        room -= sum_by(rows[done], effect[done] * kw[members[done]], len(room))
        rows, members = rows[~done], members[~done]
    return kw


@compiled
def _levels(
    rows: Ints,
    effect: Floats,
    weight: Floats,
    low_kw: Floats,
    high_kw: Floats,
    room: Floats,
    top: float,
) -> Floats:
    """Return the level that fills each row's room, by bisection. The rest is by entry of a row."""
    levels = np.zeros(len(room))
    used = np.empty(len(room))
    for halving in range(_HALVINGS):
        step = top / 2**halving
        used[:] = 0.0
        for at, row in enumerate(rows):
            kw = min(max((levels[row] + step) * weight[at], low_kw[at]), high_kw[at])
            used[row] += effect[at] * kw
        for row in range(len(room)):
            if used[row] <= room[row]:
                levels[row] += step
    return levels


def _proportionally_fair(slopes: Floats, room: Floats, connections: Connections) -> Floats:
    """Solve the dual: each limit has a price, and a connection gets the inverse of its own."""
    scaled = slopes / np.maximum(room, 1e-9)[:, None] * slopes.shape[1]

    def limits_kw(prices: Floats) -> Floats:
        return clip(1 / np.maximum(prices @ scaled, 1e-12), connections.low_kw, connections.high_kw)

    def dual(prices: Floats) -> tuple[float, Floats]:
        kw = limits_kw(prices)
        spare = len(kw) - scaled @ kw
        return float(np.log(np.maximum(kw, 1e-12)).sum() + prices @ spare), spare

    start = np.full(len(room), 1 / len(room))
    bounds = [(0, None)] * len(room)
    options = {"ftol": 1e-13, "gtol": 1e-6}
    found = optimize.minimize(dual, start, jac=True, bounds=bounds, options=options)
    return limits_kw(found.x)


def supply_areas(network: Network) -> Ints:
    """Return for each node a number that it shares with those behind the same transformers."""
    junction = network.wired.junction
    network = network.single_line
    is_link = np.array([not kind.startswith("trafo") for kind in network.branches.kinds], bool)
    return network.branches.islands(is_link, network.nodes)[junction]


class EnvelopeFinder:
    """Finds the limits of some connections in one direction, step after step."""

    def __init__(
        self, limits: Limits, objective: Objective, direction: int, nodes: Ints | Split
    ) -> None:
        """`nodes` has each connection's node or nodes, and `direction` is IMPORT or EXPORT."""
        if not isinstance(nodes, Split):
            count = len(nodes)
            nodes = Split(np.arange(count), nodes, np.ones(count), count, limits.network.nodes)
        self._limits = limits
        self._objective = objective
        self._sign = direction
        self._split = nodes
        self._area = np.zeros(nodes.items, dtype=np.intp)
        self._area[nodes.item] = supply_areas(limits.network)[nodes.group]
        entries = nodes.share, (nodes.item, nodes.group)
        on_nodes = sparse.csr_matrix(entries, (nodes.items, nodes.groups))
        self._on_conductors = (on_nodes @ limits.network.wired.spread).tocsr()
        # The last power flow of the present search, by the limits in use.
        self._flows: dict[bytes, Flow] = {}
        # The last result and the limits that held it, from which the next search starts.
        self._last: Floats | None = None
        self._watched = np.zeros(0, dtype=np.intp)

    def find(
        self, others_kw: Floats, q_kvar: Floats, low_kw: Floats, high_kw: Floats
    ) -> tuple[Floats, bool]:
        """Return the limits, and whether the grid holds with them, given all other power by node.

        It does not hold where even `low_kw` breaks a limit. Those who share that get no more.
        """
        limits = self._limits
        self._others = (others_kw, q_kvar)
        self._flows.clear()
        if limits.excess(self._flow(high_kw)).max() <= 0:
            return high_kw, True
        at_low = self._flow(low_kw)
        broken = np.flatnonzero(limits.excess(at_low) > -limits.margin)
        # Limits that are broken in the other direction are not for these envelopes to keep.
        slopes = self._slopes(at_low, broken)
        is_lost = self._split.by_item(slopes).sum(axis=1) > 0
        is_behind = self._split.by_item(_shares(slopes[is_lost]).sum(axis=0, dtype=float)) > 0
        high_kw = np.where(is_behind, low_kw, high_kw)
        connections = Connections(low_kw, high_kw, self._area)
        self._lost = broken[is_lost]
        self._last = self._within_limits(self._best(connections), connections)
        return self._last, bool(limits.excess(self._flow(self._last)).max() <= 0)

    def _best(self, connections: Connections) -> Floats:
        """Solve on the slopes, and again at the result, until the power flow nearly agrees."""
        limits = self._limits
        is_linear = self._objective == "total"
        kw = (
            connections.high_kw
            if self._last is None
            else clip(self._last, connections.low_kw, connections.high_kw)
        )
        watched = np.setdiff1d(self._watched, self._lost)
        cuts = list[tuple[Floats, Floats]]()
        for attempt in range(_MAX_ROUNDS):
            flow, excess, _ = self._excess(kw, connections)
            is_tight = not len(watched) or (excess + 3 * limits.margin)[watched].max() >= 0
            if (
                attempt > 1
                and is_tight
                and (excess <= _NEAR_MARGINS * is_linear * limits.margin).all()
            ):
                break
            worst = limits.most_broken(excess, _NEW_LIMITS)
            watched = np.union1d(watched, worst[excess[worst] > 0])
            slopes = self._shared_slopes(flow, watched)
            cut = slopes, slopes @ kw - (limits.excess(flow) + limits.margin)[watched]
            # A linear programme would jump between corners, so it keeps its earlier cuts.
            cuts = [*cuts, cut] if is_linear and attempt > 1 else [cut]
            slopes, room = (np.concatenate(part) for part in zip(*cuts, strict=True))
            room = np.maximum(room, slopes @ connections.low_kw)
            binds = slopes @ connections.high_kw > room
            kw = (
                share_out(self._objective, slopes[binds], room[binds], connections)
                if binds.any()
                else connections.high_kw
            )
        # The linear programme needs the far limits again, to keep it from the same corners.
        self._watched = watched[is_linear | (excess > -_WATCHED_MARGINS * limits.margin)[watched]]
        return kw

    def _within_limits(self, kw: Floats, connections: Connections) -> Floats:
        """Return the limits, all taken down alike as far as the power flow still requires."""
        for _ in range(_MAX_ROUNDS):
            _, excess, relief = self._excess(kw, connections)
            if not len(broken := np.flatnonzero(excess > 0)):
                return kw
            share = min(float(((excess + self._limits.margin)[broken] / relief[broken]).max()), 1.0)
            kw = kw - share * (kw - connections.low_kw)
        return connections.low_kw

    def _flow(self, kw: Floats) -> Flow:
        """Return the power flow with those limits in use, or one far beyond the grid's."""
        if (key := kw.tobytes()) not in self._flows:
            p_kw, q_kvar = self._others
            p_kw = p_kw + self._sign * self._split.by_group(kw)
            self._flows = {key: solve_or_back_off(self._limits, p_kw[None], q_kvar[None]).case(0)}
        return self._flows[key]

    def _slopes(self, flow: Flow, constraints: Ints) -> Floats:
        """Return how the constraints' excess grows as more is used at each node."""
        if not len(constraints):
            return np.zeros((0, len(flow.p_kw)))
        return np.asarray(self._sign * self._limits.slopes(flow, constraints).real)

    def _shared_slopes(self, flow: Flow, constraints: Ints) -> Floats:
        """Return them by connection, with zero where more use helps, and for areas far away."""
        by_load = self._limits.load_slopes(flow, constraints, self._on_conductors)
        if by_load is None:
            slopes = np.maximum(self._split.by_item(self._slopes(flow, constraints)), 0.0)
        else:
            slopes = np.maximum(self._sign * by_load.real, 0.0)
        rows, members = _shares(slopes).nonzero()
        is_near = np.zeros((len(slopes), self._area.max() + 1), dtype=bool)
        is_near[rows, self._area[members]] = True
        return slopes * is_near[:, self._area]

    def _excess(self, kw: Floats, connections: Connections) -> tuple[Flow, Floats, Floats]:
        """Return the flow with some limits in use, and each constraint's excess and relief.

        The relief is by how much the excess falls, to first order, if all go down to `low_kw`.
        The excess is -inf for the constraints that smaller envelopes cannot mend.
        """
        flow = self._flow(kw)
        excess = self._limits.excess(flow)
        relief = np.zeros(len(self._limits.margin))
        if (is_broken := excess > 0).any():
            less_kw = self._sign * self._split.by_group(_PROBE * (kw - connections.low_kw))
            after = self._limits.excess(self._limits.solver.solve(flow.p_kw - less_kw, flow.q_kvar))
            relief[is_broken] = (excess[is_broken] - after[is_broken]) / _PROBE
            excess[is_broken & (relief <= _LEAST_RELIEF)] = -np.inf
        excess[self._lost] = -np.inf
        return flow, excess, relief


class PhaseEnvelopeFinder:
    """Finds limits that also hold while the connections on one or two phases use none of theirs.

    Load on one phase lifts the voltage of the others, so full use by all is not the worst case.
    """

    def __init__(self, limits: Limits, objective: Objective, direction: int, split: Split) -> None:
        wiring = limits.network.wired
        by_phase = wiring.spread @ np.eye(len(PHASES))[wiring.leading_phase]
        is_on = split.by_item(by_phase.T) > 0
        users = [is_on.any(axis=0)]
        for count in range(1, len(is_on)):
            for phases in combinations(is_on, count):
                is_user = np.any(phases, axis=0)
                if is_user.any() and not any((is_user == seen).all() for seen in users):
                    users.append(is_user)
        self._cases = [
            (is_user, EnvelopeFinder(limits, objective, direction, split)) for is_user in users
        ]

    def find(
        self, others_kw: Floats, q_kvar: Floats, low_kw: Floats, high_kw: Floats
    ) -> tuple[Floats, bool]:
        """See `EnvelopeFinder.find`."""
        kw = high_kw
        holds = True
        for is_user, finder in self._cases:
            found_kw, is_held = finder.find(
                others_kw, q_kvar, low_kw, np.where(is_user, kw, low_kw)
            )
            kw = np.where(is_user, found_kw, kw)
            holds = holds and is_held
        return kw, holds


def _shares(slopes: Floats) -> Bools:
    """Mark the nodes or connections that have a real effect on each limit."""
    return np.asarray(
        (slopes > 0) & (slopes >= _FAR * slopes.max(axis=1, keepdims=True, initial=0))
    )
