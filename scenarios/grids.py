"""The built-in grids, with the loads and PV systems connected to them."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import field_validator, model_validator

from feederlab.core.arrays import Complexes, Ints
from feederlab.core.errors import InputError, nearest_name
from feederlab.core.settings import Settings, require_order, setting
from feederlab.grid.network import Network, from_pandapower, single_bus
from feederlab.scenarios.attachments import is_grid_file
from feederlab.scenarios.connections import Connections, own_load
from feederlab.scenarios.elements import bare_grid
from feederlab.scenarios.grid_notes import element_notes, has_unbalance, network_notes
from feederlab.scenarios.inputs import SHA256, Input, digest_of, unchanged
from feederlab.scenarios.libraries import is_library_grid, library_grid
from feederlab.scenarios.published import bisite13, case33
from feederlab.scenarios.readers.matpower import read_matpower
from feederlab.scenarios.readers.pandapower_files import read_pandapower
from feederlab.scenarios.readers.sheets import MAX_MEGABYTES
from feederlab.scenarios.readers.text import read_bytes

SIMBENCH_FEEDER = "1-LV-rural2--0-sw"
GRIDS = {
    SIMBENCH_FEEDER: "SimBench's rural LV feeder: 97 buses, 92 homes, 250 kVA",
    "case33bw": "Baran and Wu's 12.66 kV feeder: 33 buses, 3.7 MW, with ratings of our own",
    "bisite13": "The BISITE laboratory's meshed 30 kV city grid: 13 buses, 11 MW",
    "none": "One bus without impedances or limits, with the SimBench feeder's homes",
}
# Loads of this many times the rating at the feeder's head are in the wrong unit.
_MOST_OVERLOAD = 50
_NETWORK_FIELDS = {"source", "close_ties", "open_lines", "ratings", "slack_vm_pu"}


class Rating(Settings):
    """The rating of one line or transformer, or of all lines. A later row overrules an earlier."""

    line: int | None = setting(None, "", "The line's index", ge=0)
    trafo: int | None = setting(None, "", "Or the transformer's; neither means every line", ge=0)
    amperes: float | None = setting(None, "A", "For lines", gt=0, le=1e6)
    kva: float | None = setting(None, "kVA", "Or the power at nominal voltage", gt=0, le=1e8)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.amperes is None) == (self.kva is None):
            raise ValueError("give exactly one of amperes and kva")
        if self.trafo is not None and (self.line is not None or self.kva is None):
            raise ValueError("a transformer's row has kva, and no line")
        return self


class GridSettings(Settings):
    """The network and its limits. `grid: NAME` is short for `grid: {source: NAME}`."""

    source: str = setting(
        SIMBENCH_FEEDER,
        "",
        "A file, a pandapower network's name, a SimBench code, or " + ", ".join(GRIDS),
    )
    sha256: str | None = setting(None, "", SHA256)
    close_ties: bool = setting(False, "", "Put the grid's open tie lines into service")
    open_lines: list[int] = setting([], "", "Lines to take out of service, by their index")
    ratings: list[Rating] = setting([], "", "Ratings in place of the grid's own")
    slack_vm_pu: float | None = setting(
        None, "pu", "The voltage held upstream; null takes the grid's own", ge=0.5, le=1.5
    )
    load_scale: float = setting(1.0, "", "Multiplies every base load", ge=0, le=1000)
    max_loading_percent: float = setting(
        100.0,
        "%",
        "Limit for branches that state none; any value but 100 also caps those that do",
        ge=1,
        le=1000,
    )
    min_vm_pu: float | None = setting(
        None, "pu", "Lowest voltage; null takes each bus's own, or else 0.9", ge=0.5, le=1.1
    )
    max_vm_pu: float | None = setting(
        None, "pu", "Highest voltage; null takes each bus's own, or else 1.1", gt=0.9, le=1.5
    )

    @field_validator("source")
    @classmethod
    def _known(cls, name: str) -> str:
        if not (name in GRIDS or is_grid_file(name) or is_library_grid(name)):
            raise ValueError(
                f"there is no grid '{name}'. {nearest_name(name, GRIDS)} It can also be a file "
                "(pandapower's .json or .xlsx, or MATPOWER's .m), one of pandapower's networks, "
                "or a SimBench code"
            )
        return name

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_vm_pu is not None and self.max_vm_pu is not None:
            require_order(self, "min_vm_pu", "max_vm_pu")
        return self


@dataclass(frozen=True)
class Feeder:
    """A network and what is connected to it.

    Attributes:
        loads: `bus`, `kind`, `profile`, and the `kw` and `kvar` that the profile multiplies.
            From a file also `role`, and the `homes` that a residential area is made of.
        pv: `bus`, `profile` and `peak_kw`.
        own_kva: The net consumption at each node that the grid's source states.
        plants: The other generators: `bus`, `kind`, `kw`, and a `profile` or an empty text.
        devices: Chargers, heat pumps and batteries: `bus`, `role`, `kw`, and a battery's `kwh`.
        profiles: Those that came with the grid.
        load_kw: What its source states for loads and motors.
        element_notes: What a simulation makes of its loads and generators.
        network_notes: What is left out of it, and what its own equipment does.
        unbalanced: Whether its source puts unequal power on the three phases.
    """

    network: Network
    loads: pd.DataFrame
    pv: pd.DataFrame
    own_kva: Complexes
    plants: pd.DataFrame = field(default_factory=lambda: _empty("bus", "kind", "kw", "profile"))
    devices: pd.DataFrame = field(default_factory=lambda: _empty("bus", "role", "kw", "kwh"))
    profiles: pd.DataFrame | None = None
    load_kw: float = 0.0
    element_notes: tuple[str, ...] = ()
    network_notes: tuple[str, ...] = ()
    unbalanced: bool = False


def _empty(*columns: str) -> pd.DataFrame:
    return pd.DataFrame(columns=list(columns)).astype({"bus": int, "kw": float})


def load_feeder(grid: GridSettings) -> Feeder:
    """Build a grid. The result is shared between runs and must not be changed."""
    digest = digest_of(grid.source, grid.sha256) if is_grid_file(grid.source) else ""
    return _feeder(grid.model_dump_json(include=_NETWORK_FIELDS), digest)


def grid_inputs(grid: GridSettings) -> list[Input]:
    """Return the record of a grid's file, if it comes from one."""
    if not is_grid_file(grid.source):
        return []
    content = read_bytes(Path(grid.source), MAX_MEGABYTES)
    return [Input("grid", grid.source, hashlib.sha256(content).hexdigest(), content, grid)]


def changed_net(grid: GridSettings) -> Any:
    """Return a grid's pandapower network with the scenario's changes to it."""
    net = source_net(grid.source)
    if grid.close_ties:
        net.line["in_service"] = True
        net.switch.loc[net.switch.et == "l", "closed"] = True
    if unknown := [line for line in grid.open_lines if line not in net.line.index]:
        raise InputError(
            f"{grid.source}: grid.open_lines names line {unknown[0]}, which the grid does not "
            "have; use an index of its line table"
        )
    net.line.loc[grid.open_lines, "in_service"] = False
    if grid.slack_vm_pu:
        net.ext_grid["vm_pu"] = grid.slack_vm_pu
        net.gen.loc[net.gen.slack.eq(True), "vm_pu"] = grid.slack_vm_pu
    try:
        for rating in grid.ratings:
            _rate(net, rating)
    except InputError as error:
        raise InputError(f"{grid.source}: {error}") from error
    return net


def source_net(source: str) -> Any:
    """Return the pandapower network that a name or a file stands for."""
    if is_grid_file(source):
        return (read_matpower if source.lower().endswith(".m") else read_pandapower)(Path(source))
    built_in = {SIMBENCH_FEEDER: _simbench_net, "case33bw": case33, "bisite13": bisite13}
    return built_in[source]() if source in built_in else library_grid(source)


def unknown_bus(bus: int, known: Ints, what: str = "supplied bus") -> str | None:
    """Say what is wrong with a bus that a table names, if anything."""
    if bus in known:
        return None
    choice = (
        f"; use an index of its bus table, from {known.min()} to {known.max()}"
        if len(known)
        else ""
    )
    return f"bus {bus} is no {what} in the grid{choice}"


@lru_cache(maxsize=4)
def _feeder(settings: str, digest: str) -> Feeder:
    grid = GridSettings.model_validate_json(settings)
    if not digest:
        return _built(grid)
    try:
        with unchanged(grid.source, digest):
            feeder = _built(grid)
    except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
        raise InputError(
            f"{grid.source}: a table of the grid is damaged ({type(error).__name__}: {error}); "
            "check it with pandapower.diagnostic"
        ) from error
    _refuse_impossible_loads(grid.source, feeder)
    return feeder


def _refuse_impossible_loads(file: str, feeder: Feeder) -> None:
    network, kw = feeder.network, np.abs(feeder.own_kva.real)
    at_head = np.isin(network.branches.nodes, network.slack)
    head_kva = float(network.branches.rated_pu[at_head].sum()) * network.base_kva
    kw[network.slack] = 0.0
    if not np.isfinite(feeder.own_kva).all():
        raise InputError(f"{file}: a load or generator has an infinite power; mend it")
    if 0 < _MOST_OVERLOAD * head_kva < kw.sum():
        raise InputError(
            f"{file}: the loads and generators come to {kw.sum() / 1000:,.1f} MW, the most at "
            f"{network.label(int(kw.argmax()))}, on a grid that is fed through {head_kva:,.0f} "
            "kVA. They are likely in kW where MW is due; divide them by 1000, or check the "
            "ratings"
        )


def _built(grid: GridSettings) -> Feeder:
    if grid.source == "none":
        loads, pv = _simbench_connections()
        homes = loads[loads.kind == "household"].assign(bus=0)
        return Feeder(single_bus(), homes, pv.iloc[:0], np.zeros(1, dtype=complex))
    net = changed_net(grid)
    try:
        network = from_pandapower(bare_grid(net))
    except InputError as error:
        raise InputError(f"{grid.source}: {error}") from error
    if grid.source != SIMBENCH_FEEDER:
        found = Connections(net, network)
        tables = found.loads, found.pv, found.own_kva, found.plants, found.devices, found.profiles
        return Feeder(
            network,
            *tables,
            load_kw=found.load_kw,
            element_notes=tuple(element_notes(net, found.elements)),
            network_notes=tuple(network_notes(net, network, found.elements)),
            unbalanced=has_unbalance(found.elements),
        )
    loads, pv = _simbench_connections()
    # Opened lines may have cut some off.
    loads, pv = (table[table.bus.isin(network.bus_ids)] for table in (loads, pv))
    own = pd.concat([loads, pv.assign(kw=-pv.peak_kw, kvar=0.0)])
    return Feeder(network, loads, pv, own_load(network, own), load_kw=float(loads.kw.sum()))


def _rate(net: Any, rating: Rating) -> None:
    kind, index = ("line", rating.line) if rating.trafo is None else ("trafo", rating.trafo)
    if index is not None and index not in net[kind].index:
        raise InputError(f"grid.ratings names {kind} {index}, which the grid does not have")
    table = net[kind] if index is None else net[kind].loc[[index]]
    if kind == "trafo":
        # Its impedance is stated against sn_mva, so the derating factor carries the new rating.
        net.trafo.loc[table.index, "df"] = (
            (rating.kva or 0.0) / 1000 / table.sn_mva / table.parallel
        )
    else:
        amperes = rating.amperes or rating.kva / (3**0.5 * net.bus.vn_kv[table.from_bus].to_numpy())
        net.line.loc[table.index, "max_i_ka"] = amperes / 1000 / table.df / table.parallel


def _simbench_tables() -> dict[str, list[dict[str, Any]]]:
    data = files("feederlab.scenarios") / "data" / f"{SIMBENCH_FEEDER}.json"
    tables: dict[str, list[dict[str, Any]]] = json.loads(data.read_text(encoding="utf-8"))
    return tables


def _simbench_connections() -> tuple[pd.DataFrame, pd.DataFrame]:
    tables = _simbench_tables()
    load, sgen = pd.DataFrame(tables["load"]), pd.DataFrame(tables["sgen"])
    loads = load[["bus", "profile"]].assign(
        kind=load.profile.str.startswith("H0").map({True: "household", False: "commercial"}),
        kw=1000 * load.p_mw,
        kvar=1000 * load.q_mvar,
    )
    return loads, sgen[["bus", "profile"]].assign(peak_kw=1000 * sgen.p_mw)


def _simbench_net() -> Any:
    import pandapower as pp

    tables = _simbench_tables()
    net = pp.create_empty_network(name=SIMBENCH_FEEDER)
    bus = pd.DataFrame(tables["bus"]).to_dict("list")
    pp.create_buses(net, len(bus["index"]), **bus | {"geodata": list(map(tuple, bus["geodata"]))})
    line = pd.DataFrame(tables["line"]).to_dict("list")
    pp.create_lines_from_parameters(net, line.pop("from_bus"), line.pop("to_bus"), **line)
    single: dict[str, Callable[..., int]] = {
        "ext_grid": pp.create_ext_grid,
        "trafo": pp.create_transformer_from_parameters,
    }
    for table, create in single.items():
        for row in tables[table]:
            create(net, **row)
    return net
