"""The limits that a pandapower network states: ratings, loading limits and voltage bands."""

from typing import Any

import numpy as np
import pandas as pd

from feederlab.core.arrays import Floats, Ints

# The usual band of EN 50160, for buses that state none.
DEFAULT_BAND_PU = (0.9, 1.1)
# ANSI C84.1's service voltages: the least up to 600 V, the least above that, and the most.
_ANSI_PU = {"ansi-a": (0.95, 0.975, 1.05), "ansi-b": (110 / 120, 0.95, 127 / 120)}
_ANSI_LOW_KV = 0.6
# Converters write 99999 or so where a case has no rating.
_UNRATED_KA, _UNRATED_MVA = 90.0, 9000.0
_SWITCHED = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_SIDES = ("hv", "mv", "lv")
# On a switch's own rating. The voltage across it is then a millionth of the nominal one.
_SWITCH_IMPEDANCE_PU = 1e-6


def stated_bands(net: Any, bus_ids: Ints) -> pd.DataFrame:
    """Return each bus's `min_vm_pu` and `max_vm_pu`, with NaN where it states none.

    Once one bus has a band, pandapower fills 0 and 2 pu into all others, which is no band.
    """
    stated = net.bus.reindex(index=bus_ids, columns=["min_vm_pu", "max_vm_pu"]).astype(float)
    return stated.where((stated > 0) & (stated < 2))


def set_standard_bands(net: Any, standard: str) -> None:
    """Give every bus the voltage band of a standard."""
    low, medium, most = _ANSI_PU[standard]
    net.bus["min_vm_pu"] = np.where(net.bus.vn_kv <= _ANSI_LOW_KV, low, medium)
    net.bus["max_vm_pu"] = most


def voltage_bands(net: Any, bus_ids: Ints, bus_nodes: Ints, nodes: int) -> tuple[Floats, Floats]:
    """Return each node's band. A node that is no bus, such as an open line end, has none."""
    stated = stated_bands(net, bus_ids)
    low, high = np.full(nodes, -np.inf), np.full(nodes, np.inf)
    np.maximum.at(low, bus_nodes, stated.min_vm_pu.fillna(DEFAULT_BAND_PU[0]).to_numpy())
    np.minimum.at(high, bus_nodes, stated.max_vm_pu.fillna(DEFAULT_BAND_PU[1]).to_numpy())
    return low, high


def make_rated_couplers_branches(net: Any) -> None:
    """Give a tiny impedance to each closed bus-bus switch that has a rating and no impedance.

    pandapower would fuse its two buses, and the current through it could not be checked.
    """
    switch = _rated_switches(net, "b")
    switch = switch[~(switch.z_ohm > 0)]
    rated_ohm = net.bus.vn_kv[switch.bus].to_numpy() / (3**0.5 * switch.in_ka)
    if len(switch):
        net.switch.loc[switch.index, "z_ohm"] = _SWITCH_IMPEDANCE_PU * rated_ohm


def branch_limits(net: Any, kind: str) -> tuple[Ints, Floats, Floats, Floats]:
    """Return the limits of one table's branches, in the order of pandapower's internal model.

    Returns:
        Their indices in the table; the current of 100% loading at both ends in kA, (2, branches);
        their own `max_loading_percent`, or NaN; and the loading that their switches allow.
    """
    table = _switches_with_impedance(net) if kind == "switch" else net[kind]
    # A three-winding transformer is three branches that meet at a star point.
    parts = 3 if kind == "trafo3w" else 1
    ids = np.tile(table.index.to_numpy(), parts)
    rated_ka = np.broadcast_to(_rated_ka(kind, table), (2, len(ids)))
    rated_ka = np.where((rated_ka > 0) & (rated_ka < _UNRATED_KA), rated_ka, np.inf)
    switch_ka = _switch_ka(net, kind, len(ids))
    rated_ka = np.where(np.isinf(rated_ka).all(axis=0), switch_ka, rated_ka)
    is_lower = switch_ka < rated_ka
    by_switch = np.divide(
        100 * switch_ka, rated_ka, np.full(rated_ka.shape, np.inf), where=is_lower
    )
    stated = table.reindex(columns=["max_loading_percent"]).to_numpy(dtype=float).ravel()
    # pandapower fills 0 into the rows that state none, and converters write 100 into all.
    stated = np.where((stated > 0) & (stated != 100), stated, np.nan)
    return ids, rated_ka, np.tile(stated, parts), by_switch.min(axis=0)


def _switches_with_impedance(net: Any) -> pd.DataFrame:
    """Return the switches that pandapower models as branches, rather than fusing their buses."""
    switch = net.switch
    buses = net.bus.index[net.bus.in_service.astype(bool)]
    is_coupler = (switch.et == "b") & switch.bus.isin(buses) & switch.element.isin(buses)
    return switch[is_coupler & switch.closed.astype(bool) & (switch.z_ohm > 0)]


def _rated_switches(net: Any, element_type: str) -> pd.DataFrame:
    switch = net.switch.reindex(columns=["bus", "element", "et", "closed", "z_ohm", "in_ka"])
    switch = switch.astype({"in_ka": float, "z_ohm": float})
    is_rated = (switch.in_ka > 0) & (switch.in_ka < _UNRATED_KA)
    return switch[(switch.et == element_type) & switch.closed.astype(bool) & is_rated]


def _switch_ka(net: Any, kind: str, branches: int) -> Floats:
    """Return the lowest rating of the switches at both ends of each branch."""
    lowest_ka = np.full((2, branches), np.inf)
    table = net[kind]
    for switch in _rated_switches(net, _SWITCHED.get(kind, "")).itertuples():
        if switch.element not in table.index:
            continue
        row = table.index.get_loc(switch.element)
        element = table.loc[switch.element]
        end = int(switch.bus != element["from_bus" if kind == "line" else "hv_bus"])
        if kind == "trafo3w" and end:
            row += len(table) * (1 if switch.bus == element.mv_bus else 2)
        lowest_ka[end, row] = min(lowest_ka[end, row], switch.in_ka)
    return lowest_ka


def _rated_ka(kind: str, table: Any) -> Floats:
    """Return the current of 100% loading at both ends, as pandapower defines loading."""
    if kind == "line":
        return np.asarray(table.max_i_ka * table.df * table.parallel, dtype=float)
    if kind == "switch":
        return np.asarray(table.reindex(columns=["in_ka"]).in_ka, dtype=float)
    if kind == "trafo":
        mva = table.sn_mva * table.df * table.parallel
        mva = mva.where(mva < _UNRATED_MVA) / 3**0.5
        return np.array([mva / table.vn_hv_kv, mva / table.vn_lv_kv], dtype=float)
    if kind == "trafo3w":
        # From the HV side to the star point, and from there to the MV and LV sides.
        hv, mv, lv = (table[f"sn_{side}_mva"] / table[f"vn_{side}_kv"] / 3**0.5 for side in _SIDES)
        star = np.full(len(table), np.inf)
        return np.array([np.concatenate([hv, star, star]), np.concatenate([star, mv, lv])])
    return np.array(np.inf)
