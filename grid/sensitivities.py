"""Exact derivatives of an AC solution with respect to the consumption at each node."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feederlab.core.arrays import Complexes, sparse_product
from feederlab.grid.circuit import Circuit, FeederCircuit, Part, Weights
from feederlab.grid.flow import Flow
from feederlab.grid.iteration import Iteration
from feederlab.grid.network import Network

_HELD_PU = 1e-7
_MAX_ITERATIONS = 50
# The adjoint is iterated until it moves by less than this share of its size.
_TOLERANCE = 1e-6


def through_power_flow(iteration: Iteration, flow: Flow, weights: Complexes) -> Complexes:
    """Return the slopes of Re(weights @ v): for a kW in the real part, and a kvar in the other.

    `weights` is (rows, conductors) and the result (rows, nodes). Inverters and voltage holders
    answer as they would, and tap changers stand still.
    """
    network = iteration.network
    inverters = iteration.network.inverters
    # On a balanced grid, Newton's Jacobian already has the voltage holders.
    holders = None if _takes_jacobian(network) else network.voltage_holders
    if not inverters and not holders:
        return _uncontrolled(iteration, flow, weights)
    spread = network.wired.spread
    vm_pu = spread @ flow.vm_pu
    nodes = np.zeros(0, dtype=np.intp)
    softness = np.zeros(0)
    if inverters:
        by_output, by_voltage = inverters.slopes(
            -flow.p_kw[inverters.nodes], vm_pu[inverters.nodes]
        )
        nodes = inverters.nodes[by_voltage > 0]
        softness = 1 / by_voltage[by_voltage > 0]
    if holders:
        held = holders.nodes[np.abs(vm_pu[holders.nodes] - holders.vm_pu) < _HELD_PU]
        nodes, softness = np.append(nodes, held), np.append(softness, np.zeros(len(held)))
    watched = spread[nodes].toarray() * flow.v.conj() / flow.vm_pu
    slopes = _uncontrolled(iteration, flow, np.concatenate([weights, watched]))
    if inverters:
        slopes[:, inverters.nodes] -= slopes[:, inverters.nodes].imag * by_output
    # A control absorbs kvar until its voltage has risen by `softness` for each.
    direct, rise = slopes[: len(weights)], slopes[len(weights) :]
    loop = np.diag(softness) - rise[:, nodes].imag
    return np.asarray(direct + np.linalg.solve(loop.T, direct[:, nodes].imag.T).T @ rise)


def _takes_jacobian(network: Network) -> bool:
    return network.regulated and network.phases == 1 and not network.dependent_loads


def _with_dependent_loads(iteration: Iteration, flow: Flow, weights: Complexes) -> Complexes:
    """Return the slopes for a kW and a kvar at rated voltage, with all loads answering."""
    network = iteration.network
    loads = network.dependent_loads
    assert loads
    vm_pu = flow.vm_pu[loads.conductor]
    kva_per_pu = loads.to_conductors @ loads.kva_per_pu(flow.p_kw + 1j * flow.q_kvar, vm_pu)
    s = consumption(iteration, flow) + loads.to_conductors @ flow.by_laws_kva / network.base_kva
    slopes = through_adjoint(iteration.circuit, s, flow, weights, kva_per_pu / network.base_kva)
    more_p, more_q = (loads.factors(vm_pu) - 1).T * loads.share
    of_entries = slopes[:, loads.conductor]
    more = of_entries.real * more_p + 1j * of_entries.imag * more_q
    return np.asarray((network.wired.spread @ slopes.T + loads.to_nodes @ more.T).T)


def _uncontrolled(iteration: Iteration, flow: Flow, weights: Complexes) -> Complexes:
    network = iteration.network
    if network.dependent_loads:
        return _with_dependent_loads(iteration, flow, weights)
    if _takes_jacobian(network):
        slopes = _through_jacobian(network, flow.v, weights)
    elif len(weights) > 1 and iteration.circuit.is_divided:
        circuit = iteration.circuit
        s = consumption(iteration, flow)
        slopes = np.zeros_like(weights)
        for number in np.setdiff1d(circuit.feeders[weights.any(axis=0)], -1).tolist():
            feeder = circuit.feeder(number)
            block = np.flatnonzero(weights[:, feeder.at].any(axis=1))[:, None], feeder.at
            slopes[block] = through_adjoint(feeder, s, flow, weights[block])
    else:
        slopes = through_adjoint(iteration.circuit, consumption(iteration, flow), flow, weights)
    return np.asarray((network.wiring.spread @ slopes.T).T if network.wiring else slopes)


def consumption(iteration: Iteration, flow: Flow) -> Complexes:
    """Return what is drawn from each conductor in pu, with what the controls add."""
    kva = flow.p_kw + 1j * flow.q_kvar
    return iteration.on_conductors(kva if flow.control_kva is None else kva + flow.control_kva)


def through_adjoint(
    circuit: Circuit | FeederCircuit,
    s: Complexes,
    flow: Flow,
    weights: Complexes,
    s_per_pu: Complexes | None = None,
) -> Complexes:
    """Iterate the adjoint of the power-flow equation, as the power flow itself is iterated.

    `s` is the whole grid's `consumption`, which no control changes. `weights` and the slopes are
    (rows, the circuit's conductors). `s_per_pu` is how that consumption grows with the voltage.
    """
    s = s[circuit.at]
    v = flow.v[circuit.at]
    part = circuit.loaded_part(s)
    loaded = slice(None) if part is circuit else part.at
    feedback = (s / v**2).conj()[loaded]
    per_kva = -1 / (v.conj() * flow.network.base_kva)
    if part.impedance and s_per_pu is None:
        return part.impedance.adjoint(weights, feedback, _TOLERANCE, _MAX_ITERATIONS) * per_kva
    stiffness = None
    if s_per_pu is not None:
        # The current now changes with the voltage's change itself, and not only with its conjugate.
        stiffness = (s_per_pu.conj() / (2 * np.abs(v)))[loaded]
        feedback = feedback - stiffness * (v / v.conj())[loaded]
    direct = circuit.times_impedance(weights, transpose=True)
    tolerance = _TOLERANCE * np.abs(direct).max(initial=0.0)
    adjoint = _settled(part, direct[:, loaded], feedback, stiffness, tolerance)
    if part is not circuit:
        answered = circuit.widened(part, _answer(adjoint, feedback, stiffness))
        adjoint = direct + circuit.times_impedance(answered, transpose=True)
    return adjoint * per_kva


def on_loaded_part(
    iteration: Iteration, flow: Flow, weights: Weights, rows: int, spread: Any
) -> Complexes | None:
    """Return the slopes for some loads, (rows, loads), from the loaded conductors alone.

    `spread` has each load's share on each conductor, as a CSR matrix. The answer is None unless
    the grid is large, few of its conductors are loaded, and nothing controls it.
    """
    network, circuit = iteration.network, iteration.circuit
    if len(iteration.controlled) or network.regulated or network.dependent_loads:
        return None
    s = consumption(iteration, flow)
    part = circuit.loaded_part(s, also=spread.getnnz(axis=0) > 0)
    if (start := circuit.weighted_drops(weights, rows)) is None:
        return None
    v = flow.v[part.at]
    tolerance = _TOLERANCE * np.abs(start).max(initial=0.0)
    adjoint = _settled(part, start, (s[part.at] / v**2).conj(), None, tolerance)
    slopes = circuit.widened(part, adjoint * (-1 / (v.conj() * network.base_kva)))
    return sparse_product(spread, slopes)


def _settled(
    part: Part, start: Complexes, feedback: Complexes, stiffness: Complexes | None, tolerance: float
) -> Complexes:
    """Return the adjoint on a part of the circuit, given what it is without any feedback."""
    adjoint = start
    for _ in range(_MAX_ITERATIONS):
        before = adjoint
        answered = _answer(adjoint, feedback, stiffness)
        adjoint = start + part.times_impedance(answered, transpose=True)
        if np.abs(adjoint - before).max(initial=0.0) <= tolerance:
            break
    return adjoint


def _answer(adjoint: Complexes, feedback: Complexes, stiffness: Complexes | None) -> Complexes:
    answered = (adjoint * feedback).conj()
    return answered if stiffness is None else answered - adjoint * stiffness


def _through_jacobian(network: Network, v: Complexes, weights: Complexes) -> Complexes:
    """Return the same slopes from Newton's Jacobian, in which some nodes keep their voltage.

    A generator at its reactive limit has left its set point, and then holds nothing.
    """
    angles = np.setdiff1d(np.arange(network.conductors), network.slack)
    is_held = np.abs(np.abs(v) - network.set_points_pu) < _HELD_PU
    sizes = angles[~is_held[angles]]
    y = network.admittance
    at_v, along, current = (sparse.diags(values) for values in (v, v / np.abs(v), y @ v))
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
