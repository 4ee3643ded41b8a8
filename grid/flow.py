"""A solved AC power flow, and what follows from its voltages and currents."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from feederlab.core.arrays import Bools, Complexes, Floats, Ints, as_rows, sparse_product
from feederlab.core.compiled import compiled
from feederlab.grid.network import Network


@dataclass(frozen=True)
class Flow:
    """A solved power flow. Every array has the cases' leading axis, if there was one.

    Attributes:
        p_kw: Net consumption at each node.
        q_kvar: Reactive consumption at each node.
        v: The complex voltage of each conductor in pu.
        current: Complex currents into both ends of each branch in pu, (..., 2, branches).
        control_kva: What inverters and voltage holders add to each node's consumption, if any.
        taps: The positions of the network's `stepped_controls`, if there are any.
        source_current: With tap changers, the currents from the `slack` conductors into the grid.
        is_hunting: With them too, whether they kept undoing each other's moves.
    """

    network: Network
    p_kw: Floats
    q_kvar: Floats
    v: Complexes
    current: Complexes
    control_kva: Complexes | None = None
    taps: Floats | None = None
    source_current: Complexes | None = None
    is_hunting: Bools | None = None

    @cached_property
    def vm_pu(self) -> Floats:
        """Voltage magnitude of each conductor."""
        return np.abs(self.v)

    @cached_property
    def end_loading_percent(self) -> Floats:
        """Current at both ends of each branch against its rating."""
        return np.asarray(np.abs(self.current) * (100 / self.network.branches.rated_pu))

    @cached_property
    def loading_percent(self) -> Floats:
        """Loading of each branch at its worse end."""
        percent = _loading_percent(self._currents, self.network.branches.rated_pu)
        return percent if self.current.ndim > 2 else percent[0]

    @property
    def _currents(self) -> Complexes:
        """The currents with an axis of cases, even if there is one case."""
        return self.current if self.current.ndim > 2 else self.current[None]

    @cached_property
    def end_kva(self) -> Complexes:
        """Complex power into both ends of each branch."""
        ends = self.v[..., self.network.branches.nodes]
        return ends * self.current.conj() * self.network.base_kva

    @cached_property
    def import_kva(self) -> Complexes:
        """Complex power from the upstream grid: consumption and all losses."""
        network = self.network
        if network.net is None:
            return np.asarray(self.p_kw[..., 0] + 1j * self.q_kvar[..., 0])
        v = as_rows(self.v)
        if self.source_current is None:
            current = sparse_product(network.slack_rows, v)
        else:
            current = as_rows(self.source_current)
        kva = _sent_kva(v, current, network.slack, network.fixed_pu, network.base_kva)
        p_kw, q_kvar, upstream = self.p_kw, self.q_kvar, network.slack
        if network.wiring:
            upstream = network.upstream_nodes
            if network.inverters or network.dependent_loads:
                drawn_kva = self.drawn_kva
                p_kw, q_kvar = drawn_kva.real.copy(), drawn_kva.imag.copy()
        _add_loads(kva, as_rows(p_kw), as_rows(q_kvar), upstream)
        return kva.reshape(self.v.shape[:-1])

    @property
    def drawn_kva(self) -> Complexes:
        """The consumption at each node, with what inverters and the loads' laws add."""
        kva = self._with_inverters_kva
        loads = self.network.dependent_loads
        return kva + (loads.to_nodes @ self.by_laws_kva.T).T if loads else kva

    @property
    def conductor_kva(self) -> Complexes:
        """The same for each conductor."""
        kva = (self.network.wired.onto_conductors @ self._with_inverters_kva.T).T
        loads = self.network.dependent_loads
        return np.asarray(kva + (loads.to_conductors @ self.by_laws_kva.T).T if loads else kva)

    @cached_property
    def by_laws_kva(self) -> Complexes:
        """What the voltage adds to each entry of the network's `dependent_loads`."""
        if not (loads := self.network.dependent_loads):
            return np.zeros((*self.p_kw.shape[:-1], 0), dtype=complex)
        return loads.extra_kva(self.p_kw + 1j * self.q_kvar, self.vm_pu[..., loads.conductor])

    @property
    def _with_inverters_kva(self) -> Complexes:
        kva = self.p_kw + 1j * self.q_kvar
        inverters = self.network.inverters
        if inverters and self.control_kva is not None:
            kva[..., inverters.nodes] += self.control_kva[..., inverters.nodes]
        return kva

    @cached_property
    def bus_vm_pu(self) -> Floats:
        """Each junction's voltage; on three phases, that of the phase farthest from nominal."""
        if self.network.phases == 1:
            return self.vm_pu
        wiring = self.network.wired
        conductors = wiring.conductors
        counts = (conductors >= 0) & wiring.is_rated[conductors]
        off_pu = np.where(counts.T, self.vm_pu[..., conductors.T] - 1, 0.0)
        above_pu, below_pu = off_pu.max(axis=-2), off_pu.min(axis=-2)
        return np.asarray(1 + np.where(above_pu > -below_pu, above_pu, below_pu))

    @cached_property
    def branch_loading_percent(self) -> Floats:
        """The loading of each branch of the single-line diagram, on its worst phase."""
        if self.network.phases == 1:
            return self.loading_percent
        return np.maximum.reduceat(self.loading_percent, self.network.branches.firsts, axis=-1)

    @property
    def import_kw(self) -> Floats:
        """Its active part."""
        return self.import_kva.real

    @property
    def metered_kw(self) -> float:
        """What all consumers draw together, in a single case."""
        kw = float(self.p_kw.sum())
        return kw + float(self.by_laws_kva.real.sum()) if self.network.dependent_loads else kw

    @property
    def losses_kw(self) -> Floats:
        """What the lines and transformers lose: the sum of what flows into their ends."""
        network = self.network
        kw = _losses_kw(as_rows(self.v), self._currents, network.branches.nodes, network.base_kva)
        return kw.reshape(self.v.shape[:-1])

    @cached_property
    def equipment_kw(self) -> Floats:
        """What the grid's other equipment takes, such as shunts and the converters of DC links."""
        network = self.network
        if not network.has_equipment:
            return np.zeros(self.v.shape[:-1])
        constant_pu = network.fixed_pu.real.sum() - network.held_pu
        shunts_pu = (network.shunt_pu * self.vm_pu**2).sum(axis=-1)
        if network.shunt_conductance is not None:
            drawn = (network.shunt_conductance @ self.v.T).T
            shunts_pu += (self.v * drawn.conj()).real.sum(axis=-1)
        return np.asarray((shunts_pu + constant_pu) * network.base_kva)

    @classmethod
    def of_cases(cls, cases: Sequence["Flow"]) -> "Flow":
        """Return single cases on one network as a batch."""
        columns = ([getattr(case, field.name) for case in cases] for field in fields(cls)[1:])
        arrays = (None if column[0] is None else np.array(column) for column in columns)
        return cls(cases[0].network, *arrays)  # type: ignore[arg-type]

    def case(self, index: int) -> "Flow":
        """Return one case of a batch."""
        arrays = (getattr(self, field.name) for field in fields(self)[1:])
        return Flow(self.network, *(None if array is None else array[index] for array in arrays))  # type: ignore[arg-type]


@compiled
def _loading_percent(current: Complexes, rated_pu: Floats) -> Floats:
    cases, ends, branches = current.shape
    percent = np.zeros((cases, branches))
    for case in range(cases):
        for end in range(ends):
            for branch in range(branches):
                here = current[case, end, branch]
                size_pu = np.sqrt(here.real * here.real + here.imag * here.imag)
                loading = size_pu * (100 / rated_pu[end, branch])
                percent[case, branch] = max(percent[case, branch], loading)
    return percent


@compiled
def _losses_kw(v: Complexes, current: Complexes, nodes: Ints, base_kva: float) -> Floats:
    cases, ends, branches = current.shape
    kw = np.zeros(cases)
    for case in range(cases):
        for branch in range(branches):
            for end in range(ends):
                into_pu = v[case, nodes[end, branch]] * current[case, end, branch].conjugate()
                kw[case] += into_pu.real * base_kva
    return kw


@compiled
def _sent_kva(
    v: Complexes, current: Complexes, slack: Ints, fixed_pu: Complexes, base_kva: float
) -> Complexes:
    """Return what the slack conductors send into the grid, given their currents."""
    kva = np.zeros(len(v), np.complex128)
    for case in range(len(v)):
        for place, conductor in enumerate(slack):
            sent_pu = v[case, conductor] * current[case, place].conjugate() + fixed_pu[conductor]
            kva[case] += sent_pu * base_kva
    return kva


@compiled
def _add_loads(kva: Complexes, p_kw: Floats, q_kvar: Floats, nodes: Ints) -> None:
    """Add the loads at some nodes to each case's power. All cases may have one row of kvar."""
    for case in range(len(kva)):
        for node in nodes:
            kva[case] += complex(p_kw[case, node], q_kvar[case if len(q_kvar) > 1 else 0, node])
