"""The branches of a three-phase network, with a row for each conductor."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from feederlab.core.arrays import Bools, Complexes, Floats, Ints
from feederlab.grid.branches import Branches
from feederlab.grid.network import Network
from feederlab.grid.phase_impedances import in_phases, line_admittances, trafo_zero_sequence
from feederlab.grid.terminals import Part
from feederlab.grid.wiring import Wiring


class _Rows(NamedTuple):
    """Some rows. Each entry of their admittance has a row among them, an end and a conductor."""

    branch: Ints
    nodes: Ints
    rated_pu: Floats
    entries: tuple[Ints, Ints, Ints]
    values: Complexes


def phase_branches(
    balanced: Network, wiring: Wiring, has: Bools, part_of: Mapping[int, Part]
) -> Branches:
    """Return them, given the phases that each balanced branch `has`, or else its matrix."""
    old = balanced.branches
    groups = [_plain_rows(balanced, wiring, has)]
    groups += [_part_rows(old, branch, part, wiring) for branch, part in part_of.items()]
    starts = np.cumsum([0, *(len(group.branch) for group in groups)])
    order = np.concatenate([group.branch for group in groups]).argsort(kind="stable")
    branch = np.concatenate([group.branch for group in groups])[order]
    nodes = np.hstack([group.nodes for group in groups])[:, order]
    rows = np.concatenate([g.entries[0] + start for g, start in zip(groups, starts, strict=False)])
    ends, columns = (np.concatenate([group.entries[at] for group in groups]) for at in (1, 2))
    values = np.concatenate([group.values for group in groups])
    entries = values, (order.argsort()[rows] + len(branch) * ends, columns)
    has_legs = wiring.is_split.any()
    return Branches(
        kinds=tuple(old.kinds[row] for row in branch.tolist()),
        ids=old.ids[branch],
        nodes=nodes,
        admittance=sparse.csr_matrix(entries, (2 * len(branch), wiring.places.shape[1])),
        rated_pu=np.hstack([group.rated_pu for group in groups])[:, order],
        own_limit_percent=np.broadcast_to(old.own_limit_percent, len(old))[branch],
        switch_limit_percent=np.broadcast_to(old.switch_limit_percent, len(old))[branch],
        phases=wiring.leading_phase[nodes[0]],
        aliases=old.aliases,
        firsts=branch.searchsorted(np.arange(len(old))),
        conductor_names=tuple(map(wiring.conductor_name, nodes[0].tolist())) if has_legs else (),
    )


def part_matrix(part: Part, wiring: Wiring) -> Any:
    """Return what a part adds to the network's matrix, on those of its phases that are live."""
    conductors = wiring.conductors[part.junction, part.phase]
    is_live = conductors >= 0
    rows, columns = (np.outer(is_live, is_live) & (part.admittance != 0)).nonzero()
    entries = part.admittance[rows, columns], (conductors[rows], conductors[columns])
    return sparse.csr_matrix(entries, (wiring.places.shape[1],) * 2)


def _part_rows(old: Branches, branch: int, part: Part, wiring: Wiring) -> _Rows:
    pairs = np.array(part.rows(int(old.ids[branch]), old.nodes[:, branch])).T
    has_current = pairs >= 0
    at = np.where(has_current, pairs, ~pairs)
    conductors = wiring.conductors[part.junction, part.phase]
    rated_pu = np.where(np.isnan(part.rated_pu[at]), old.rated_pu[:, [branch]], part.rated_pu[at])
    end, row, column = (part.admittance[at] * has_current[..., None]).nonzero()
    return _Rows(
        np.full(at.shape[1], branch),
        conductors[at],
        rated_pu,
        (row, end, conductors[column]),
        part.admittance[at[end, row], column],
    )


def _plain_rows(balanced: Network, wiring: Wiring, has: Bools) -> _Rows:
    old = balanced.branches
    branch, phase = has.nonzero()
    # By the current's end, the voltage's end, the row, and the voltage's phase.
    values = _admittances(balanced, has)[branch, :, :, phase].transpose(1, 2, 0, 3)
    end, other_end, row, other_phase = (values * has[branch]).nonzero()
    columns = wiring.conductors[old.nodes[other_end, branch[row]], other_phase]
    return _Rows(
        branch,
        wiring.conductors[old.nodes[:, branch], phase],
        old.rated_pu[:, branch],
        (row, end, columns),
        values[end, other_end, row, other_phase],
    )


def _admittances(network: Network, has: Bools) -> Complexes:
    """Return the currents into each end from the voltages at each end, (branches, 2, 2, 3, 3)."""
    branches, net = network.branches, network.net
    rows = np.arange(2 * len(branches)).reshape(2, -1)
    entries = [[branches.admittance[row, ends] for ends in branches.nodes] for row in rows]
    positive = np.array(entries).reshape(2, 2, -1).transpose(2, 0, 1)
    negative = positive.copy()
    zero = positive.copy()
    kinds = np.where(has.any(axis=1), branches.kinds, "")
    for row in np.flatnonzero(np.char.startswith(kinds, "trafo")).tolist():
        # The negative sequence is shifted the other way.
        negative[row] = positive[row].T
        if kinds[row] == "trafo":
            zero[row] = trafo_zero_sequence(net.trafo.loc[branches.ids[row]], positive[row])
        else:
            zero[row] *= np.diag([0, 1])
    found = in_phases(np.array([positive, negative, zero]))
    # A line between two buses that a switch has joined carries nothing.
    is_open = branches.nodes[0] != branches.nodes[1]
    found[~is_open] = 0.0
    if (lines := (kinds == "line") & is_open).any():
        of_lines = branches.ids[lines], positive[lines], has[lines]
        found[lines] = line_admittances(net, *of_lines, network.base_kva)
    return found
