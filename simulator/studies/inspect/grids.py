"""Shows what a run would make of a grid: its power flow as stated, and its consumers."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from feederlab.agents.world.population import KINDS
from feederlab.core.errors import InputError, NotApplicableError, PowerFlowError
from feederlab.core.fields import as_yaml
from feederlab.core.notes import Note
from feederlab.grid.network import Network
from feederlab.grid.powerflow import PowerFlow
from feederlab.grid.three_phase import unbalance_percent
from feederlab.grid.tree import feeder_tree, open_points
from feederlab.scenarios.build import build_world, grid_notes
from feederlab.scenarios.loading import checked_scenario
from feederlab.scenarios.network.grids import Feeder, GridSettings, load_feeder
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.scenarios.schema.yaml_text import Document
from feederlab.studies.inspect.inspection import Inspection

_DEVICES = {"ev": "chargers", "heat_pump": "heat_pumps", "battery": "batteries", "pv": "pv_systems"}


def inspect_grid(file: str, given: Mapping[str, Any]) -> Inspection:
    """Return a grid's figures and notes. `given` may set any `grid` or `households` field."""
    if file == "none":
        raise InputError("none is no network; name a grid or a file")
    # The shares would hide which devices are the grid's own.
    households = {device: {"share": 0} for device in _DEVICES}
    document = Document(file, {"days": 1, "households": households, "grid": file})
    scenario = checked_scenario(document, _as_overrides(given))
    feeder = load_feeder(scenario.grid)
    network = feeder.network
    net = network.net
    consumers, notes = _consumers(scenario)
    flow = _stated_flow(feeder)
    if flow["losses_kw"] is None:
        text = "The power flow does not converge at the file's own loads."
        notes.append(Note.decisive("no-power-flow", text))
    notes += _mesh_notes(network, scenario.grid)
    changed = scenario.grid.model_dump(mode="json", exclude_defaults=True, exclude={"source"})
    lines = [f"  {name}: {as_yaml(value)}" for name, value in {"source": file, **changed}.items()]
    unrated = network.branches.unrated()
    if not scenario.grid.ratings:
        lines += _rating_lines(unrated, len(net.line))
    figures = {
        "buses": len(net.bus),
        "lines": len(net.line),
        "trafos": len(net.trafo) + len(net.trafo3w),
        "phases": network.phases,
        "load_kw": feeder.load_kw,
        "generation_kw": float(feeder.pv.peak_kw.sum() + feeder.plants.kw.sum()),
        **flow,
        **consumers,
        "unrated": unrated,
        "unsupplied": network.unsupplied(),
    }
    return Inspection(figures, notes, "grid", "\n".join(["grid:", *lines]))


def _as_overrides(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options under a scenario's names, without those for other kinds of file."""
    overrides = {}
    for name, value in given.items():
        if name in GridSettings.model_fields:
            overrides[f"grid.{name}"] = value
        elif name.split(".")[0] in Scenario.all_fields():
            overrides[name] = value
    return overrides


def _mesh_notes(network: Network, grid: GridSettings) -> Iterator[Note]:
    """Yield why a grid is not radial, and the lines to open for that."""
    try:
        feeder_tree(network.single_line)
    except NotApplicableError as error:
        text = f"Every design runs on it as it is, though {error}."
        if spare := open_points(network):
            text += f" grid.open_lines: {sorted([*grid.open_lines, *spare])} makes it radial."
        yield Note.info("not-radial", text)


def _rating_lines(unrated: list[str], lines: int) -> list[str]:
    """Return rows of `grid.ratings` for the branches that have none, and for no other."""
    kinds = [name.split() for name in unrated]
    rows = [f"{{line: {number}, amperes: 300}}" for kind, number in kinds if kind == "line"]
    rows = ["{amperes: 300}"] if rows and len(rows) == lines else rows
    rows += [f"{{trafo: {number}, kva: 400}}" for kind, number in kinds if kind == "trafo"]
    return [f"  ratings: [{', '.join(rows)}]  # placeholders; put in the real ones"] if rows else []


def _consumers(scenario: Scenario) -> tuple[dict[str, int], list[Note]]:
    """Return how many consumers and devices a run would have, and the notes that say why."""
    try:
        world = build_world(scenario)
    except InputError as error:
        names = ("homes", "other_consumers", *_DEVICES.values(), "plants")
        stop = Note.decisive("run-would-stop", f"A run would stop: {error}.")
        return dict.fromkeys(names, 0), [*grid_notes(scenario.grid), stop]
    people = world.population
    kinds = Counter(np.take(KINDS, people.kind).tolist())
    counts = {
        "homes": people.households,
        "other_consumers": kinds["commercial"] + kinds["industrial"],
        **{name: len(getattr(people, f"{device}_owner")) for device, name in _DEVICES.items()},
        "plants": len(people.plants),
    }
    if people.households:
        more = Note.info(
            "shares-add-devices",
            "A run gives the homes more cars, PV and other devices, by the shares under "
            "households.",
        )
    else:
        more = Note.info(
            "no-homes",
            "The grid has no homes; households.count places some, with cars and other devices.",
        )
    return counts, [*world.notes, more]


def _stated_flow(feeder: Feeder) -> dict[str, float | None]:
    """Return the power flow with every element at the power that its source states."""
    network = feeder.network
    try:
        flow = PowerFlow(network).solve(feeder.own_kva.real, feeder.own_kva.imag)
    except PowerFlowError:
        return dict.fromkeys(("losses_kw", "min_vm_pu", "max_vm_pu"))
    lost_kw = flow.end_kva.real.sum(axis=0)
    kinds = np.array(network.branches.kinds, dtype=str)
    vm_pu = flow.vm_pu[network.bus_conductors]
    figures = {
        "losses_kw": float(flow.losses_kw),
        "line_losses_kw": float(lost_kw[kinds == "line"].sum()),
        "trafo_losses_kw": float(lost_kw[np.char.startswith(kinds, "trafo")].sum()),
        "min_vm_pu": float(vm_pu.min()),
        "max_vm_pu": float(vm_pu.max()),
        "max_loading_percent": float(flow.loading_percent.max(initial=0.0)),
    }
    if network.phases > 1:
        percent = unbalance_percent(network.wired, flow.v)[network.bus_nodes]
        figures["max_unbalance_percent"] = float(percent.max())
    return dict(figures)
