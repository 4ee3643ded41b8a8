"""The built-in grids, with the loads and PV systems connected to them."""

import copy
import hashlib
import json
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feederlab.core.arrays import Complexes, Ints
from feederlab.core.errors import InputError, NotApplicableError, in_file, in_section
from feederlab.core.notes import Note
from feederlab.core.reads import Shared
from feederlab.grid.load_laws import laws_of
from feederlab.grid.network import Network, from_pandapower, single_bus
from feederlab.grid.terminals import has_single_phase_transformers
from feederlab.grid.three_phase import on_three_phases
from feederlab.readers.grids.converted import Reading
from feederlab.readers.grids.empty_net import empty_network
from feederlab.readers.grids.files import (
    READING_FIELDS,
    as_in_0_2_0,
    converted_format,
    grid_content,
    read_grid,
)
from feederlab.readers.grids.libraries import library_grid
from feederlab.readers.grids.shapes import Shape
from feederlab.readers.grids.tap_controllers import take_tap_controls
from feederlab.scenarios.network.connections import Connections, own_load
from feederlab.scenarios.network.elements import bare_grid
from feederlab.scenarios.network.grid_changes import (
    apply_changes,
    reinforcement_notes,
    replaced_controls,
)
from feederlab.scenarios.network.grid_notes import element_notes, has_unbalance, network_notes
from feederlab.scenarios.network.model_notes import model_notes
from feederlab.scenarios.network.published import bisite13, case33
from feederlab.scenarios.network.stated_phases import (
    as_balanced,
    paired_buses,
    refuse_delta_loads,
    states_phases,
)
from feederlab.scenarios.schema.attachments import is_grid_file
from feederlab.scenarios.schema.grid_settings import GRIDS, SIMBENCH_FEEDER, GridSettings, Rating
from feederlab.scenarios.schema.inputs import Input, digest_of

__all__ = [
    "GRIDS",
    "SIMBENCH_FEEDER",
    "Feeder",
    "GridSettings",
    "Rating",
    "changed_net",
    "grid_file",
    "grid_inputs",
    "load_feeder",
    "source_net",
    "unknown_bus",
]

# Loads of this many times the rating at the feeder's head are in the wrong unit.
_MOST_OVERLOAD = 50
_NETWORK_FIELDS = {"source", "close_ties", "open_lines", "ratings", "slack_vm_pu"}
_NETWORK_FIELDS |= {"phases", "tap_control", "tap_changers", "measures"}
_NETWORK_FIELDS |= {"transformer_kva", "load_model", "voltage_standard"}


@dataclass(frozen=True)
class Feeder:
    """A network and what is connected to it.

    Attributes:
        loads: `bus`, `kind`, `profile`, and the `kw` and `kvar` that the profile multiplies.
            From a file also `role`, and the `homes` that a residential area is made of. On
            three phases, this and the next tables have the SHARES where stated.
        pv: `bus`, `profile` and `peak_kw`.
        own_kva: The net consumption at each node that the grid's source states.
        plants: The other generators: `bus`, `kind`, `kw`, and a `profile` or an empty text.
        devices: Chargers, heat pumps and batteries: `bus`, `role`, `kw`, and a battery's `kwh`.
        profiles: Those that came with the grid.
        load_kw: What its source states for loads and motors.
        element_notes: What a simulation makes of its loads and generators.
        network_notes: What is left out of it, and what its own equipment does.
        unbalanced: Whether its source puts unequal power on phases that it does not model.
        shapes: The load shapes that came with it, by name.
        load_names: What its source calls the loads, by their `grid_row`.
    """

    network: Network
    loads: pd.DataFrame
    pv: pd.DataFrame
    own_kva: Complexes
    plants: pd.DataFrame = field(default_factory=lambda: _empty("bus", "kind", "kw", "profile"))
    devices: pd.DataFrame = field(default_factory=lambda: _empty("bus", "role", "kw", "kwh"))
    profiles: pd.DataFrame | None = None
    load_kw: float = 0.0
    element_notes: tuple[Note, ...] = ()
    network_notes: tuple[Note, ...] = ()
    unbalanced: bool = False
    shapes: dict[str, Shape] = field(default_factory=dict)
    load_names: tuple[str, ...] = ()


def _empty(*columns: str) -> pd.DataFrame:
    return pd.DataFrame(columns=list(columns)).astype({"bus": int, "kw": float})


@in_section("grid", "source")
def load_feeder(grid: GridSettings) -> Feeder:
    """Build a grid. The result is shared between runs and must not be changed."""
    key = grid.cache_key(_NETWORK_FIELDS | set(_reading_fields(grid.source)))
    return _feeder(key, _checked_digest(grid)).take()


def _reading(grid: GridSettings) -> Reading:
    """Return what the scenario says about how the source's files are read."""
    return Reading(**{name: getattr(grid, name) for name in _reading_fields(grid.source)})


def _reading_fields(source: str) -> tuple[str, ...]:
    """Return the fields of `grid` that say how a source's files are read."""
    return READING_FIELDS.get(converted_format(Path(source)), ()) if is_grid_file(source) else ()


@in_section("grid", "source")
def grid_inputs(grid: GridSettings) -> list[Input]:
    """Return the record of a grid's file, if it comes from one."""
    if not is_grid_file(grid.source):
        return []
    content = grid_content(Path(grid.source), _reading(grid))
    return [Input("grid", grid.source, hashlib.sha256(content).hexdigest(), content, grid)]


@in_section("grid", "source")
def changed_net(grid: GridSettings, digest: str | None = None) -> Any:
    """Return a grid's pandapower network with the scenario's changes to it."""
    digest = _checked_digest(grid) if digest is None else digest
    net = copy.deepcopy(_unchanged_net(grid.source, _reading(grid), digest))
    apply_changes(net, grid)
    return net


def grid_file(grid: GridSettings) -> str:
    """Return a grid with the scenario's changes, and all that is connected, as pandapower JSON."""
    import pandapower as pp

    net = changed_net(grid)
    if grid.source == SIMBENCH_FEEDER:
        for table, create in (("load", pp.create_loads), ("sgen", pp.create_sgens)):
            columns = pd.DataFrame(_simbench_tables()[table]).to_dict("list")
            create(net, columns.pop("bus"), **columns)
    return str(pp.to_json(net))


def source_net(source: str, reading: Reading | None = None) -> Any:
    """Return the pandapower network that a name or a file stands for."""
    if is_grid_file(source):
        return read_grid(Path(source), reading or Reading())
    built_in = {SIMBENCH_FEEDER: _simbench_net, "case33bw": case33, "bisite13": bisite13}
    return built_in[source]() if source in built_in else take_tap_controls(library_grid(source))


@lru_cache(maxsize=4)
def _unchanged_net(source: str, reading: Reading, digest: str) -> Any:
    """Read a grid once for all its variants, such as the reinforcements that a study tries."""
    net = source_net(source, reading)
    if digest and digest_of(source, None, grid_content(Path(source), reading)) != digest:
        raise InputError("it changed while it was being read; give the command again", file=source)
    return net


def _checked_digest(grid: GridSettings) -> str:
    if not is_grid_file(grid.source):
        return ""
    content = grid_content(Path(grid.source), _reading(grid))
    digest = digest_of(grid.source, None, content)
    if grid.sha256 and grid.sha256.lower() != digest:
        digest_of(grid.source, grid.sha256, as_in_0_2_0(content))
    return digest


def unknown_bus(bus: int, known: Ints, what: str = "supplied bus") -> str | None:
    """Say what is wrong with a bus that a table names, if anything."""
    if bus in known:
        return None
    problem = f"bus {bus} is no {what} in the grid"
    if not len(known):
        return problem
    return f"{problem}; use an index of its bus table, from {known.min()} to {known.max()}"


@lru_cache(maxsize=4)
def _feeder(key: str, digest: str) -> Shared[Feeder]:
    grid = GridSettings.from_cache_key(key)
    return Shared(lambda: _checked_feeder(grid, digest))


def _checked_feeder(grid: GridSettings, digest: str) -> Feeder:
    if not digest:
        return _built(grid, digest)
    try:
        feeder = _built(grid, digest)
    except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
        raise InputError(
            f"a table of the grid is damaged ({type(error).__name__}: {error}); check it with "
            "pandapower.diagnostic",
            file=grid.source,
        ) from error
    _refuse_impossible_loads(grid.source, feeder)
    return feeder


def _refuse_impossible_loads(file: str, feeder: Feeder) -> None:
    network = feeder.network
    kw = np.abs(feeder.own_kva.real)
    head_kva = network.head_kva()
    kw[network.upstream_nodes] = 0.0
    if not np.isfinite(feeder.own_kva).all():
        raise InputError("a load or generator has an infinite power; mend it", file=file)
    if 0 < _MOST_OVERLOAD * head_kva < kw.sum():
        place = network.single_line.label(int(network.wired.junction[kw.argmax()]))
        raise InputError(
            f"the loads and generators come to {kw.sum() / 1000:,.1f} MW, the most at {place}, on "
            f"a grid that is fed through {head_kva:,.0f} kVA. They are likely in kW where MW is "
            "due; divide them by 1000, or check the ratings",
            file=file,
        )


def _built(grid: GridSettings, digest: str) -> Feeder:
    if grid.source == "none":
        if grid.phases == 3 or grid.tap_changers or grid.measures:
            raise InputError("grid: none has no phases or transformers; name a grid, or unset them")
        loads, pv = _simbench_connections()
        homes = loads[loads.kind == "household"].assign(bus=0)
        return Feeder(single_bus(), homes, pv.iloc[:0], np.zeros(1, dtype=complex))
    net = changed_net(grid, digest)
    with in_file(grid.file) if grid.file else nullcontext():
        network, notes = _network(net, grid.phases)
        notes += reinforcement_notes(net, grid)
        notes += replaced_controls(_unchanged_net(grid.source, _reading(grid), digest), grid)
        with_laws = bool(len(laws_of(net))) and grid.load_model == "as-stated"
        found = None if grid.source == SIMBENCH_FEEDER else Connections(net, network, with_laws)
    if found:
        unbalanced = network.phases == 1 and has_unbalance(found.elements)
        return Feeder(
            found.network,
            found.loads,
            found.pv,
            found.own_kva,
            plants=found.plants,
            devices=found.devices,
            profiles=found.profiles,
            load_kw=found.load_kw,
            element_notes=tuple(element_notes(net, found.elements)),
            network_notes=(*network_notes(net, network, found.elements), *notes),
            unbalanced=unbalanced,
            shapes=found.shapes,
            load_names=found.load_names,
        )
    loads, pv = _simbench_connections()
    # Opened lines may have cut some off.
    loads, pv = (table[table.bus.isin(network.bus_ids)] for table in (loads, pv))
    stated_kva = own_load(network, pd.concat([loads, pv.assign(kw=-pv.peak_kw, kvar=0.0)]))
    return Feeder(
        network, loads, pv, stated_kva, load_kw=float(loads.kw.sum()), network_notes=tuple(notes)
    )


def _network(net: Any, phases: int | None) -> tuple[Network, list[Note]]:
    """Return the network on as many phases as is asked for or stated, and the notes on that."""
    obstacle = None
    if has_single_phase_transformers(net):
        if phases == 1:
            raise InputError(
                "it has single-phase transformers, which a balanced power flow would misread; "
                "unset grid.phases",
                field="phases",
                cures=("phases",),
            )
        phases = 3
    if phases == 3 or (phases is None and states_phases(net)):
        try:
            if phases is None:
                refuse_delta_loads(net)
            network = on_three_phases(from_pandapower(bare_grid(net)), paired_buses(net))
            return network, list(model_notes(network, net))
        except NotApplicableError as error:
            if phases:
                raise InputError(
                    f"no three-phase model, as {error}; set grid.phases: 1",
                    field="phases",
                    cures=("phases",),
                ) from None
            obstacle = str(error)
    network = from_pandapower(as_balanced(bare_grid(net)))
    return network, list(model_notes(network, net, obstacle))


def _simbench_tables() -> dict[str, list[dict[str, Any]]]:
    data = files("feederlab.scenarios") / "data" / f"{SIMBENCH_FEEDER}.json"
    tables: dict[str, list[dict[str, Any]]] = json.loads(data.read_text(encoding="utf-8"))
    return tables


def _simbench_connections() -> tuple[pd.DataFrame, pd.DataFrame]:
    tables = _simbench_tables()
    load = pd.DataFrame(tables["load"])
    sgen = pd.DataFrame(tables["sgen"])
    loads = load[["bus", "profile"]].assign(
        kind=load.profile.str.startswith("H0").map({True: "household", False: "commercial"}),
        kw=1000 * load.p_mw,
        kvar=1000 * load.q_mvar,
    )
    return loads, sgen[["bus", "profile"]].assign(peak_kw=1000 * sgen.p_mw)


def _simbench_net() -> Any:
    import pandapower as pp

    tables = _simbench_tables()
    net = empty_network(name=SIMBENCH_FEEDER)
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
