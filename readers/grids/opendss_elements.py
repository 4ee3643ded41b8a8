"""The elements of an OpenDSS circuit as its engine has them."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from feederlab.core.arrays import Complexes
from feederlab.grid.terminals import without_floating
from feederlab.grid.wiring import PHASES
from feederlab.readers.grids.opendss_script import Script

BRANCHES = ("line", "reactor", "capacitor")
USERS = ("load", "generator", "pvsystem", "storage")
EARTH = 0
_POWER = ("conn", "yearly", "daily")
_RELAY = ("ptratio", "ptphase", "delay")
# Those that are asked of the engine.
PROPERTIES = {
    "vsource": ("basekv", "pu", "angle", "frequency"),
    "line": ("length", "units", "linecode", "normamps"),
    "transformer": (
        *("kvs", "kvas", "taps", "%rs", "conns", "xhl", "xht", "leadlag", "%noloadloss", "%imag"),
    ),
    "reactor": ("conn",),
    "capacitor": ("conn",),
    "load": (
        *(*_POWER, "kw", "kvar", "pf", "model", "status", "kv"),
        *("vlowpu", "vminpu", "vmaxpu", "zipv", "cvrwatts", "cvrvars"),
    ),
    "generator": (*_POWER, "kw", "kvar", "model", "status", "vpu", "minkvar", "maxkvar"),
    "pvsystem": (*_POWER, "pmpp", "%pmpp", "irradiance", "kva", "pf", "%cutin", "%cutout"),
    "storage": ("conn", "kwrated", "kwhrated", "kva", "%reserve"),
    "regcontrol": (
        *(*_RELAY, "transformer", "winding", "tapwinding", "vreg", "band", "remoteptratio"),
        *("bus", "ctprim", "r", "x", "ldc_z", "maxtapchange"),
    ),
    "capcontrol": (
        *(*_RELAY, "element", "terminal", "capacitor", "type", "ctratio", "ctphase", "delayoff"),
        *("onsetting", "offsetting", "voltoverride", "vmin", "vmax", "deadtime"),
    ),
}
# What OpenDSS gives a line that states no rating.
_DEFAULT_AMPERES = 400.0
Node = tuple[str, int]


@dataclass
class Element:
    """One element.

    Attributes:
        nodes: At each terminal, the node of each conductor: 1 to 3 are the phases, and 0 is earth.
        count: Its number of phases.
        siemens: Its admittance matrix between those conductors, if it is no load or generator.
        is_rated: Whether the script states a line's rating.
    """

    kind: str
    name: str
    is_on: bool
    buses: list[str]
    nodes: list[list[int]]
    count: int
    properties: dict[str, Any]
    siemens: Complexes
    is_rated: bool = False

    @property
    def label(self) -> str:
        """Its name as the script has it."""
        return f"{self.kind}.{self.name}"

    @property
    def conductors(self) -> list[Node]:
        """The bus and the node of each row of its matrix."""
        return [(bus, n) for bus, nodes in zip(self.buses, self.nodes, strict=True) for n in nodes]

    @property
    def is_series(self) -> bool:
        """Whether it joins two buses."""
        is_star = (
            self.kind in ("reactor", "capacitor") and len(set(self.nodes[-1])) == 1 < self.count
        )
        return len(set(self.buses)) > 1 and any(map(any, self.nodes[1:])) and not is_star

    def text(self, name: str) -> str:
        """Return a property; an empty text if it has none of that name."""
        return str(self.properties.get(name) or "").lower()

    def words(self, name: str) -> list[str]:
        """Return a property that is a list."""
        return re.findall(r"[^\s,\[\]]+", self.text(name))

    def numbers(self, name: str) -> list[float]:
        """Return a property that is a list of numbers."""
        return list(map(float, self.words(name)))

    def number(self, name: str) -> float:
        """Return a property that is a number."""
        return float(self.text(name) or 0)

    def is_delta(self, terminal: int = 0) -> bool:
        """Whether a load or a winding is connected in delta."""
        return (self.words("conns") or [self.text("conn")])[terminal] == "delta"

    def coils(self, terminal: int = 0) -> list[tuple[int, int]]:
        """Return the two nodes of each phase of a winding, a load or a generator."""
        nodes = self.nodes[terminal]
        if self.is_delta(terminal):
            ring = max(self.count, 3)
            return [(nodes[at], nodes[(at + 1) % ring]) for at in range(self.count)]
        return [(node, nodes[-1]) for node in nodes[: self.count]]

    def coil_kv(self, terminal: int = 0) -> float:
        """Return the rated voltage across each of those."""
        kv = (self.numbers("kvs") or [self.number("kv")])[terminal]
        return kv if self.count == 1 or self.is_delta(terminal) else kv / 3**0.5

    def phase_matrix(self, shared: Container[Node] = ()) -> tuple[list[Node], Complexes]:
        """Return its matrix between its phases and any `shared` star point. Others float."""
        conductors = self.conductors
        nodes = [node for node in dict.fromkeys(conductors) if node[1] != EARTH]
        joins = np.array([[conductor == node for node in nodes] for conductor in conductors])
        matrix = joins.T @ self.siemens @ joins
        kept = [node for node in nodes if node[1] <= len(PHASES) or node in shared]
        return kept, without_floating(matrix, np.array([node in kept for node in nodes]))


def letter(node: int) -> str:
    """Return a node's phase, or `n` for the earth and for a star point."""
    return PHASES[node - 1] if 0 < node <= len(PHASES) else "n"


def elements_of(described: list[dict[str, Any]], script: Script) -> Iterator[Element]:
    """Yield the elements that the engine has described."""
    for fields in described:
        size = int(np.size(fields["nodes"])) if fields["siemens"] else 0
        siemens = np.array(fields.pop("siemens"), dtype=float).view(complex)
        element = Element(**fields, siemens=siemens.reshape(size, size).T)
        element.is_on &= not script.opened.get(element.label)
        if element.kind == "line":
            code = f"linecode.{element.text('linecode')}"
            is_stated = not script.rated.isdisjoint((element.label, code))
            element.is_rated = is_stated or element.number("normamps") != _DEFAULT_AMPERES
        yield element
