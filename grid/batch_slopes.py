"""The slopes of limits and losses at many cases of a batch, worked out together.

They are those of `Limits.slopes` and `Limits.loss_slopes`. A grid with voltage control has
equations of its own in each case, and is taken case by case.
"""

import numpy as np

from feederlab.core.arrays import Complexes, Ints
from feederlab.grid.flow import Flow
from feederlab.grid.limits import Limits

_MAX_ITERATIONS = 50
# Rows are iterated in blocks of about this many entries, which stay in the CPU's cache.
_BLOCK, _LEAST_ROWS = 16_384, 16


def limit_slopes(limits: Limits, flow: Flow, cases: Ints, constraints: Ints) -> Complexes:
    """Return the slopes of each constraint at the case beside it, (constraints, nodes)."""
    slopes = np.empty((len(cases), limits.network.nodes), dtype=complex)
    if _is_controlled(limits):
        for case in np.unique(cases).tolist():
            slopes[cases == case] = limits.slopes(flow.case(case), constraints[cases == case])
        return slopes
    for rows in _blocks(limits, len(cases)):
        own = flow.case(cases[rows])  # type: ignore[arg-type]
        slopes[rows] = _adjoint(limits, own, _limit_weights(limits, own, constraints[rows]))
    return slopes


def loss_slopes(limits: Limits, flow: Flow, cases: Ints) -> Complexes:
    """Return the slopes of the losses at some cases, (cases, nodes)."""
    network, slack = limits.network, limits.network.slack
    slopes = np.empty((len(cases), network.nodes), dtype=complex)
    if _is_controlled(limits):
        for row, case in enumerate(cases.tolist()):
            slopes[row] = limits.loss_slopes(flow.case(case))
        return slopes
    for rows in _blocks(limits, len(cases)):
        own = flow.case(cases[rows])  # type: ignore[arg-type]
        weights = np.ascontiguousarray((network.slack_admittance @ own.v[:, slack].conj().T).T)
        if network.source_impedance is not None:
            weights[:, slack] += (own.v @ network.slack_admittance).conj()
        slopes[rows] = _adjoint(limits, own, weights * network.base_kva) - 1
    slopes[:, network.upstream_nodes] = 0
    return slopes


def _is_controlled(limits: Limits) -> bool:
    network = limits.network
    return bool(
        network.regulated or network.inverters or network.voltage_holders or network.tap_changers
    )


def _blocks(limits: Limits, rows: int) -> list[slice]:
    size = max(_LEAST_ROWS, _BLOCK // limits.network.conductors)
    return [slice(at, at + size) for at in range(0, rows, size)]


def _limit_weights(limits: Limits, flow: Flow, constraints: Ints) -> Complexes:
    """Return weights such that each case's constraint changes by Re(weights @ dv)."""
    network, weights = limits.network, np.zeros(flow.v.shape, dtype=complex)
    rows = np.flatnonzero(constraints >= limits.branches)
    is_upper, at = np.divmod(constraints[rows] - limits.branches, network.conductors)
    weights[rows, at] = np.where(is_upper, 100, -100) * np.exp(-1j * np.angle(flow.v[rows, at]))
    rows = np.flatnonzero(constraints < limits.branches)
    branch, matrix = constraints[rows], network.branches.admittance
    percent = flow.current[rows, :, branch] * (100 / network.branches.rated_pu[:, branch].T)
    end = np.abs(percent).argmax(axis=1)
    scale = 100 / network.branches.rated_pu[end, branch]
    scale = scale * np.exp(-1j * np.angle(flow.current[rows, end, branch]))
    first, last = (matrix.indptr[end * limits.branches + branch + own] for own in (0, 1))
    own, place = np.nonzero(np.arange((last - first).max(initial=0)) < (last - first)[:, None])
    entries = first[own] + place
    weights[rows[own], matrix.indices[entries]] = scale[own] * matrix.data[entries]
    return weights


def _adjoint(limits: Limits, flow: Flow, weights: Complexes) -> Complexes:
    """Return the slopes of Re(weights @ v), each row at its own case."""
    network, iteration = limits.network, limits.solver.iteration()
    circuit, s = iteration.circuit, iteration.on_conductors(flow.p_kw + 1j * flow.q_kvar)
    part = circuit.loaded_part(s)
    feedback = (s / flow.v**2)[:, part.at]
    direct = circuit.times_impedance(weights, transpose=True)
    adjoint = start = direct[:, part.at]
    tolerance = 1e-6 * np.abs(direct).max(axis=1, keepdims=True)
    for _ in range(_MAX_ITERATIONS):
        before = adjoint
        adjoint = start + part.times_impedance(adjoint.conj() * feedback, transpose=True)
        if (np.abs(adjoint - before) <= tolerance).all():
            break
    if part is not circuit:
        answer = circuit.widened(part, adjoint.conj() * feedback)
        adjoint = direct + circuit.times_impedance(answer, transpose=True)
    slopes = adjoint / (flow.v.conj() * -network.base_kva)
    return np.asarray((network.wiring.spread @ slopes.T).T if network.wiring else slopes)
