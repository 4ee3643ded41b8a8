"""AC power flow for one case or for thousands at once.

With the slack voltages fixed and constant-power consumption s, the other voltages obey

    v = v0 - Z conj(s / v)

where Z is the inverse of their part of the admittance matrix. Z is factorised once, and the
iteration runs on all cases together. What it cannot solve goes to `pandapower.runpp`.
"""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from feederlab.core.arrays import Bools, Complexes, Floats
from feederlab.core.errors import PowerFlowError
from feederlab.grid.network import Network

TOLERANCE_PU = 1e-9
_MAX_ITERATIONS = 100
# Up to this many nodes a dense product beats a sparse solve.
_DENSE_NODES = 300
# Cases are iterated in blocks of about this many voltages, which stay in the CPU's cache.
_BLOCK = 16_384


@dataclass(frozen=True)
class Flow:
    """A solved power flow. Every array has the cases' leading axis, if there was one.

    Attributes:
        p_kw: Net consumption at each node.
        q_kvar: Reactive consumption at each node.
        v: Complex node voltages in pu.
        current: Complex currents into both ends of each branch in pu, (..., 2, branches).
    """

    network: Network
    p_kw: Floats
    q_kvar: Floats
    v: Complexes
    current: Complexes

    @cached_property
    def vm_pu(self) -> Floats:
        """Voltage magnitude at each node."""
        return np.abs(self.v)

    @cached_property
    def end_loading_percent(self) -> Floats:
        """Current at both ends of each branch against its rating."""
        return np.asarray(np.abs(self.current) * (100 / self.network.branches.rated_pu))

    @cached_property
    def loading_percent(self) -> Floats:
        """Loading of each branch at its worse end."""
        ends = self.end_loading_percent
        return np.maximum(ends[..., 0, :], ends[..., 1, :])

    @cached_property
    def end_kva(self) -> Complexes:
        """Complex power into both ends of each branch."""
        ends = self.v[..., self.network.branches.nodes]
        return ends * self.current.conj() * self.network.base_kva

    @cached_property
    def import_kva(self) -> Complexes:
        """Complex power from the upstream grid: consumption and all losses."""
        network, slack = self.network, self.network.slack
        if network.net is None:
            return np.asarray(self.p_kw[..., 0] + 1j * self.q_kvar[..., 0])
        sent = self.v[..., slack] * (self.v @ network.slack_admittance).conj()
        local = self.p_kw[..., slack] + 1j * self.q_kvar[..., slack]
        return np.asarray(
            ((sent + network.fixed_pu[slack]) * network.base_kva + local).sum(axis=-1)
        )

    @property
    def import_kw(self) -> Floats:
        """Its active part."""
        return self.import_kva.real

    @property
    def losses_kw(self) -> Floats:
        """What the lines and transformers lose: the sum of what flows into their ends."""
        return np.asarray(self.end_kva.real.sum(axis=(-2, -1)))

    @cached_property
    def equipment_kw(self) -> Floats:
        """What the grid's other equipment takes, such as shunts and the converters of DC links."""
        network = self.network
        if not network.has_equipment:
            return np.zeros(self.v.shape[:-1])
        constant_pu = network.fixed_pu.real.sum() - network.held_pu
        shunts_pu = (network.shunt_pu * self.vm_pu**2).sum(axis=-1)
        return np.asarray((shunts_pu + constant_pu) * network.base_kva)

    def case(self, index: int) -> "Flow":
        """Return one case of a batch."""
        return Flow(
            self.network, self.p_kw[index], self.q_kvar[index], self.v[index], self.current[index]
        )


class PowerFlow:
    """The solver for one network."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._free = np.setdiff1d(np.arange(network.nodes), network.slack)
        self._dense: Complexes | None = None
        self._factors: Any = None
        inner = network.admittance[self._free][:, self._free].tocsc()
        if network.nodes <= _DENSE_NODES:
            # Zero rows and columns at the slack nodes spare the indexing in every iteration.
            self._dense = np.zeros((network.nodes, network.nodes), dtype=complex)
            self._dense[np.ix_(self._free, self._free)] = np.linalg.inv(inner.toarray())
        else:
            self._factors = splu(inner)
        held = np.zeros(network.nodes, dtype=complex)
        held[network.slack] = network.no_load_v[network.slack]
        self._v0 = held - self.times_impedance(network.admittance @ held)
        self._referee: Any = None

    def times_impedance(self, values: Complexes, transpose: bool = False) -> Complexes:
        """Multiply each row of `values`, (..., nodes), by Z or by its transpose."""
        if self._dense is not None:
            return values @ (self._dense if transpose else self._dense.T)
        product = np.zeros_like(values)
        solved = self._factors.solve(values[..., self._free].T, trans="T" if transpose else "N")
        product[..., self._free] = solved.T
        return product

    def solve(self, p_kw: Floats, q_kvar: Floats) -> Flow:
        """Solve for net consumption at the nodes, of shape (nodes,) or (cases, nodes).

        Raises:
            PowerFlowError: A case has no solution. The message names the weakest bus.
        """
        if p_kw.shape == (1,) and not len(self.network.branches):
            return Flow(self.network, p_kw, q_kvar, self._v0, np.empty((2, 0), dtype=complex))
        v, solved = self._voltages(p_kw, q_kvar, TOLERANCE_PU)
        for case in () if solved.all() else np.flatnonzero(~solved):
            p, q = np.atleast_2d(p_kw)[case], np.atleast_2d(q_kvar)[case]
            np.atleast_2d(v)[case] = self._runpp(p, q)
        return self._flow(p_kw, q_kvar, v)

    def solve_many(
        self, p_kw: Floats, q_kvar: Floats, tolerance_pu: float = TOLERANCE_PU
    ) -> tuple[Flow, Bools]:
        """Solve a batch in which cases may fail; return it with the mask of solved cases.

        An unsolved case holds the voltages without load. It is not tried again in pandapower
        unless the network needs pandapower anyway, as that would cost 30 ms a case.
        """
        v, solved = self._voltages(p_kw, q_kvar, tolerance_pu)
        v[~solved] = self.network.no_load_v
        for case in range(len(v)) if self.network.regulated else ():
            try:
                v[case], solved[case] = self._runpp(p_kw[case], q_kvar[case]), True
            except PowerFlowError:
                continue
        return self._flow(p_kw, q_kvar, v), solved

    def _flow(self, p_kw: Floats, q_kvar: Floats, v: Complexes) -> Flow:
        current = (self.network.branches.admittance @ v.T).T
        ends = current.reshape(*v.shape[:-1], 2, len(self.network.branches))
        return Flow(self.network, p_kw, q_kvar, v, ends)

    def _voltages(
        self, p_kw: Floats, q_kvar: Floats, tolerance_pu: float
    ) -> tuple[Complexes, Bools]:
        network = self.network
        cases = p_kw.shape[:-1]
        if network.regulated or not len(self._free):
            return np.tile(self._v0, (*cases, 1)), np.full(cases, not network.regulated)
        s = (p_kw + 1j * q_kvar) / network.base_kva + network.fixed_pu
        if not cases:
            return self._iterate(s, tolerance_pu)
        size = max(1, _BLOCK // network.nodes)
        blocks = [self._iterate(s[at : at + size], tolerance_pu) for at in range(0, len(s), size)]
        return np.concatenate([v for v, _ in blocks]), np.concatenate([ok for _, ok in blocks])

    def _iterate(self, s: Complexes, tolerance_pu: float) -> tuple[Complexes, Bools]:
        v = self._v0
        with np.errstate(all="ignore"):
            for _ in range(_MAX_ITERATIONS):
                before, v = v, self._v0 - self.times_impedance((s / v).conj())
                change = v - before
                # The parts of a number are no greater than its magnitude, and quicker to find.
                parts = np.abs(change.ravel().view(np.float64))
                if parts.max() < tolerance_pu and np.abs(change).max() < tolerance_pu:
                    break
            return v, np.asarray(np.abs(change).max(axis=-1) < tolerance_pu)

    def _runpp(self, p_kw: Floats, q_kvar: Floats) -> Complexes:
        import pandapower as pp

        network = self.network
        first = network.first_buses()
        if self._referee is None:
            self._referee = copy.deepcopy(network.net)
            pp.create_loads(self._referee, network.bus_ids[first], p_mw=0.0)
        net = self._referee
        net.load["p_mw"] = p_kw[network.bus_nodes[first]] / 1000
        net.load["q_mvar"] = q_kvar[network.bus_nodes[first]] / 1000
        try:
            pp.runpp(net, numba=False, tolerance_mva=network.tolerance_mva, max_iteration=30)
        except pp.LoadflowNotConverged:
            drop = np.abs(self.times_impedance(((p_kw + 1j * q_kvar) / self._v0).conj()))
            raise PowerFlowError(
                f"the AC power flow does not converge: the grid cannot carry a net "
                f"{'export' if p_kw.sum() < 0 else 'consumption'} of {abs(p_kw.sum()):,.0f} kW, "
                "and the voltage collapses first at "
                f"{network.label(int(drop.argmax()))}"
            ) from None
        # Which of two fused buses gives a node its number depends on where the loads are. The nodes
        # that are no buses keep their order.
        solved, theirs = net._ppc["internal"]["V"], net._pd2ppc_lookups["bus"][network.bus_ids]
        v, every = np.empty(network.nodes, dtype=complex), np.arange(network.nodes)
        v[network.bus_nodes] = solved[theirs]
        v[np.setdiff1d(every, network.bus_nodes)] = solved[np.setdiff1d(every, theirs)]
        return v
