"""Turns a balanced network into one with a conductor for each phase of each bus."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from feederlab.core.arrays import Bools, Complexes, Ints
from feederlab.core.errors import InputError, NotApplicableError
from feederlab.grid.branches import Branches, summed_at
from feederlab.grid.circuit import Circuit
from feederlab.grid.network import Network
from feederlab.grid.phase_branches import part_matrix, phase_branches
from feederlab.grid.phase_impedances import in_phases, line_phases, source_impedances
from feederlab.grid.regulators import TapChanger
from feederlab.grid.relays import CAPACITOR_SWITCH, Relays, step_shares
from feederlab.grid.terminals import SUPPLY, Part, parts_of
from feederlab.grid.wiring import ROTATION, Wiring, phase_mask

# EN 50160 allows more voltage unbalance than this in no more than that share of a week.
UNBALANCE_PERCENT, UNBALANCE_SHARE = 2.0, 0.05
# Keeps a system without any path to earth from floating away in rounding. In pu, on each conductor.
_LEAKAGE_PU = 1e-9


def on_three_phases(balanced: Network, paired_buses: Collection[int] = ()) -> Network:
    """Return the three-phase model of a network. Equal load on all phases gives the same flow.

    Args:
        balanced: The network of its single-line diagram.
        paired_buses: Those at which anything is connected between two phases.

    Raises:
        NotApplicableError: It has an element for which there is no three-phase model.
    """
    if balanced.needs_pandapower:
        raise NotApplicableError("it has a FACTS device or a converter")
    net = balanced.net
    node_of = dict(zip(balanced.bus_ids.tolist(), balanced.bus_nodes.tolist(), strict=True))
    parts = list(parts_of(net, node_of, balanced.base_kva))
    part_of = _parts_by_branch(balanced.branches, parts)
    has, is_live = _live_phases(balanced, part_of)
    wiring = _with_pairs(Wiring.of(is_live), net, node_of, paired_buses)
    junction, connection = wiring.places
    is_phase = connection < 3
    branches = phase_branches(balanced, wiring, has, part_of)
    crowded = is_phase * 3 / is_live.sum(axis=1)[junction]
    banks = {
        int(part.indices[0]): part_matrix(part, wiring) for part in parts if part.kind == "shunt"
    }
    plain_pu = _plain_shunts(balanced, node_of, banks)
    leakage_pu = -1j * _LEAKAGE_PU * wiring.lacks_neutral[junction] * is_phase
    admittance = summed_at(branches.nodes.ravel(), branches.admittance, len(junction))
    admittance += sparse.diags(plain_pu[junction] * crowded + leakage_pu)
    of_banks = _as_switched(net, banks, len(junction))
    sources = source_impedances(net, node_of, balanced.slack, balanced.base_kva)
    relays = Relays(net, node_of, wiring, branches, balanced.base_kva / 3)
    network = replace(
        balanced,
        wiring=wiring,
        balanced=balanced,
        base_kva=balanced.base_kva / 3,
        slack=wiring.conductors[balanced.slack, :3].ravel(),
        admittance=(admittance + of_banks).tocsr(),
        branches=branches,
        no_load_v=balanced.no_load_v[junction] * ROTATION[connection % 3],
        fixed_pu=balanced.fixed_pu[junction] * crowded,
        min_vm_pu=np.where(wiring.is_rated, balanced.min_vm_pu[junction], -np.inf),
        max_vm_pu=np.where(wiring.is_rated, balanced.max_vm_pu[junction], np.inf),
        shunt_pu=plain_pu.real[junction] * crowded,
        shunt_conductance=of_banks.real if of_banks.real.count_nonzero() else None,
        held_pu=3 * balanced.held_pu,
        set_points_pu=np.broadcast_to(balanced.set_points_pu, balanced.nodes)[junction],
        source_impedance=linalg.block_diag(*in_phases(sources)) if sources.any() else None,
        tap_changers=tuple(_with_regulators(balanced.tap_changers, relays, parts)),
        capacitor_switches=tuple(relays.capacitor_switches(banks)),
    )
    return _with_own_voltages(network) if parts or wiring.has_pairs else network


def _parts_by_branch(branches: Branches, parts: Sequence[Part]) -> dict[int, Part]:
    by_element = {(part.kind, index): part for part in parts for index in part.indices.tolist()}
    elements = enumerate(zip(branches.kinds, branches.ids.tolist(), strict=True))
    return {row: by_element[element] for row, element in elements if element in by_element}


def _live_phases(network: Network, part_of: Mapping[int, Part]) -> tuple[Bools, Bools]:
    """Mark the phases that a source reaches: of the branches without a matrix, and of junctions."""
    branches = network.branches
    kinds = np.array(branches.kinds)
    has = np.ones((len(branches), 3), dtype=bool)
    has[kinds == "line"] = line_phases(network.net.line.loc[branches.ids[kinds == "line"]])
    has[list(part_of)] = False
    branch, phase = has.nonzero()
    links = [3 * branches.nodes[:, branch] + phase]
    for part in part_of.values():
        conductors = 3 * part.junction + part.phase
        links.append(np.array([conductors[:-1], conductors[1:]]))
    ends = np.hstack(links)
    graph = sparse.coo_matrix((np.ones(ends.shape[1]), tuple(ends)), (3 * network.nodes,) * 2)
    island = connected_components(graph, directed=False)[1].reshape(-1, 3)
    is_live = np.isin(island, island[network.slack])
    if len(dead := np.flatnonzero(~is_live.any(axis=1))):
        raise InputError(
            f"no phase reaches {network.label(int(dead[0]))}, as its line is on a phase that the "
            "line before it lacks; correct the lines' phases"
        )
    is_plain = has.any(axis=1)
    has &= is_live[branches.nodes[0]]
    is_short = is_plain & ~has.all(axis=1) & np.char.startswith(kinds, "trafo")
    if len(short := np.flatnonzero(is_short)):
        raise NotApplicableError(f"{branches.name(int(short[0]))} is not fed on three phases")
    if len(dead := np.flatnonzero(is_plain & ~has.any(axis=1))):
        name = branches.name(int(dead[0]))
        raise InputError(f"{name} is on a phase that its buses lack; correct it")
    return has, is_live


def _with_pairs(
    wiring: Wiring, net: Any, node_of: Mapping[int, int], paired_buses: Collection[int]
) -> Wiring:
    is_wanted = np.zeros(len(wiring.conductors), dtype=bool)
    is_wanted[[node_of[bus] for bus in paired_buses if bus in node_of]] = True
    lacks_neutral = np.zeros_like(is_wanted)
    primary = np.zeros((len(is_wanted), 3), dtype=bool)
    for row in net.get(SUPPLY, pd.DataFrame()).itertuples():
        if row.bus in node_of:
            primary[node_of[row.bus]] = phase_mask(row.primary or "")
            lacks_neutral[node_of[row.bus]] = not row.primary
    return wiring.with_pairs(is_wanted, lacks_neutral, primary)


def _plain_shunts(
    balanced: Network, node_of: Mapping[int, int], banks: Collection[int]
) -> Complexes:
    """Return each junction's admittance to earth, of wards and of shunts without a matrix."""
    branches = balanced.branches
    whole = balanced.admittance.diagonal()
    rest = whole - summed_at(branches.nodes.ravel(), branches.admittance, balanced.nodes).diagonal()
    for bank in balanced.net.shunt.loc[list(banks)].itertuples():
        rest[node_of[bank.bus]] -= 1000 * complex(bank.p_mw, -bank.q_mvar) / balanced.base_kva
    return np.asarray(rest * (np.abs(rest) > 1e-12 * np.abs(whole)))


def _as_switched(net: Any, banks: Mapping[int, Any], conductors: int) -> Any:
    """Add up the shunts that have a matrix, each with the steps that are on at the start."""
    switches = net.get(CAPACITOR_SWITCH, pd.DataFrame()).itertuples()
    shares = {row.element_index: step_shares(row.shares)[int(row.steps_on)] for row in switches}
    nothing = sparse.csr_matrix((conductors, conductors), dtype=complex)
    return sum((shares.get(index, 1.0) * bank for index, bank in banks.items()), nothing)


def _with_regulators(
    changers: Sequence[TapChanger], relays: Relays, parts: Sequence[Part]
) -> Iterator[TapChanger]:
    part_of = {index: part for part in parts if part.kind == "trafo" for index in part.indices}
    for changer in changers:
        if changer.kind == "trafo":
            part = part_of.get(changer.index)
            if part and part.is_bank:
                raise InputError(
                    f"trafo {changer.index} is one of a bank with a floating star point, whose "
                    "taps cannot move singly; give the bank as one transformer of three phases"
                )
            rows = set(part.indices.tolist()) if part else set()
            changer = replace(changer, further=tuple(rows - {changer.index}))
            if found := relays.regulator(changer.index):
                regulator, delay_s = found
                changer = replace(
                    changer, regulator=regulator, delays_s=(delay_s,) * 2, busbar=None
                )
        yield changer


def _with_own_voltages(network: Network) -> Network:
    """Work out the voltages without load, which those of the single-line diagram need not be."""
    try:
        v = Circuit(network).v0
    except RuntimeError:
        raise InputError(
            "a conductor of the grid floats, as nothing fixes its voltage; check the transformers' "
            "connections, and that their ppm_antifloat is not 0"
        ) from None
    v[network.slack] = network.no_load_v[network.slack]
    return replace(network, no_load_v=v)


def unbalance_percent(wiring: Wiring, v: Complexes) -> np.ndarray:
    """Return each junction's negative- against its positive-sequence voltage, as in EN 50160.

    It is 0 where a phase is missing.
    """
    conductors: Ints = wiring.conductors[:, :3]
    a, b, c = (v.take(conductors[:, phase], axis=-1) for phase in range(3))
    negative, positive = (
        np.abs(turn[0] * a + turn[1] * b + turn[2] * c) for turn in (ROTATION, ROTATION.conj())
    )
    ratio = negative / np.maximum(positive, 1e-12)
    return np.asarray(100 * ratio * (conductors >= 0).all(axis=1))
