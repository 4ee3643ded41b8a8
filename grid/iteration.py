"""The fixed-point iteration of the AC power flow, and the controls that settle within it.

With constant-power consumption s, the voltages obey

    v = v0 - Z conj(s / v)

where Z is the inverse of the admittance matrix. The iteration runs on all cases together.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from feederlab.core.arrays import Bools, Complexes, Floats, Ints, sparse_product
from feederlab.grid.circuit import Circuit, Part
from feederlab.grid.lean_flow import LeanFlow
from feederlab.grid.network import Network

MAX_ITERATIONS = 100
# Cases are iterated in blocks of about this many voltages, which stay in the CPU's cache.
_BLOCK = 16_384
_LEAST_CASES = 16
# A batch starts from its mean's solution, found to this tolerance.
_START_PU = 1e-3
# A control has settled once it moves by less than this many tolerances, in pu of power.
_SETTLED = 10
_SMALL_MATRIX = 20_000
ByLaws: TypeAlias = Callable[[Complexes], Complexes]


class Voltages(NamedTuple):
    """What an iteration ends with.

    Attributes:
        control_kva: What the controls add to the consumption at each node, if there are any.
    """

    v: Complexes
    solved: Bools
    control_kva: Complexes | None = None


class Iteration:
    """Solves a network whose tap changers stand still.

    Attributes:
        controlled: The nodes of the inverters, and then those of the voltage holders.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.circuit = Circuit(network)
        self._spread = network.wiring.onto_conductors.tocsr() if network.wiring else None
        controls = (network.inverters, network.voltage_holders)
        self.controlled: Ints = np.concatenate(
            [np.zeros(0, dtype=np.intp), *(control.nodes for control in controls if control)]
        )
        self._controls = _Controls(self.circuit, self.controlled) if any(controls) else None
        self._always_loaded: Bools | bool = self._controls.is_touched if self._controls else False
        if loads := network.dependent_loads:
            self._always_loaded |= loads.to_conductors.getnnz(axis=1) > 0

    def on_conductors(self, kva: Complexes) -> Complexes:
        """Return the consumption of each conductor in pu, given that of the nodes."""
        kva = kva if self._spread is None else sparse_product(self._spread, kva)
        # A complex division takes six times as long as a product.
        return kva * (1 / self.network.base_kva) + self.network.fixed_pu

    def solve(
        self,
        kva: Complexes,
        tolerance_pu: float,
        iterations: int = MAX_ITERATIONS,
        volt_watt: bool = False,
    ) -> Voltages:
        """Solve for the consumption at the nodes, (nodes,) or (cases, nodes)."""
        circuit, controls = self.circuit, self._controls
        loads = self.network.dependent_loads
        if kva.ndim == 1 and circuit.is_dense and not (controls or loads):
            return Voltages(*iterate(circuit, self.on_conductors(kva), tolerance_pu, iterations))
        size = max(_LEAST_CASES, _BLOCK // len(circuit.v0))
        if kva.ndim > 1 and len(kva) > size:
            blocks = [
                self.solve(kva[at : at + size], tolerance_pu, iterations, volt_watt)
                for at in range(0, len(kva), size)
            ]
            parts = list(zip(*blocks, strict=True))[: 3 if controls else 2]
            return Voltages(*map(np.concatenate, parts))
        s = self.on_conductors(kva)
        control_kva = None
        part = circuit.loaded_part(s, self._always_loaded)
        s = s if part is circuit else s[..., part.at]
        by_laws = self._by_laws(part, kva) if loads else None
        with np.errstate(all="ignore"):
            if controls:
                control_kva = np.zeros_like(kva)
                v, solved, s, control_kva[..., self.controlled] = controls.settle(
                    part, s, kva, (tolerance_pu, iterations), volt_watt, by_laws
                )
            else:
                v, solved = iterate(part, s, tolerance_pu, iterations, by_laws=by_laws)
                s = s + by_laws(v) if by_laws else s
            if part is not circuit:
                v = circuit.voltages((s / v).conj())
        return Voltages(v, solved, control_kva)

    def _by_laws(self, part: Part, kva: Complexes) -> ByLaws:
        """Return what gives the loads' further consumption on a part, from its voltages."""
        loads = self.network.dependent_loads
        assert loads
        to_part = loads.to_conductors[part.at] / self.network.base_kva
        at = np.arange(self.network.conductors)[part.at].searchsorted(loads.conductor)
        return lambda v: (to_part @ loads.extra_kva(kva, np.abs(v[..., at])).T).T

    def solve_lean(
        self, p_kw: Floats, q_kvar: Floats, tolerance_pu: float
    ) -> tuple[LeanFlow, Bools] | None:
        """Solve a batch on the loaded conductors alone; None if that does not pay."""
        network, circuit = self.network, self.circuit
        is_controlled = self._controls or network.dependent_loads
        if circuit.is_dense or is_controlled or len(p_kw) < _LEAST_CASES:
            return None
        nodes = np.flatnonzero(p_kw.any(axis=0) | np.atleast_2d(q_kvar).any(axis=0))
        spread = network.wired.spread[nodes]
        part = circuit.loaded_part(np.ones(len(nodes)) @ spread, network.fixed_pu != 0)
        if not (responses := circuit.responses()):
            return None
        kva = p_kw[:, nodes] + 1j * q_kvar[..., nodes]
        s = (
            np.ascontiguousarray(kva @ spread[:, part.at]) / network.base_kva
            + network.fixed_pu[part.at]
        )
        blocks = np.array_split(s, -(-s.size // _BLOCK))
        with np.errstate(all="ignore"):
            typical, is_solved = iterate(part, s.mean(axis=0), _START_PU, MAX_ITERATIONS)
            start = typical if is_solved else None
            found = [iterate(part, block, tolerance_pu, MAX_ITERATIONS, start) for block in blocks]
            v, solved = map(np.concatenate, zip(*found, strict=True))
            drawn = np.where(solved[:, None], (s / v).conj(), 0.0)
        return LeanFlow(network, p_kw, q_kvar, responses, drawn), solved


def iterate(
    part: Part,
    s: Complexes,
    tolerance_pu: float,
    iterations: int,
    start: Complexes | None = None,
    by_laws: ByLaws | None = None,
) -> tuple[Complexes, Bools]:
    """Return a part's voltages and the cases that have converged, in its arrays' precision.

    All cases of a batch may `start` from the same voltages instead of those without load.
    """
    if part.impedance and start is None and not by_laws:
        return part.impedance.voltages(part.v0, s, tolerance_pu, iterations)
    v0 = part.v0 if s.ndim == 1 else part.v0[None].repeat(len(s), axis=0)
    v = before = v0 if start is None else start[None].repeat(len(s), axis=0)
    # While the voltage that last moved most is still moving, the others need no look.
    watched = s.size - 1
    for _ in range(iterations):
        drawn = (s + by_laws(v) if by_laws else s) / v
        before = v
        v = part.times_impedance(np.conjugate(drawn, out=drawn))
        np.subtract(v0, v, out=v)
        if abs(v.item(watched) - before.item(watched)) < tolerance_pu:
            change = np.abs(v - before)
            watched = int(change.argmax())
            if change.item(watched) < tolerance_pu:
                return v, np.ones(s.shape[:-1], dtype=bool)
    return v, np.asarray(np.abs(v - before).max(axis=-1) < tolerance_pu)


class _Controls:
    """Corrects the power of inverters and voltage holders after each iteration.

    Inverters go only a part of the way to their curve, as real ones do, or they would overshoot
    together. Voltage holders take the step that would meet their set points at no load.
    """

    def __init__(self, circuit: Circuit, nodes: Ints) -> None:
        self._circuit = circuit
        self._network = circuit.network
        network = self._network
        self._spread = circuit.network.wired.spread[nodes]
        self.is_touched = np.asarray(self._spread.sum(axis=0)).ravel() > 0
        self._on_part: tuple[Part, Any, Any] | None = None
        self._first = len(network.inverters.nodes) if network.inverters else 0
        self._start = np.zeros(len(nodes), dtype=complex)
        self._gains = np.zeros(2)
        if network.inverters:
            self._gains = np.array(
                list(map(self._gain, (1j, 1), network.inverters.steepest())), dtype=float
            )
        if holders := network.voltage_holders:
            v = network.no_load_v
            spread = self._spread[self._first :]
            self._effect = self._rise(1j * spread.toarray())[:, self._first :].T
            self._inverse = np.linalg.pinv(self._effect)
            idle = -(v * (network.admittance @ v).conj() + network.fixed_pu).imag
            kvar = ((spread > 0) @ idle * network.base_kva).clip(*holders.kvar_range)
            self._start[self._first :] = holders.kw + 1j * kvar

    def settle(
        self,
        part: Part,
        s: Complexes,
        kva: Complexes,
        effort: tuple[float, int],
        volt_watt: bool,
        by_laws: ByLaws | None,
    ) -> tuple[Complexes, Bools, Complexes, Complexes]:
        """Return the voltages, the solved cases, all consumption, and the controls' own in kVA."""
        network = self._network
        first = self._first
        tolerance_pu, iterations = effort
        inverters = network.inverters
        spread, gather = self._matrices(part)
        gain = float(self._gains[0] + volt_watt * self._gains[1])
        control_kva = np.tile(self._start, (*s.shape[:-1], 1))
        step = np.zeros_like(control_kva)
        v = network.no_load_v[part.at]
        if inverters:
            fed_kw = -kva.real[..., inverters.nodes]
            control_kva[..., :first] = 1j * inverters.kvar(fed_kw, np.ones(first))
        for _ in range(round(iterations * (1 + gain / 2))):
            control_kva += step
            total = s + (spread @ control_kva.T).T / network.base_kva
            if by_laws:
                total += by_laws(v)
            before = v
            v = part.v0 - part.times_impedance((total / v).conj())
            vm_pu = (gather @ np.abs(v).T).T
            if inverters:
                cut_kw = inverters.cut_kw(fed_kw, vm_pu[..., :first]) if volt_watt else 0.0
                wanted = cut_kw + 1j * inverters.kvar(fed_kw - cut_kw, vm_pu[..., :first])
                step[..., :first] = (wanted - control_kva[..., :first]) / (1 + gain)
            if network.voltage_holders:
                step[..., first:] = 1j * self._hold(
                    control_kva.imag[..., first:], vm_pu[..., first:]
                )
            error = np.maximum(
                np.abs(v - before).max(axis=-1),
                np.abs(step).max(axis=-1) / (_SETTLED * network.base_kva),
            )
            if not (error >= tolerance_pu).any() or not (error < 1e3).any():
                break
        return v, np.asarray(error < tolerance_pu), total, control_kva

    def _hold(self, kvar: Floats, vm_pu: Floats) -> Floats:
        holders = self._network.voltage_holders
        assert holders
        short_pu = holders.vm_pu - vm_pu
        least, most = holders.kvar_range
        is_spent = np.where(short_pu > 0, kvar <= least + 1e-9, kvar >= most - 1e-9)
        if is_spent.any():
            is_pair = ~is_spent[..., None] & ~is_spent[..., None, :]
            matrix = np.where(is_pair, self._effect, np.eye(len(least)))
            step = np.linalg.solve(matrix, (short_pu * ~is_spent)[..., None])[..., 0]
        else:
            step = short_pu @ self._inverse.T
        return np.asarray((kvar + step).clip(least, most) - kvar)

    def _matrices(self, part: Part) -> tuple[Any, Any]:
        if not self._on_part or self._on_part[0] is not part:
            gather = self._spread[:, part.at]
            is_small = gather.shape[0] * gather.shape[1] <= _SMALL_MATRIX
            gather = gather.toarray() if is_small else gather
            self._on_part = part, gather.T, gather
        return self._on_part[1:]

    def _rise(self, kva: Complexes) -> Floats:
        """Return how each control's voltage answers some consumption, (..., conductors)."""
        v = self._network.no_load_v
        change = -self._circuit.times_impedance((kva / self._network.base_kva / v).conj())
        return np.asarray((self._spread @ (change * v.conj() / np.abs(v)).real.T).T)

    def _gain(self, direction: complex, per_pu: Floats) -> float:
        """Return by how many pu the inverters' answer to 1 pu can move a voltage."""
        kva = direction * (per_pu @ self._spread[: self._first])
        phase = self._network.wired.places[1]
        by_phase = np.array([kva * (phase == number) for number in range(phase.max() + 1)])
        return float(np.abs(self._rise(by_phase.astype(complex))).sum(axis=0).max())
