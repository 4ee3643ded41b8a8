"""Finds, among thousands of load cases, the few that need a full AC power flow.

A bound first shows that most cases are within limits. Let w be the voltages without load,
c = |s| / |w| the currents that the loads would draw at them, and d = |Z| c the most by which those
currents can move each voltage. If x = max(d / |w|) is below 1/4, then the iteration
`v = w - Z conj(s / v)` converges, and keeps every voltage above |w| / g, where

    g = 2 / (1 + sqrt(1 - 4 x))        solves        1 / g = 1 - g x

So no load draws more than g c. Voltages and branch currents are linear in the loads' currents,
and the triangle inequality bounds them. The other cases are then iterated in single precision,
and only those limits are worked out that the bound has left in doubt.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.grid.batch_slopes import is_controlled
from feederlab.grid.circuit import Part
from feederlab.grid.iteration import MAX_ITERATIONS, iterate
from feederlab.grid.limits import Limits

# Up to this x, the error that an iteration leaves is less than its own step.
_MOST_DROP = 0.2
# Covers the rounding in single precision, as a share of a voltage or of a sum of currents.
_ROUNDING = 1e-4
# A batch starts from its mean's solution, found to this tolerance.
_START_PU = 1e-2
# Beyond this size, dense matrices cost about as much as the power flows that they spare.
_MOST_ENTRIES = 2_000_000


class Estimate(NamedTuple):
    """What a screen knows of a batch. Cases and constraints that it leaves out are within limits.

    Attributes:
        unknown: The cases of which it knows nothing.
        excess: That of `cases` in `constraints`, in percent, as `Limits.excess` defines it.
        error: The most by which any of those is off.
    """

    unknown: Ints
    cases: Ints
    constraints: Ints
    excess: Floats
    error: float


class Screen:
    """Estimates the excess over a grid's limits.

    It knows nothing on a grid with voltage control, where the loads depend on the solution.
    """

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        network = limits.network
        iteration = limits.solver.iteration()
        has_other_limits = len(limits.margin) > limits.branches + 2 * network.conductors
        self._applies = not (is_controlled(limits) or has_other_limits or network.needs_pandapower)
        self._is_loaded = np.full(network.nodes, iteration.circuit.is_dense)
        self._grid: _LinearGrid | None = None

    def estimate(self, p_kw: Floats, q_kvar: Floats, tolerance_pu: float) -> Estimate:
        """Screen a batch, (cases, nodes). The tolerance should be 1e-5 pu or more."""
        if self._applies and not self._is_loaded.all():
            is_loaded = self._is_loaded | p_kw.any(axis=0) | q_kvar.any(axis=0)
            if (is_loaded != self._is_loaded).any():
                self._is_loaded = is_loaded
                self._grid = None
        if self._grid and (self._grid.loading_limits != self._limits.loading_limits).any():
            self._grid = None
        if self._applies and not self._grid:
            network = self._limits.network
            is_fed = (self._is_loaded @ network.wired.spread != 0) | (network.fixed_pu != 0)
            self._applies = is_fed.sum() * network.conductors <= _MOST_ENTRIES
            if self._applies and is_fed.any():
                self._grid = _LinearGrid(self._limits, self._is_loaded, np.flatnonzero(is_fed))
        if self._grid and self._grid.has_room:
            return self._grid.estimate(p_kw, q_kvar, tolerance_pu)
        return _without_estimates(np.arange(len(p_kw)))


class _LinearGrid:
    """All voltages and loadings, as linear in the currents that some conductors supply.

    Attributes:
        loading_limits: Those for which its bound holds.
        has_room: Whether the grid is within limits without load. If not, it can estimate nothing.
    """

    def __init__(self, limits: Limits, is_loaded: Bools, fed: Ints) -> None:
        self._limits = limits
        self.loading_limits = limits.loading_limits.copy()
        network = limits.network
        circuit = limits.solver.iteration().circuit
        branches = network.branches
        currents = np.zeros((len(fed), network.conductors), dtype=complex)
        currents[np.arange(len(fed)), fed] = 1.0
        drops = circuit.times_impedance(currents)
        self._part = Part(fed, _single(circuit.v0[fed]), _single(drops[:, fed].T))
        # Without wiring, the nodes are the conductors.
        nodes = fed
        self._spread = None
        if network.wiring:
            nodes = np.flatnonzero(is_loaded)
            self._spread = network.wiring.spread[nodes][:, fed].T.tocsr().astype(np.float32)
        self._nodes = slice(None) if len(nodes) == network.nodes else nodes
        self._fixed_pu = _single(network.fixed_pu[fed])
        # The last axis has the value without load, and then the change for each current.
        voltages = np.vstack([circuit.v0, -drops])
        percent = (branches.currents(voltages) * (100 / branches.rated_pu)).T
        self._voltages, self._percent = _single(voltages.T), _single(percent)

        idle_pu = np.abs(circuit.v0)
        room_pu = np.minimum(idle_pu - limits.min_vm_pu, limits.max_vm_pu - idle_pu)
        room = limits.loading_limits[:, None] - np.abs(percent[..., 0])
        self.has_room = bool((room_pu > 0).all() and (room > 0).all() and idle_pu.all())
        if self.has_room:
            # For 1 pu at each conductor: each d / |w|, then each branch's share of its room.
            shares = (np.abs(percent[..., 1:]) / room[..., None]).max(axis=1)
            effects = np.vstack([np.abs(drops.T) / idle_pu[:, None], shares]) / idle_pu[fed]
            self._effects = np.ascontiguousarray(effects * (1 + _ROUNDING), dtype=np.float32)
            self._voltage_share = (idle_pu / room_pu).astype(np.float32)[:, None]
            self._most_percent = 100 * max(idle_pu.max(), 1.0)

    def estimate(self, p_kw: Floats, q_kvar: Floats, tolerance_pu: float) -> Estimate:
        limits = self._limits
        s = self._consumption(p_kw, q_kvar)
        size = limits.network.conductors
        # Each conductor's and then each branch's bound, as a share of its room, (those, cases).
        used = self._effects @ np.abs(s).T
        drop = used[:size].max(axis=0)
        used[:size] *= self._voltage_share
        growth = 2 / (1 + np.sqrt(1 - 4 * np.minimum(drop, _MOST_DROP)))
        is_known = drop < _MOST_DROP
        cases = np.flatnonzero(is_known & (used.max(axis=0) * growth >= 1))
        if not len(cases):
            return _without_estimates(np.flatnonzero(~is_known))
        in_doubt = (used[:, cases] * growth[cases]).max(axis=1) >= 1
        conductors, branches = np.flatnonzero(in_doubt[:size]), np.flatnonzero(in_doubt[size:])

        s = s[cases]
        start, _ = iterate(self._part, s.mean(axis=0), _START_PU, MAX_ITERATIONS)
        v, solved = iterate(self._part, s, tolerance_pu, MAX_ITERATIONS, start)
        is_known[cases] = solved
        drawn = np.ones((len(cases), s.shape[1] + 1), dtype=np.complex64)
        drawn[:, 1:] = (s / v).conj()
        vm_pu = np.abs(drawn @ self._voltages[conductors].T)
        ends = self._percent[branches].reshape(-1, drawn.shape[1])
        percent = np.abs(drawn @ ends.T)
        parts = (
            np.maximum(percent[:, 0::2], percent[:, 1::2]) - limits.loading_limits[branches],
            100 * (limits.min_vm_pu[conductors] - vm_pu),
            100 * (vm_pu - limits.max_vm_pu[conductors]),
        )
        lower = limits.branches + conductors
        constraints = np.concatenate([branches, lower, lower + size])
        # Each current is off by the same share as its voltage, and they may all err the same way.
        sum_percent = (np.abs(ends) @ np.abs(drawn).max(axis=0)).max(initial=self._most_percent)
        error = float(sum_percent * (tolerance_pu / np.abs(v).min() + _ROUNDING))
        excess = np.hstack(parts)[solved]
        return Estimate(np.flatnonzero(~is_known), cases[solved], constraints, excess, error)

    def _consumption(self, p_kw: Floats, q_kvar: Floats) -> NDArray[Any]:
        """Return that of the part's conductors, in pu and in single precision."""
        p_kw = p_kw[:, self._nodes]
        s = np.empty(p_kw.shape, dtype=np.complex64)
        s.real, s.imag = p_kw, q_kvar[:, self._nodes]
        if self._spread is not None:
            s = np.ascontiguousarray((self._spread @ s.T).T)
        s *= np.float32(1 / self._limits.network.base_kva)
        return s + self._fixed_pu if self._fixed_pu.any() else s


def _single(values: Any) -> Any:
    return np.ascontiguousarray(values, dtype=np.complex64)


def _without_estimates(unknown: Ints) -> Estimate:
    return Estimate(unknown, unknown[:0], unknown[:0], np.zeros((0, 0)), 0.0)
