"""The slopes of limits and losses at many cases of a batch, worked out together.

They are those of `Limits.slopes` and `Limits.loss_slopes`. A grid with voltage control has
equations of its own in each case, and is taken case by case.
"""

import numpy as np

from feederlab.core.arrays import Complexes, Floats, Ints
from feederlab.grid.flow import Flow
from feederlab.grid.limits import Limits

_MAX_ITERATIONS = 50
# Rows are iterated in blocks of about this many entries, which stay in the CPU's cache.
_BLOCK, _LEAST_ROWS = 16_384, 16


def limit_slopes(limits: Limits, flow: Flow, cases: Ints, constraints: Ints) -> Complexes:
    """Return the slopes of each constraint at the case beside it, (constraints, nodes)."""
    slopes = np.empty((len(cases), limits.network.nodes), dtype=complex)
    # Only the limits themselves know the weights of any beyond loading and voltage.
    has_others = (constraints >= limits.branches + 2 * limits.network.conductors).any()
    if is_controlled(limits) or has_others:
        for case in np.unique(cases).tolist():
            slopes[cases == case] = limits.slopes(flow.case(case), constraints[cases == case])
        return slopes
    for rows in _blocks(limits, len(cases)):
        part = flow.case(cases[rows])  # type: ignore[arg-type]
        weights = np.zeros(part.v.shape, dtype=complex)
        places = np.arange(len(part.v))
        _add_limits(weights, limits, part, places, constraints[rows], np.ones(len(places)))
        slopes[rows] = _adjoint(limits, part, weights)
    return slopes


def loss_slopes(limits: Limits, flow: Flow, cases: Ints) -> Complexes:
    """Return the slopes of the losses at some cases, (cases, nodes)."""
    return cost_slopes(
        limits, flow, cases, np.ones(len(cases)), cases[:0], np.zeros((len(cases), 0))
    )


def cost_slopes(
    limits: Limits, flow: Flow, cases: Ints, loss_prices: Floats, constraints: Ints, prices: Floats
) -> Complexes:
    """Return the slopes of what losses and some constraints' excess cost, (cases, nodes).

    `loss_prices` has an entry for each case, and `prices` is (cases, constraints).
    """
    network = limits.network
    slack = limits.network.slack
    slopes = np.empty((len(cases), network.nodes), dtype=complex)
    if is_controlled(limits):
        for row, case in enumerate(cases.tolist()):
            part = flow.case(case)
            priced = np.flatnonzero(prices[row])
            slopes[row] = loss_prices[row] * limits.loss_slopes(part)
            if len(priced):
                slopes[row] += prices[row, priced] @ limits.slopes(part, constraints[priced])
        return slopes
    for rows in _blocks(limits, len(cases)):
        part = flow.case(cases[rows])  # type: ignore[arg-type]
        weights = np.ascontiguousarray((network.slack_admittance @ part.v[:, slack].conj().T).T)
        if network.source_impedance is not None:
            weights[:, slack] += (part.v @ network.slack_admittance).conj()
        weights *= network.base_kva * loss_prices[rows, None]
        row_of, priced = prices[rows].nonzero()
        if len(priced):
            _add_limits(
                weights, limits, part, row_of, constraints[priced], prices[rows][row_of, priced]
            )
        slopes[rows] = _adjoint(limits, part, weights) - loss_prices[rows, None]
    slopes[:, network.upstream_nodes] = 0
    return slopes


def is_controlled(limits: Limits) -> bool:
    """Tell whether anything answers the voltage, so that each case has equations of its own."""
    network = limits.network
    controls = network.inverters, network.voltage_holders, network.stepped_controls
    return bool(network.regulated or any(controls) or network.dependent_loads)


def _blocks(limits: Limits, rows: int) -> list[slice]:
    size = max(_LEAST_ROWS, _BLOCK // limits.network.conductors)
    return [slice(at, at + size) for at in range(0, rows, size)]


def _add_limits(
    weights: Complexes, limits: Limits, flow: Flow, cases: Ints, constraints: Ints, factors: Floats
) -> None:
    """Add to cases' weights, so that Re(weights @ dv) takes in a constraint times its factor."""
    network = limits.network
    is_voltage = constraints >= limits.branches
    if is_voltage.any():
        rows = cases[is_voltage]
        factor = factors[is_voltage]
        is_upper, at = np.divmod(constraints[is_voltage] - limits.branches, network.conductors)
        direction = np.exp(-1j * np.angle(flow.v[rows, at]))
        np.add.at(weights, (rows, at), np.where(is_upper, 100, -100) * factor * direction)
    rows = cases[~is_voltage]
    branch = constraints[~is_voltage]
    factor = factors[~is_voltage]
    matrix, rated_pu = network.branches.admittance, network.branches.rated_pu
    end = (np.abs(flow.current[rows, :, branch]) / rated_pu[:, branch].T).argmax(axis=1)
    direction = np.exp(-1j * np.angle(flow.current[rows, end, branch]))
    scale = 100 * factor / rated_pu[end, branch] * direction
    first, last = (matrix.indptr[end * limits.branches + branch + step] for step in (0, 1))
    constraint, place = np.nonzero(
        np.arange((last - first).max(initial=0)) < (last - first)[:, None]
    )
    entries = first[constraint] + place
    np.add.at(
        weights,
        (rows[constraint], matrix.indices[entries]),
        scale[constraint] * matrix.data[entries],
    )


def _adjoint(limits: Limits, flow: Flow, weights: Complexes) -> Complexes:
    """Return the slopes of Re(weights @ v), each row at its own case."""
    network = limits.network
    iteration = limits.solver.iteration()
    circuit = iteration.circuit
    s = iteration.on_conductors(flow.p_kw + 1j * flow.q_kvar)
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
