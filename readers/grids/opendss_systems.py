"""How the buses of an OpenDSS circuit are supplied: their phases, earthing and nominal voltages."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

import networkx as nx
import numpy as np

from feederlab.grid.wiring import PHASES
from feederlab.readers.grids.converted import voltage_levels
from feederlab.readers.grids.opendss_elements import BRANCHES, EARTH, USERS, Element, Node, letter

# A stated voltage base counts for the buses whose rated voltage is within this factor of it. On a
# split-phase service, 0.24 kV is near 0.208, but is the voltage across both legs.
_NEAR_BASE, _NEAR_LEG = 1.2, 1.05
# A winding is earthed if a voltage on all its ends draws this share of its short-circuit current.
_EARTHED = 1e-4
# How the engine writes NaN, and the properties that it divides by.
_NO_NUMBER, _POSITIVE = "----", ("kv", "kvs", "kvas", "basekv", "ptratio", "taps")
_GROUND: Node = ("", EARTH)
_NEUTRAL = (
    "a neutral as a conductor of its own; fold it into the phases with Kron=yes or Reduce=yes, "
    "and connect to node 0"
)


class Systems:
    """Numbers the elements' nodes by their phases, and finds what each bus is part of.

    Attributes:
        phase_of: The phase of each node that the script names. A service line from node 2 of the
            main to node 1 of a house is on phase b all the same.
        primary: For each bus of a split-phase service, the phases that feed it.
        without_neutral: The buses of unearthed systems, and of deltas with a centre tap.
        floating: The former alone.
        shared_stars: The star points of banks of single-phase transformers that are not earthed.
    """

    def __init__(self, elements: list[Element]) -> None:
        _fold_in_earthing(elements)
        self._elements = [element for element in elements if element.buses]
        self._trafos = [element for element in elements if element.kind == "transformer"]
        self._links = [e for e in elements if e.kind in BRANCHES and e.is_series]
        legs = dict(_centre_taps(self._trafos))
        self.phase_of = self._traced(legs)
        for element in self._elements:
            for bus, nodes in zip(element.buses, element.nodes, strict=True):
                nodes[:] = [self.phase_of.get((bus, node), node) for node in nodes]
        wires = [(bus, n) for e in (*self._trafos, *self._links) for bus, n in e.conductors]
        sources = [n for e in elements if e.kind == "vsource" for n in e.conductors]
        self._wired = {node for node in (*wires, *sources) if node[1] != EARTH}
        self._users_of = Counter(node for e in self._elements for node in set(e.conductors))
        of_trafos = Counter(node for trafo in self._trafos for node in set(trafo.conductors))
        self.shared_stars = {
            node
            for node, count in of_trafos.items()
            if node[1] > len(PHASES) and 1 < count == self._users_of[node]
        }
        self.floating = self._floating()
        self.without_neutral = set(self.floating)
        self.primary: dict[str, str] = {}
        graph = nx.Graph([tuple(link.buses) for link in self._links if link.is_on])
        graph.add_nodes_from(legs)
        for bus, trafos in legs.items():
            buses = nx.node_connected_component(graph, bus)
            if any((other, len(PHASES)) in self._wired for other in buses):
                self.without_neutral |= buses
            else:
                fed = {letter(n) for trafo in trafos for at, n in trafo.conductors if at != bus}
                self.primary |= dict.fromkeys(buses, "".join(sorted(fed - {"n"})))

    def obstacle(self, element: Element) -> str | None:
        """Say what it is about an element that cannot be represented, if anything."""
        if any(_NO_NUMBER in str(value) for value in element.properties.values()):
            return "a value that is no number"
        if zero := [name for name in _POSITIVE if 0 in element.numbers(name)]:
            return f"{zero[0]} of zero"
        if not element.buses:
            return None
        beyond = {node for node in element.conductors if node[1] > len(PHASES)} - self.shared_stars
        has_star_point = element.kind not in ("line", "vsource") and (
            element.kind not in USERS or element.count > 1
        )
        if beyond and not (has_star_point and all(self._users_of[node] == 1 for node in beyond)):
            return _NEUTRAL
        if not np.isfinite(element.siemens).all():
            return "an impedance of zero, or one that is no number"
        if element.kind == "vsource":
            is_usual = sorted(element.nodes[0]) == [1, 2, 3] and not any(element.nodes[1])
            return None if is_usual else "a source that lacks a phase, or is in series"
        if element.kind in USERS:
            bus = element.buses[0]
            if any(one == other for one, other in element.coils()):
                return "a load or generator with both ends on one node"
            is_wired = [(bus, node) in self._wired for node in element.nodes[0] if 0 < node <= 3]
            is_fed = any((bus, node) in self._wired for node in (1, 2, 3))
            return (
                "what is on a node that no line reaches" if is_fed and not all(is_wired) else None
            )
        if element.kind == "line" and not element.is_series:
            return "a line to earth, or from a bus to itself"
        return None

    def phases_at(self, bus: str) -> list[int]:
        """Return the nodes of a bus that a line or a transformer reaches."""
        return [node for node in (1, 2, 3) if (bus, node) in self._wired]

    def voltages(self, elements: Sequence[Element], bases_kv: Sequence[float]) -> dict[str, float]:
        """Return each bus's nominal voltage between phases, in the order of their definition."""
        rated = [(e.buses[0], e.number("basekv")) for e in elements if e.kind == "vsource"]
        windings = [(trafo, at) for trafo in self._trafos for at in range(len(trafo.buses))]
        # A delta with a centre tap goes by the voltage between its phases.
        windings.sort(key=lambda winding: _is_to_earth(*winding))
        rated += [(trafo.buses[at], line_kv(trafo, at)) for trafo, at in windings]
        kv = voltage_levels([(link.buses[0], link.buses[1]) for link in self._links], rated)
        bases = np.array(bases_kv or [np.inf])
        of_legs = {kv[bus] for bus in (*self.primary, *(self.without_neutral - self.floating))}
        levels = {}
        for level in set(kv.values()):
            off = np.abs(np.log(bases / level))
            is_near = off.min() < np.log(_NEAR_LEG if level in of_legs else _NEAR_BASE)
            levels[level] = float(bases[off.argmin()]) if is_near else level
        names = dict.fromkeys(bus for element in elements for bus in element.buses)
        # A bus that no source reaches is left out, whatever its voltage.
        return {name: levels[kv[name]] if name in kv else min(levels) for name in names}

    def _traced(self, legs: dict[str, list[Element]]) -> dict[Node, int]:
        """Follow the source's phases. Beyond a winding that makes new ones, follow those."""
        sources = [element for element in self._elements if element.kind == "vsource"]
        seeds = [{node: at + 1 for e in sources for at, node in enumerate(e.conductors[:3])}]
        for bus in legs:
            at_bus = {node for e in self._trafos for node in e.conductors if node[0] == bus}
            ends = sorted(node for node in at_bus if node[1])
            seeds.append({node: at + 1 for at, node in enumerate(ends)} if len(ends) == 2 else {})
        seeds += [{node: node[1] for node in e.conductors if node[1] <= 3} for e in self._trafos]
        graph = nx.Graph()
        phase_of: dict[Node, int] = {}
        for is_on in (True, False):
            for element in (e for e in (*self._links, *self._trafos) if e.is_on == is_on):
                graph.add_edges_from(_same_phases(element, legs))
            _spread(graph, phase_of, list(phase_of))
            for seed in seeds:
                new = {node: at for node, at in seed.items() if node[1] and node not in phase_of}
                phase_of |= new
                _spread(graph, phase_of, list(new))
        # If two nodes of a bus would get one phase, the script's own numbers hold.
        is_clear = len({(bus, at) for (bus, _), at in phase_of.items()}) == len(phase_of)
        return phase_of if is_clear else {}

    def _floating(self) -> set[str]:
        graph = nx.Graph()
        for element in (e for e in self._elements if e.is_on):
            if element.kind == "vsource":
                graph.add_edges_from((node, _GROUND) for node in element.conductors)
            elif element.kind == "transformer":
                graph.add_edges_from(_winding_links(element))
            elif element.kind in BRANCHES and element.is_series:
                half = len(element.nodes[0])
                ends = zip(element.conductors[:half], element.conductors[half:], strict=True)
                graph.add_edges_from((near, far) for near, far in ends if near[1] and far[1])
        earthed = nx.node_connected_component(graph, _GROUND) if _GROUND in graph else set()
        return {bus for bus, _ in graph} - {bus for bus, _ in earthed}


def line_kv(trafo: Element, winding: int) -> float:
    """Return the voltage between the phases of the system that a winding is rated for."""
    kv = trafo.numbers("kvs")[winding]
    return kv * 3**0.5 if _is_to_earth(trafo, winding) else kv


def _is_to_earth(trafo: Element, winding: int) -> bool:
    """Whether a winding's stated voltage is that from a phase to the earth or a star point."""
    is_across_coil = trafo.count == 1 or trafo.is_delta(winding)
    return is_across_coil and any(
        min(coil) == EARTH or max(coil) > len(PHASES) for coil in trafo.coils(winding)
    )


def _fold_in_earthing(elements: list[Element]) -> None:
    """Make the impedance that earths a transformer's star point a part of that transformer."""
    star_points = {
        node: (trafo, row)
        for trafo in elements
        if trafo.kind == "transformer"
        for row, node in enumerate(trafo.conductors)
        if node[1] > len(PHASES)
    }
    for element in [e for e in elements if e.kind in BRANCHES and e.count == 1 and e.is_on]:
        live = [node for node in element.conductors if node[1]]
        if len(live) == 1 and live[0] in star_points:
            trafo, row = star_points[live[0]]
            trafo.siemens[row, row] += element.siemens[0, 0]
            elements[:] = [other for other in elements if other is not element]


def _centre_taps(trafos: Iterable[Element]) -> Iterator[tuple[str, list[Element]]]:
    """Yield each bus with one coil that ends at the earth and one that begins there."""
    coils = defaultdict(list)
    for trafo in (trafo for trafo in trafos if trafo.count == 1 and trafo.is_on):
        for bus, (start, end) in zip(trafo.buses, trafo.nodes, strict=True):
            if (start == EARTH) != (end == EARTH):
                coils[bus].append((start == EARTH, trafo))
    for bus, found in coils.items():
        if len({begins_at_earth for begins_at_earth, _ in found}) == 2:
            yield bus, [trafo for _, trafo in found]


def _same_phases(element: Element, legs: Iterable[str]) -> Iterator[tuple[Node, Node]]:
    """Yield the nodes at an element's terminals that are on the same phase."""
    first = element.nodes[0]
    for bus, nodes in zip(element.buses[1:], element.nodes[1:], strict=True):
        count = len(nodes)
        if element.kind == "transformer":
            is_between = element.count == 1 and not _is_to_earth(element, element.buses.index(bus))
            if bus in legs or element.buses[0] in legs or (is_between and _is_to_earth(element, 0)):
                continue
            count = element.count + is_between
        ends = zip(first[:count], nodes[:count], strict=True)
        yield from (((element.buses[0], one), (bus, other)) for one, other in ends if one and other)


def _spread(graph: nx.Graph, phase_of: dict[Node, int], starts: list[Node]) -> None:
    """Give the nodes that some reach the phase of their nearest neighbour."""
    waiting = [node for node in starts if node in graph]
    for node in waiting:
        for near in graph[node]:
            if near not in phase_of:
                phase_of[near] = phase_of[node]
                waiting.append(near)


def _winding_links(trafo: Element) -> Iterator[tuple[Node, Node]]:
    """Yield the nodes that a transformer's coils join, with one node for the earth."""
    size = len(trafo.nodes[0])
    for winding, bus in enumerate(trafo.buses):
        for coil in trafo.coils(winding):
            one, other = ((bus, node) if node else _GROUND for node in coil)
            yield one, other
        terminals = slice(winding * size, (winding + 1) * size)
        block = trafo.siemens[terminals, terminals]
        if abs(block.sum()) > _EARTHED * np.abs(block).max():
            yield (bus, trafo.nodes[winding][-1]), _GROUND
