"""Turns the loads and generators of a pandapower network into consumers, devices and plants."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from feederlab.core.arrays import Complexes, Ints, sum_by
from feederlab.core.errors import InputError
from feederlab.core.resources import ListedConsumer
from feederlab.grid.load_laws import laws_of
from feederlab.grid.network import Network
from feederlab.grid.phase_impedances import LOW_VOLTAGE_KV
from feederlab.grid.wiring import PAIRS
from feederlab.readers.grids.converted import CUSTOMER_NAME
from feederlab.readers.grids.roles import Role, assign_roles
from feederlab.readers.grids.shapes import shapes_of
from feederlab.scenarios.network.elements import SUPPLIED, list_elements, storage_sizes
from feederlab.scenarios.network.stated_phases import SHARES, stated_load
from feederlab.scenarios.series.profiles import (
    CONSTANT,
    PV_PROFILES,
    has_profile,
    peak_of,
    profiles_of,
)

_MIXES = ("lv_semiurb4", "lv_urban6", "lv_rural2")
_HOMES = ("H0-A", "H0-B", "H0-C", "H0-G", "H0-L")
# By type of consumer: its kind, and the profiles that its members take in turn.
_TYPES = {
    "DM": ("household", _MIXES),
    "SC": ("commercial", ("G0-A", "G4-A")),
    "MC": ("commercial", ("G0-A", "G2-A")),
    "LC": ("commercial", ("G0-A", "G3-A")),
    "MI": ("industrial", ("G0-A", "G3-A")),
    "LI": ("industrial", ("G3-A", "G0-A")),
}
_INDUSTRY_MIN_KW = 200.0
HOME_KW, HOME_KVAR_PER_KW = 3.0, 0.3
# What a storage unit is taken to hold where its source states only its power or only its energy.
STORAGE_HOURS = 2.0
# By role of a load: the kind of consumer, and the profiles that such loads take in turn.
_LOADS = {
    Role.HOME: ("household", _HOMES),
    Role.AREA: ("commercial", _MIXES),
    Role.COMMERCE: ("commercial", ("G0-A", "G4-A", "G2-A")),
    Role.INDUSTRY: ("industrial", ("G3-A", "G0-A")),
    Role.OTHER: ("commercial", _MIXES),
    Role.CONSTANT: ("industrial", (CONSTANT,)),
}
_DEVICES = (Role.CHARGER, Role.WORK_CHARGER, Role.HEAT_PUMP)
# The kind of generator for each role.
_PLANTS = {Role.WIND: "wind", Role.RENEWABLE: "biomass", Role.THERMAL: "thermal"}


class Connections:
    """What is connected to a grid; `Feeder` describes the tables.

    A load's stated power is taken as its peak of the year, and a generator's as its capacity.
    Where the source names a profile that is at hand, as SimBench does, the profile multiplies it.

    Attributes:
        elements: Those of `list_elements` with their roles, and whether each `has_profile`.
        network: The one given; on three phases, with a node for each phase that they are on.
    """

    def __init__(self, net: Any, network: Network, with_laws: bool = False) -> None:
        """`with_laws`, loads depend on the voltage as the grid states."""
        self.profiles = profiles_of(net)
        self.shapes = shapes_of(net)
        elements = assign_roles(list_elements(net, network))
        elements["law"] = 0
        if with_laws:
            network, elements["law"] = _with_laws(net, network, elements)
        # SimBench gives a grid's load and its generation the same name.
        names = elements.profile.where(elements.kw >= 0, elements.profile + " feed-in")
        names = names.where(names.add(" p").isin(self.profiles.columns), elements.profile)
        known = [
            name in self.shapes
            or f"{name} p" in self.profiles
            or has_profile(f"{name} {'q' if kw >= 0 else 'p'}")
            for name, kw in zip(names, elements.kw, strict=True)
        ]
        self.elements = elements.assign(profile=names, has_profile=np.array(known, dtype=bool))
        used = self.elements[elements.state == SUPPLIED]
        if network.phases > 1 or used.law.any():
            self.network, self.own_kva = stated_load(network, used)
        else:
            self.network = network
            self.own_kva = own_load(network, used)
        if network.phases == 1:
            used = used.drop(columns=SHARES)
        self.load_kw = float(used.kw[used.table.isin(("load", "asymmetric_load", "motor"))].sum())
        loads = used[used.role.isin(_LOADS)]
        self.loads = _loads(loads).assign(grid_row=np.arange(len(loads)))
        self.load_names = _customer_names(net, loads)
        # A generator's profile is the share of its capacity, so it cannot exceed 1.
        peaks = used.profile.map({name: shape.peak for name, shape in self.shapes.items()})
        used = used.assign(kw=used.kw * peaks.astype(float).where(used.kw < 0).fillna(1.0))
        self.pv = _pv(used[(used.role == Role.PV) & (used.kw < 0)])
        plants = used[used.role.isin(_PLANTS) & (used.kw < 0)]
        self.plants = _with_shares(plants, "bus").assign(
            kind=plants.role.map(_PLANTS),
            kw=-plants.kw,
            profile=plants.profile.where(plants.has_profile, ""),
        )
        self.devices = _devices(net, used)


def connections(net: Any, network: Network) -> tuple[pd.DataFrame, pd.DataFrame, Complexes]:
    """Return a feeder's loads, PV systems and stated net consumption; see `Feeder`."""
    found = Connections(net, network)
    return found.loads, found.pv, found.own_kva


def _with_laws(net: Any, network: Network, elements: pd.DataFrame) -> tuple[Network, Ints]:
    """Return the network with the loads' distinct laws, and each element's from 1; 0 is none."""
    stated = laws_of(net)
    has_law = (elements.table == "load") & elements.number.isin(stated.index) & (elements.kw >= 0)
    numbers = np.zeros(len(elements), dtype=np.intp)
    if not has_law.any():
        return network, numbers
    if network.needs_pandapower:
        raise InputError("loads keep their power beside FACTS devices; unset grid.load_model")
    rows = stated.loc[elements.number[has_law]]
    if network.phases == 1:
        # A balanced flow has only the voltage from phase to neutral.
        is_between = elements.loc[has_law, list(PAIRS)].fillna(0).any(axis=1).to_numpy()
        rows = rows.assign(rated_kv=rows.rated_kv / np.where(is_between, 3**0.5, 1.0))
    laws, which = np.unique(rows.to_numpy(), axis=0, return_inverse=True)
    numbers[has_law] = which.ravel() + 1
    return replace(network, load_laws=laws), numbers


def _customer_names(net: Any, loads: pd.DataFrame) -> tuple[str, ...]:
    if CUSTOMER_NAME not in net:
        return tuple(loads.name)
    return tuple(net[CUSTOMER_NAME].name.reindex(loads.number).fillna("").astype(str))


def _with_shares(rows: pd.DataFrame, *columns: str) -> pd.DataFrame:
    return rows[[*columns, *(phase for phase in SHARES if phase in rows)]]


def _loads(rows: pd.DataFrame) -> pd.DataFrame:
    kinds = []
    usual = []
    for role, kw, number in zip(rows.role, rows.kw, rows.number, strict=True):
        is_large = role == Role.OTHER and kw >= _INDUSTRY_MIN_KW
        kind, profiles = ("industrial", ("G0-A",)) if is_large else _LOADS[role]
        kinds.append(kind)
        usual.append(profiles[number % len(profiles)])
    loads = _with_shares(rows, "bus", "kw", "kvar", "role", "law").assign(kind=kinds, profile=usual)
    loads = _by_profile_peak(loads).assign(stated_kw=rows.kw)
    named = rows.index[rows.has_profile]
    loads.loc[named, ["kw", "kvar", "profile"]] = rows.loc[named, ["kw", "kvar", "profile"]]
    # A residential area on a low-voltage grid is made of homes; see `placed_loads`.
    is_split = (rows.role == Role.AREA) & (rows.kv < LOW_VOLTAGE_KV)
    homes = np.where(is_split, np.maximum((rows.kw / HOME_KW).round(), 1), 0)
    return loads.assign(homes=homes.astype(int)).reset_index(drop=True)


def _pv(rows: pd.DataFrame) -> pd.DataFrame:
    """Return one system for each bus, stated profile and phase."""
    suns = np.take(PV_PROFILES, np.arange(len(rows)), mode="wrap")
    named = rows.profile.where(rows.has_profile, "")
    pv = _with_shares(rows, "bus").assign(
        profile=np.where(rows.has_profile, named, suns), peak_kw=-rows.kw
    )
    alike = [pv.bus, named, *(pv[phase].fillna(-1.0) for phase in SHARES if phase in pv)]
    merged = pv.groupby(alike, sort=False).agg(dict.fromkeys(pv, "last") | {"peak_kw": "sum"})
    return merged.reset_index(drop=True)


def _devices(net: Any, used: pd.DataFrame) -> pd.DataFrame:
    loads = used[used.role.isin(_DEVICES) & (used.kw > 0)]
    units = used[used.role == Role.BATTERY]
    sizes = storage_sizes(net, units.number).set_axis(units.index)
    batteries = _with_shares(units, "bus", "role").assign(
        kw=sizes.kw.fillna(sizes.kwh / STORAGE_HOURS),
        kwh=sizes.kwh.fillna(sizes.kw * STORAGE_HOURS),
    )
    parts = [
        _with_shares(loads, "bus", "role", "kw").assign(kwh=np.nan),
        batteries.dropna(subset="kw"),
    ]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def listed_loads(consumers: Sequence[ListedConsumer]) -> pd.DataFrame:
    """Return a scenario's own consumers as a feeder's loads."""
    rows = []
    for row, consumer in enumerate(consumers):
        kind, profiles = _TYPES.get(consumer.type, _TYPES["SC"])
        profile = profiles[row % len(profiles)]
        rows.append((row, consumer.bus, kind, profile, consumer.kw, consumer.reactive_kvar))
    return _by_profile_peak(
        pd.DataFrame(rows, columns=["row", "bus", "kind", "profile", "kw", "kvar"])
    )


def new_homes(buses: Ints) -> pd.DataFrame:
    """Return a home at each of some buses, as a feeder's loads."""
    homes = {"bus": buses, "kind": "household", "profile": np.resize(_HOMES, len(buses))}
    return _by_profile_peak(pd.DataFrame(homes).assign(kw=HOME_KW, kvar=HOME_KVAR_PER_KW * HOME_KW))


def _by_profile_peak(loads: pd.DataFrame) -> pd.DataFrame:
    """Turn each load's peak into what its profile multiplies."""
    names = set(loads.profile)
    peaks = {part: {name: peak_of(f"{name} {part}") for name in names} for part in "pq"}
    return loads.assign(
        kw=loads.kw / loads.profile.map(peaks["p"]).astype(float),
        kvar=loads.kvar / loads.profile.map(peaks["q"]).astype(float),
    )


def own_load(network: Network, table: pd.DataFrame) -> Complexes:
    """Add up a table's `kw` and `kvar` by the node of its `bus`."""
    nodes = network.nodes_of(table.bus.to_numpy(dtype=np.intp))
    kw, kvar = (
        sum_by(nodes, table[c].to_numpy(dtype=float), network.nodes) for c in ("kw", "kvar")
    )
    return kw + 1j * kvar
