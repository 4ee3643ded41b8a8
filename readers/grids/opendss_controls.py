"""Gives OpenDSS's RegControl and CapControl their rows in the tables of `grid/relays.py`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from feederlab.readers.grids.opendss_elements import EARTH, Element, Node, letter
from feederlab.readers.grids.opendss_equipment import Row, step_shares

ItemT = TypeVar("ItemT")
_SEVERAL = ("max", "min", "avg")
# Beyond any voltage that a relay sees.
_NO_LIMIT_VOLTS = 1e9


def regulator_row(control: Element, trafo: Element, phase_of: Mapping[Node, int]) -> Row:
    """Return a row of REGULATOR, with the buses by name and without the transformer's index."""
    winding = int(control.number("winding")) - 1
    tapped = int(control.number("tapwinding")) - 1
    coils = own_coils = trafo.coils(winding)
    bus = own_bus = trafo.buses[winding]
    is_remote = bool(control.text("bus"))
    if is_remote:
        bus, *stated = control.text("bus").split(".")
        # At another bus, OpenDSS measures on the first node alone, whatever PTphase says.
        nodes = [phase_of.get((bus, node), node) for node in (*map(int, stated or "1"), EARTH)]
        coils = [(nodes[0], nodes[1] if trafo.is_delta(winding) else EARTH)]
        own_coils = own_coils[:1]
    pick = control.text("ptphase")
    least, most, steps = (trafo.properties[n][tapped] for n in ("mintap", "maxtap", "numtaps"))
    volts_per_tap = (most - least) / (steps or 1) * 1000 * trafo.coil_kv(winding)
    # OpenDSS compensates for no line where it measures at another bus, nor beside LDC_Z.
    z_ohm = 0.0 if is_remote else control.number("ldc_z")
    r_ohm, x_ohm = (0.0 if is_remote or z_ohm else control.number(name) for name in "rx")
    if not control.number("ctprim"):
        r_ohm = x_ohm = z_ohm = 0.0
    return {
        "bus": bus,
        "phases": " ".join(map(_span, _picked(coils, pick))),
        "pick": pick if pick in _SEVERAL else "max",
        "pt_ratio": control.number("remoteptratio" if is_remote else "ptratio"),
        "ct_element": "trafo",
        "ct_bus": own_bus,
        "ct_phases": " ".join(letter(one or other) for one, other in _picked(own_coils, pick)),
        "ct_ratio": control.number("ctprim") or 1.0,
        "volts": control.number("vreg"),
        "band_volts": control.number("band"),
        **{"r_ohm": r_ohm, "x_ohm": x_ohm, "z_ohm": z_ohm},
        "volts_per_tap": (1 if tapped == winding else -1)
        * volts_per_tap
        / control.number("ptratio"),
        "most_taps": int(control.number("maxtapchange")),
        "delay_s": control.number("delay"),
    }


def unfollowed_by_regulator(control: Element) -> Iterator[str]:
    """Yield the properties that cannot act beside its others."""
    if control.text("bus") and control.text("ptphase") != "1":
        yield "ptphase"
    if not control.number("ctprim"):
        yield from (name for name in ("r", "x", "ldc_z") if control.number(name))


def band_pu(regulator: Row, bus_kv: Mapping[str, float]) -> tuple[float, float]:
    """Return a regulator's dead band, given each bus's nominal voltage."""
    kv = bus_kv[regulator["bus"]]
    is_between_phases = "n" not in regulator["phases"] and "-" in regulator["phases"]
    per_volt = regulator["pt_ratio"] / (1000 * kv) * (1 if is_between_phases else 3**0.5)
    half = regulator["band_volts"] / 2
    return (regulator["volts"] - half) * per_volt, (regulator["volts"] + half) * per_volt


def switch_row(control: Element, bank: Element, watched: Element) -> Row:
    """Return a row of CAPACITOR_SWITCH, with the buses by name and without the indices."""
    terminal = int(control.number("terminal")) - 1
    nodes = [node for node in watched.nodes[terminal][: watched.count] if node]
    by = control.text("type")
    pick, ct_pick = control.text("ptphase"), control.text("ctphase")
    is_between = bank.is_delta() and pick not in _SEVERAL and len(nodes) > 1
    ends = np.roll(nodes, -1).tolist() if is_between else [EARTH] * len(nodes)
    spans = list(zip(nodes, ends, strict=True))
    measured = {"voltage": [], "kvar": nodes, "current": _picked(nodes, ct_pick)}[by]
    overrides = control.text("voltoverride").startswith(("y", "t")) and by != "voltage"
    return {
        "bus": watched.buses[terminal],
        "phases": " ".join(map(_span, _picked(spans, pick))),
        "pick": pick if pick in _SEVERAL else "max",
        "pt_ratio": control.number("ptratio"),
        "ct_bus": watched.buses[terminal],
        "ct_phases": " ".join(map(letter, measured)),
        "ct_pick": ct_pick if ct_pick in _SEVERAL else "max",
        "ct_ratio": control.number("ctratio") or 1.0,
        **{"by": by, "on": control.number("onsetting"), "off": control.number("offsetting")},
        "min_volts": control.number("vmin") if overrides else 0.0,
        "max_volts": control.number("vmax") if overrides else _NO_LIMIT_VOLTS,
        "shares": " ".join(map(repr, [0.0, *step_shares(bank)[1:].tolist()])),
        "steps_on": bank.properties["steps_on"],
        **{"delay_s": control.number("delay"), "off_delay_s": control.number("delayoff")},
        "dead_s": control.number("deadtime"),
    }


def _picked(phases: Sequence[ItemT], pick: str) -> Sequence[ItemT]:
    """Return the phase that a relay names by its number, or all if it chooses among them."""
    if pick in _SEVERAL:
        return phases
    return phases[int(pick) - 1 : int(pick)] or phases[:1]


def _span(nodes: tuple[Any, Any]) -> str:
    return "-".join(map(letter, nodes)).removesuffix("-n")
