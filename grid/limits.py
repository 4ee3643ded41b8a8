"""The grid's limits as one vector of constraints, and their slopes at an AC solution.

Constraints are numbered: every branch's loading, then every conductor's lower voltage limit,
then every conductor's upper one. On three phases, each phase has its own. Their *excess* is in
percent, of the rating or of nominal voltage, and is positive where the limit is broken.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from feederlab.core.arrays import Complexes, Floats, Ints, as_rows
from feederlab.core.compiled import compiled
from feederlab.grid.powerflow import Flow, PowerFlow
from feederlab.grid.sensitivities import (
    consumption,
    on_loaded_part,
    through_adjoint,
    through_power_flow,
)

# Whoever corrects a violation aims this far inside the limit, so that the linearisation's
# error does not leave the result a hair outside.
LOADING_MARGIN_PERCENT = 0.05
VOLTAGE_MARGIN_PERCENT = 0.005
_SAME_PERCENT = 1e-4
# Lifted limits stay finite, since markets and planners calculate with them.
_BEYOND_REACH_PERCENT = 10_000.0


@dataclass(frozen=True)
class Violation:
    """One broken limit."""

    element: str
    detail: str


class FeederSlopes(NamedTuple):
    """The slopes of some constraints on one feeder. They are zero at all other nodes.

    Attributes:
        rows: The places of those constraints among all that were asked for.
        slopes: As in `Limits.slopes`, but (rows, nodes).
    """

    rows: Ints
    nodes: Ints
    slopes: Complexes


class Limits:
    """Thermal and voltage limits of one network.

    Attributes:
        loading_limits: The highest loading of each branch, in percent of its rating. Thermal
            limits of transformers change it in place from step to step.
        margin: How far inside each limit a correction aims, in percent.
    """

    def __init__(
        self,
        solver: PowerFlow,
        max_loading_percent: float = 100.0,
        min_vm_pu: float | None = None,
        max_vm_pu: float | None = None,
    ) -> None:
        """Take the network's own voltage bands where none is given."""
        self.solver = solver
        self.network = network = solver.network
        self.max_loading_percent = max_loading_percent
        self.loading_limits = network.branches.limits_percent(max_loading_percent)
        self.min_vm_pu = _override(network.min_vm_pu, min_vm_pu)
        self.max_vm_pu = _override(network.max_vm_pu, max_vm_pu)
        # Nobody on the feeder can change the voltage that the upstream grid holds.
        self.min_vm_pu[network.slack] = -np.inf
        self.max_vm_pu[network.slack] = np.inf
        solver.band_pu = self.min_vm_pu, self.max_vm_pu
        self.are_lifted = False
        self.branches = len(network.branches)
        self.margin = np.repeat(
            [LOADING_MARGIN_PERCENT, VOLTAGE_MARGIN_PERCENT],
            [self.branches, 2 * network.conductors],
        )

    def lift(self) -> None:
        """Move every limit beyond all reach. Tap changers still aim for the voltage band."""
        self.are_lifted = True
        self.loading_limits = np.full(self.branches, _BEYOND_REACH_PERCENT)
        self.min_vm_pu = _override(self.min_vm_pu, 0.0)
        self.max_vm_pu = _override(self.max_vm_pu, _BEYOND_REACH_PERCENT / 100)

    def excess(self, flow: Flow) -> Floats:
        """Return by how much each constraint is exceeded, (..., constraints)."""
        loading_percent, vm_pu = as_rows(flow.loading_percent), as_rows(flow.vm_pu)
        excess = _excess(
            loading_percent, vm_pu, self.loading_limits, self.min_vm_pu, self.max_vm_pu
        )
        return excess if flow.vm_pu.ndim > 1 else excess[0]

    def node_of(self, constraint: int) -> int:
        """Return the conductor of a voltage constraint."""
        return (constraint - self.branches) % self.network.conductors

    def element(self, constraint: int) -> str:
        """Return the name of the branch or bus that a constraint belongs to."""
        if constraint < self.branches:
            return self.network.branches.label(constraint)
        return self.network.label(self.node_of(constraint))

    def describe(self, flow: Flow, constraint: int) -> Violation:
        """Put a constraint's state into words."""
        if constraint < self.branches:
            loading = flow.loading_percent[constraint]
            limit = self.loading_limits[constraint]
            detail = f"loading {loading:.1f}% against a limit of {limit:.4g}%"
        else:
            node = self.node_of(constraint)
            lower = constraint < self.branches + self.network.conductors
            limit = (self.min_vm_pu if lower else self.max_vm_pu)[node]
            digits = 6 if 0 < (limit - flow.vm_pu[node]) * (1 if lower else -1) < 5e-5 else 4
            detail = f"voltage {flow.vm_pu[node]:.{digits}f} pu against a limit of {limit:g} pu"
        return Violation(self.element(constraint), detail)

    def worst(self, flow: Flow) -> Violation | None:
        """Return the limit broken by most, if any is."""
        if not self.branches:
            return None
        excess = self.excess(flow)
        constraint = int(excess.argmax())
        return self.describe(flow, constraint) if excess[constraint] > 0 else None

    def most_broken(self, excess: Floats, count: int) -> Ints:
        """Return about `count` constraints with the most excess, of which the first is the worst.

        On three phases these are `hot_spots`, or all would lie on one stretch of one phase.
        """
        if self.network.phases == 1:
            return np.argsort(-excess)[:count]
        return np.append(
            excess.argmax(), self.hot_spots(excess, -(-count // 3), by_feeder=False)[1:]
        )

    def hot_spots(self, excess: Floats, each: int, by_feeder: bool = True) -> Ints:
        """Return broken constraints that no neighbour exceeds, `each` of a kind on a phase.

        With `by_feeder`, there are so many on each of the `feeders`.
        """
        pairs, group = self._neighbours
        is_peak = excess > 0
        if is_peak.any():
            one, other = pairs[:, is_peak[pairs[0]]]
            is_peak[one[excess[one] < excess[other] - _SAME_PERCENT]] = False
        found = np.flatnonzero(is_peak)
        taken: dict[tuple[int, int], list[int]] = {}
        for constraint in found[np.argsort(-excess[found], kind="stable")].tolist():
            chosen = taken.setdefault((group[constraint], by_feeder * self.feeders[constraint]), [])
            # Along a stretch without consumers, all are broken alike.
            if len(chosen) < each and not (
                chosen and excess[chosen[-1]] - excess[constraint] < _SAME_PERCENT
            ):
                chosen.append(constraint)
        found = np.array([one for chosen in taken.values() for one in chosen], dtype=np.intp)
        return found[np.argsort(-excess[found], kind="stable")]

    def in_sequence(self) -> "Limits":
        """Return the limits for batches that are steps in time, where the taps carry over."""
        if not len(self.solver.taps):
            return self
        limits = copy.copy(self)
        limits.solver = copy.copy(self.solver)
        limits.solver.in_sequence = True
        return limits

    @cached_property
    def _neighbours(self) -> tuple[Ints, Ints]:
        """Return the pairs of adjacent constraints of a kind, and each one's kind and phase."""
        network = self.network
        size = self.network.conductors
        ends = network.branches.nodes
        phase = network.wired.leading_phase
        rows = np.tile(np.arange(self.branches), 2)
        touches = sparse.csr_matrix(
            (np.ones(len(rows)), (rows, ends.ravel())), (self.branches, size)
        )
        both_ways = np.hstack([ends, ends[::-1]]) + self.branches
        pairs = np.hstack([(touches @ touches.T).nonzero(), both_ways, both_ways + size])
        group = np.concatenate([phase[ends[0]], phase + 3, phase + 6])
        return pairs, np.append(group, np.full(len(self.margin) - len(group), 9))

    def slopes(self, flow: Flow, constraints: Ints) -> Complexes:
        """Return how the constraints' excess grows with consumption, (constraints, nodes).

        The real part is in percent for each kW and the imaginary part for each kvar. Both are
        exact derivatives at `flow`, losses and voltage control included. With FACTS devices they
        are only a guide.
        """
        iteration = self.solver.iteration(flow.taps)
        flow = flow if flow.taps is None else replace(flow, network=iteration.network)
        rows, columns, values = self._weights(flow, constraints)
        weights = np.zeros((len(constraints), self.network.conductors), dtype=complex)
        weights[rows, columns] = values
        return through_power_flow(iteration, flow, weights)

    def load_slopes(self, flow: Flow, constraints: Ints, spread: Any) -> Complexes | None:
        """Return `slopes` for a few loads on a detailed feeder, if `on_loaded_part` can."""
        if flow.taps is not None:
            return None
        weights = self._weights(flow, constraints)
        return on_loaded_part(self.solver.iteration(), flow, weights, len(constraints), spread)

    def feeder_slopes(self, flow: Flow, constraints: Ints) -> Iterator[FeederSlopes]:
        """Yield the same slopes feeder by feeder, so that none spans the whole of a large grid."""
        iteration = self.solver.iteration(flow.taps)
        feeders = self.feeders[constraints]
        network, circuit = iteration.network, iteration.circuit
        if not self.is_divided:
            rows, nodes = np.arange(len(constraints)), np.arange(network.nodes)
            yield FeederSlopes(rows, nodes, self.slopes(flow, constraints))
            return
        groups = (
            (feeder, np.flatnonzero(feeders == feeder)) for feeder in np.unique(feeders).tolist()
        )
        if network.wiring or network.regulated:
            slopes = self.slopes(flow, constraints)
            by_node = circuit.feeders[network.wired.junction]
            for number, rows in groups:
                nodes = np.flatnonzero(by_node == number)
                yield FeederSlopes(rows, nodes, slopes[np.ix_(rows, nodes)])
            return
        flow = flow if flow.taps is None else replace(flow, network=network)
        s = consumption(iteration, flow)
        places, columns, values = self._weights(flow, constraints)
        for number, rows in groups:
            feeder = circuit.feeder(number)
            is_its = (feeders[places] == number) & (circuit.feeders[columns] == number)
            weights = np.zeros((len(rows), len(feeder.v0)), dtype=complex)
            at = rows.searchsorted(places[is_its]), feeder.at.searchsorted(columns[is_its])
            weights[at] = values[is_its]
            yield FeederSlopes(rows, feeder.at, through_adjoint(feeder, s, flow, weights))

    @property
    def is_divided(self) -> bool:
        """Whether the grid is large, and its limits lie on several independent feeders."""
        return self.solver.iteration().circuit.is_divided

    @cached_property
    def feeders(self) -> Ints:
        """For each constraint, a number that it shares with all that the same nodes can affect."""
        if not self.is_divided:
            return np.zeros(len(self.margin), dtype=np.intp)
        by_conductor = np.maximum(self.solver.iteration().circuit.feeders, 0)
        return np.concatenate(
            [by_conductor[self.network.branches.nodes].max(axis=0), by_conductor, by_conductor]
        )

    def loss_slopes(self, flow: Flow) -> Complexes:
        """Return how the losses grow with a kW (real part) and a kvar more at each node."""
        iteration = self.solver.iteration(flow.taps)
        network = iteration.network
        slack = self.network.slack
        weights = network.slack_admittance @ flow.v[slack].conj()
        if network.source_impedance is not None:
            weights[slack] += (flow.v @ network.slack_admittance).conj()
        slopes = through_power_flow(iteration, flow, weights[None] * network.base_kva)[0] - 1
        slopes[self.network.upstream_nodes] = 0
        return np.asarray(slopes)

    def _weights(self, flow: Flow, constraints: Ints) -> tuple[Ints, Ints, Complexes]:
        """Return the row, conductor and value of each weight: rows change by Re(weights @ dv)."""
        branches = flow.network.branches
        matrix = branches.admittance
        admittance = matrix.indptr, matrix.indices, matrix.data
        return _weights(constraints, flow.v, flow.current, branches.rated_pu, admittance)


@compiled
def _excess(
    loading_percent: Floats, vm_pu: Floats, most_percent: Floats, min_pu: Floats, max_pu: Floats
) -> Floats:
    cases, conductors = vm_pu.shape
    branches = len(most_percent)
    excess = np.empty((cases, branches + 2 * conductors))
    for case in range(cases):
        for branch in range(branches):
            excess[case, branch] = loading_percent[case, branch] - most_percent[branch]
        for at in range(conductors):
            excess[case, branches + at] = 100 * (min_pu[at] - vm_pu[case, at])
            excess[case, branches + conductors + at] = 100 * (vm_pu[case, at] - max_pu[at])
    return excess


@compiled
def _weights(
    constraints: Ints,
    v: Complexes,
    current: Complexes,
    rated_pu: Floats,
    admittance: tuple[Ints, Ints, Complexes],
) -> tuple[Ints, Ints, Complexes]:
    """Return `Limits._weights`, given the arrays of the branches' admittance as a CSR matrix."""
    starts, conductors, entries = admittance
    branches = rated_pu.shape[1]
    longest = 1
    for constraint in constraints:
        if constraint < branches:
            for first in (constraint, branches + constraint):
                longest = max(longest, starts[first + 1] - starts[first])
    rows = np.empty(longest * len(constraints), np.intp)
    columns = np.empty(len(rows), np.intp)
    values = np.empty(len(rows), np.complex128)
    count = 0
    for row, constraint in enumerate(constraints):
        if constraint >= branches:
            is_upper, conductor = divmod(constraint - branches, len(v))
            rows[count], columns[count] = row, conductor
            values[count] = (200 * is_upper - 100) * _turned_back(v[conductor])
            count += 1
            continue
        at_from = abs(current[0, constraint]) / rated_pu[0, constraint]
        at_to = abs(current[1, constraint]) / rated_pu[1, constraint]
        end = 1 if at_to > at_from else 0
        scale = 100 * _turned_back(current[end, constraint]) / rated_pu[end, constraint]
        first = end * branches + constraint
        for at in range(starts[first], starts[first + 1]):
            rows[count], columns[count] = row, conductors[at]
            values[count] = scale * entries[at]
            count += 1
    return rows[:count], columns[:count], values[:count]


@compiled
def _turned_back(phasor: complex) -> complex:
    """Return the factor that turns a phasor onto the real axis."""
    return phasor.conjugate() / abs(phasor) if phasor else 1 + 0j


def _override(stated: Floats, value: float | None) -> Floats:
    return stated.copy() if value is None else np.where(np.isfinite(stated), value, stated)
