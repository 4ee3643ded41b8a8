"""The grid's limits as one vector of constraints, and their slopes at an AC solution.

Constraints are numbered: every branch's loading, then every node's lower voltage limit, then
every node's upper one. Their *excess* is in percent, of the rating or of nominal voltage, and
is positive where the limit is broken.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feederlab.core.arrays import Complexes, Floats, Ints
from feederlab.grid.network import Network
from feederlab.grid.powerflow import Flow, PowerFlow

# Whoever corrects a violation aims this far inside the limit, so that the linearisation's
# error does not leave the result a hair outside.
LOADING_MARGIN_PERCENT = 0.05
VOLTAGE_MARGIN_PERCENT = 0.005
_HELD_PU = 1e-7


@dataclass(frozen=True)
class Violation:
    """One broken limit."""

    element: str
    detail: str


class Limits:
    """Thermal and voltage limits of one network.

    Attributes:
        loading_limits: The highest loading of each branch, in percent of its rating.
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
        self.min_vm_pu[network.slack], self.max_vm_pu[network.slack] = -np.inf, np.inf
        self.branches = len(network.branches)
        self.margin = np.repeat(
            [LOADING_MARGIN_PERCENT, VOLTAGE_MARGIN_PERCENT], [self.branches, 2 * network.nodes]
        )

    def excess(self, flow: Flow) -> Floats:
        """Return by how much each constraint is exceeded, (..., constraints)."""
        parts = (
            flow.loading_percent - self.loading_limits,
            100 * (self.min_vm_pu - flow.vm_pu),
            100 * (flow.vm_pu - self.max_vm_pu),
        )
        return np.concatenate(parts, axis=-1)

    def node_of(self, constraint: int) -> int:
        """Return the node of a voltage constraint."""
        return (constraint - self.branches) % self.network.nodes

    def element(self, constraint: int) -> str:
        """Return the name of the branch or bus that a constraint belongs to."""
        if constraint < self.branches:
            return self.network.branches.label(constraint)
        return self.network.label(self.node_of(constraint))

    def describe(self, flow: Flow, constraint: int) -> Violation:
        """Put a constraint's state into words."""
        if constraint < self.branches:
            loading, limit = flow.loading_percent[constraint], self.loading_limits[constraint]
            detail = f"loading {loading:.1f}% against a limit of {limit:.4g}%"
        else:
            node = self.node_of(constraint)
            lower = constraint < self.branches + self.network.nodes
            limit = (self.min_vm_pu if lower else self.max_vm_pu)[node]
            detail = f"voltage {flow.vm_pu[node]:.4f} pu against a limit of {limit:g} pu"
        return Violation(self.element(constraint), detail)

    def worst(self, flow: Flow) -> Violation | None:
        """Return the limit broken by most, if any is."""
        if not self.branches:
            return None
        excess = self.excess(flow)
        constraint = int(excess.argmax())
        return self.describe(flow, constraint) if excess[constraint] > 0 else None

    def slopes(self, flow: Flow, constraints: Ints) -> Complexes:
        """Return how the constraints' excess grows with consumption, (constraints, nodes).

        The real part is in percent for each kW and the imaginary part for each kvar. Both are
        exact derivatives at `flow`, losses included, found by iterating the adjoint of the
        power-flow equation. Generators that hold a voltage are allowed for; with FACTS devices
        the slopes are only a guide.
        """
        network = self.network
        # Each constraint changes by Re(weights @ dv).
        weights = np.zeros((len(constraints), network.nodes), dtype=complex)
        for row, constraint in enumerate(constraints):
            self._fill_weights(weights[row], flow, constraint)
        return self._through_power_flow(flow, weights)

    def loss_slopes(self, flow: Flow) -> Complexes:
        """Return how the losses grow with a kW (real part) and a kvar more at each node."""
        network, slack = self.network, self.network.slack
        weights = network.slack_admittance @ flow.v[slack].conj() * network.base_kva
        slopes = self._through_power_flow(flow, weights[None])[0] - 1
        slopes[slack] = 0
        return np.asarray(slopes)

    def _through_power_flow(self, flow: Flow, weights: Complexes) -> Complexes:
        """Return the slopes of Re(weights @ v) with respect to consumption."""
        network, v = self.network, flow.v
        if network.regulated:
            return _through_jacobian(network, v, weights)
        s = (flow.p_kw + 1j * flow.q_kvar) / network.base_kva + network.fixed_pu
        feedback = (s / v**2).conj()
        adjoint = self.solver.times_impedance(weights, transpose=True)
        tolerance = 1e-6 * np.abs(adjoint).max(initial=0.0)
        for _ in range(50):
            before = adjoint
            adjoint = self.solver.times_impedance(
                weights + (adjoint * feedback).conj(), transpose=True
            )
            if np.abs(adjoint - before).max(initial=0.0) <= tolerance:
                break
        return -adjoint / v.conj() / network.base_kva

    def _fill_weights(self, weights: Complexes, flow: Flow, constraint: int) -> None:
        if constraint >= self.branches:
            node = self.node_of(constraint)
            sign = -100 if constraint < self.branches + self.network.nodes else 100
            weights[node] = sign * np.exp(-1j * np.angle(flow.v[node]))
            return
        branches = self.network.branches
        end = int(flow.end_loading_percent[:, constraint].argmax())
        direction = np.exp(-1j * np.angle(flow.current[end, constraint]))
        matrix, row = branches.admittance, end * self.branches + constraint
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        scale = 100 / branches.rated_pu[end, constraint]
        weights[matrix.indices[entries]] = scale * direction * matrix.data[entries]


def _through_jacobian(network: Network, v: Complexes, weights: Complexes) -> Complexes:
    """Return the same slopes from Newton's Jacobian, in which some nodes keep their voltage.

    A generator at its reactive limit has left its set point, and then holds nothing.
    """
    angles = np.setdiff1d(np.arange(network.nodes), network.slack)
    is_held = np.abs(np.abs(v) - network.set_points_pu) < _HELD_PU
    sizes, y = angles[~is_held[angles]], network.admittance
    at_v, along, current = (sparse.diags(own) for own in (v, v / np.abs(v), y @ v))
    by_angle = (1j * at_v @ (current - y @ at_v).conj()).tocsc()[:, angles]
    by_size = (at_v @ (y @ along).conj() + current.conj() @ along).tocsc()[:, sizes]
    infeed = sparse.hstack([by_angle, by_size], format="csr")
    jacobian = sparse.vstack([infeed[angles].real, infeed[sizes].imag], format="csc")
    gradient = np.hstack([(weights * 1j * v)[:, angles], (weights * v / np.abs(v))[:, sizes]]).real
    adjoint = splu(jacobian).solve(np.ascontiguousarray(gradient.T), trans="T").T
    slopes = np.zeros(weights.shape, dtype=complex)
    slopes[:, angles] = adjoint[:, : len(angles)]
    slopes[:, sizes] += 1j * adjoint[:, len(angles) :]
    return np.asarray(-slopes / network.base_kva)


def _override(stated: Floats, value: float | None) -> Floats:
    return stated.copy() if value is None else np.where(np.isfinite(stated), value, stated)
