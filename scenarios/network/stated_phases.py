"""The phases on which a grid's source puts its loads, generators and lines."""

from typing import Any

import numpy as np
import pandas as pd

from feederlab.core.arrays import Bools, Complexes, sum_by
from feederlab.core.errors import InputError, NotApplicableError
from feederlab.core.words import listed
from feederlab.grid.load_laws import laws_of
from feederlab.grid.network import Network
from feederlab.grid.phase_impedances import line_phases
from feederlab.grid.wiring import CONNECTIONS, PAIRS, PHASES, in_words
from feederlab.readers.grids.converted import ELEMENT_PHASES

# The columns of an element's kVA on each phase and pair, and of their shares. NaN if not stated.
PHASE_KVA, SHARES = [f"kva_{name}" for name in CONNECTIONS], list(CONNECTIONS)
_ASYMMETRIC, _OTHERS = ("asymmetric_load", "asymmetric_sgen"), ("load", "sgen", "storage")


def states_phases(net: Any) -> bool:
    """Whether a network says for any customer which phases it is on."""
    active = {
        name: net[name][net[name].in_service.astype(bool)] for name in (*_ASYMMETRIC, *_OTHERS)
    }
    return any(len(active[name]) for name in _ASYMMETRIC) or any(
        (_names(active[name]) != "").any() for name in _OTHERS
    )


def refuse_delta_loads(net: Any) -> None:
    """Refuse pandapower's unequal loads between phases, which run balanced unless asked for."""
    for name in _ASYMMETRIC:
        rows = net[name][net[name].in_service.astype(bool)]
        if (is_unequal := _is_unequal_delta(rows)).any():
            raise NotApplicableError(
                f"{name} {rows.index[is_unequal][0]} lies between two phases, unless grid.phases "
                "is set to 3"
            )


def paired_buses(net: Any) -> set[int]:
    """Return the buses at which anything is connected between two phases."""
    buses = [net[name].bus[_is_unequal_delta(net[name])] for name in _ASYMMETRIC]
    buses += [net[name].bus[_names(net[name]).str.contains("-")] for name in (*_OTHERS, "gen")]
    return {int(bus) for of_table in buses for bus in of_table}


def as_balanced(net: Any) -> Any:
    """Give lines that lack a phase the drop and the loading which a balanced flow would hide."""
    if (share := line_phases(net.line).mean(axis=1)).min(initial=1) < 1:
        for column in ("r_ohm_per_km", "x_ohm_per_km"):
            net.line[column] /= share
        net.line["max_i_ka"] *= share
    return net


def phase_columns(
    table: str, rows: pd.DataFrame, kva: Complexes, factor: pd.Series
) -> pd.DataFrame:
    """Return PHASE_KVA and SHARES of a table's rows, whose MVA times `factor` are their `kva`."""
    names = _names(rows)
    marks = {name: _marks(name) for name in set(names)}
    if wrong := [name for name, marked in marks.items() if marked is None]:
        index = rows.index[names == wrong[0]][0]
        raise InputError(
            f"{table} {index} has the phases '{wrong[0]}'; use a, b and c, or {listed(PAIRS)}"
        )
    weights = np.array([marks[name] for name in names], dtype=float).reshape(-1, len(SHARES))
    if table in _ASYMMETRIC:
        stated = _stated_mva(rows)
        is_delta = _is_unequal_delta(rows)[:, None]
        mva = np.hstack([stated * ~is_delta, stated * is_delta])
        weights = np.where(mva.real.any(axis=1, keepdims=True), np.abs(mva.real), np.abs(mva))
    total = weights.sum(axis=1, keepdims=True)
    shares = weights / np.where(total > 0, total, np.nan)
    by_phase = mva * factor.to_numpy()[:, None] if table in _ASYMMETRIC else shares * kva[:, None]
    columns = zip([*PHASE_KVA, *SHARES], [*by_phase.T, *shares.T], strict=True)
    return pd.DataFrame(dict(columns), rows.index)


def split_by_direction(elements: pd.DataFrame) -> pd.DataFrame:
    """Make two of each element that consumes on one phase and generates on another."""
    kw = elements[PHASE_KVA].to_numpy(dtype=complex).real
    is_mixed = (kw > 0).any(axis=1) & (kw < 0).any(axis=1)
    parts = [elements[~is_mixed]]
    for is_kept in (kw[is_mixed] >= 0, kw[is_mixed] < 0) if is_mixed.any() else ():
        part = elements[is_mixed].copy()
        part[PHASE_KVA] = kva = part[PHASE_KVA].to_numpy(dtype=complex) * is_kept
        part[SHARES] = kva.real / kva.real.sum(axis=1, keepdims=True)
        parts.append(part.assign(kw=kva.real.sum(axis=1), kvar=kva.imag.sum(axis=1)))
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def joined_legs(elements: pd.DataFrame, net: Any, network: Network) -> pd.DataFrame:
    """Make one customer of two loads on the legs of a split-phase bus that differ only in size."""
    # Without a neutral, only a centre tap gives a load on a single phase its return.
    has_legs = network.wired.is_split | network.wired.lacks_neutral
    if not has_legs.any():
        return elements
    split_buses = network.bus_ids[has_legs[network.bus_nodes]]
    loads = elements[
        elements.bus.isin(split_buses) & (elements.table == "load") & (elements.kw > 0)
    ]
    law = laws_of(net).apply(tuple, axis=1).reindex(loads.number).astype(str)
    loads = loads.assign(law=law.to_numpy(), kvar_per_kw=(loads.kvar / loads.kw).round(2))
    legs = [loads[loads[leg] == 1] for leg in PHASES[:2]]
    keys = ["bus", "profile", "state", "law", "kvar_per_kw"]
    turns = [leg[keys].assign(turn=leg.groupby(keys).cumcount()).reset_index() for leg in legs]
    first, second = (
        turns[0].merge(turns[1], on=[*keys, "turn"])[["index_x", "index_y"]].to_numpy().T
    )
    if not len(first):
        return elements
    joined = elements.copy()
    for column in ("kw", "kvar", "unscaled_kw", *PHASE_KVA):
        joined.loc[first, column] += elements.loc[second, column].to_numpy()
    kw = joined.loc[first, PHASE_KVA].to_numpy(dtype=complex).real
    joined.loc[first, SHARES] = kw / kw.sum(axis=1, keepdims=True)
    return joined.drop(second).reset_index(drop=True)


def stated_load(network: Network, elements: pd.DataFrame) -> tuple[Network, Complexes]:
    """Return a network with a node for each phase and law in use, and each node's kVA."""
    junction = network.nodes_of(elements.bus.to_numpy(dtype=np.intp))
    usual = network.wired.shares[junction]
    width = usual.shape[1]
    law = elements.law.to_numpy(dtype=np.intp)
    kva = elements[PHASE_KVA].to_numpy(complex)[:, :width]
    is_used = (elements[SHARES].to_numpy(float)[:, :width] > 0) | (np.abs(kva) > 0)
    is_used &= width > 1
    if (is_absent := is_used & (network.wired.conductors[junction] < 0)).any():
        row, phase = np.argwhere(is_absent)[0]
        raise InputError(
            f"{elements.table.iloc[row]} {elements.number.iloc[row]} is on "
            f"{in_words(CONNECTIONS[phase])}, which does not reach "
            f"{network.single_line.label(junction[row])}; correct its phase, or that of its line"
        )
    whole_kva = (elements.kw + 1j * elements.kvar).to_numpy()
    is_equal = np.isclose(kva, whole_kva[:, None] * usual, rtol=1e-9, atol=0).all(axis=1)
    is_even = ~is_used.any(axis=1) | (is_equal & (is_used.sum(axis=1) == len(PHASES)))
    row, phase = (is_used & ~is_even[:, None]).nonzero()
    rows = np.append(row, np.flatnonzero(is_even))
    shares = np.vstack([np.eye(width)[phase], usual[is_even]])
    network, nodes = network.with_nodes(junction[rows], shares, law[rows])
    kva = np.append(kva[row, phase], whole_kva[is_even])
    kw, kvar = sum_by(nodes, np.array([kva.real, kva.imag]), network.nodes)
    return network, kw + 1j * kvar


def _marks(name: str) -> list[bool] | None:
    """Mark the CONNECTIONS in a text such as `ac` or `a-b b-c`; None if it names any other."""
    words = name.split()
    pairs = {frozenset(word.split("-")) for word in words if "-" in word}
    letters = set("".join(word for word in words if "-" not in word))
    marks = [phase in letters for phase in PHASES]
    marks += [frozenset(pair.split("-")) in pairs for pair in PAIRS]
    return marks if sum(marks) == len(pairs) + len(letters) else None


def _is_unequal_delta(rows: pd.DataFrame) -> Bools:
    is_delta = rows.type.eq("delta").to_numpy(dtype=bool, na_value=False)
    return np.asarray(is_delta & (np.ptp(_stated_mva(rows).real, axis=1) > 1e-12))


def _names(rows: pd.DataFrame) -> pd.Series:
    names = rows.reindex(columns=[ELEMENT_PHASES])[ELEMENT_PHASES]
    # Other programs give a column of this name the number of phases.
    return names.astype("string").fillna("").str.lower().replace(r"^[\d.]+$", "", regex=True)


def _stated_mva(rows: pd.DataFrame) -> Complexes:
    mw, mvar = (
        rows.reindex(columns=[name.format(phase) for phase in PHASES]).astype(float).fillna(0.0)
        for name in ("p_{}_mw", "q_{}_mvar")
    )
    return np.asarray(mw.to_numpy() + 1j * mvar.to_numpy())
