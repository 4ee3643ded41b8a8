"""What the readers share that turn another format into a pandapower network."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any, Literal, NamedTuple

import networkx as nx
import pandas as pd

from feederlab.core.errors import InputError, in_file
from feederlab.core.notes import Note
from feederlab.core.words import some_of
from feederlab.grid.load_laws import LOAD_LAW
from feederlab.grid.network import READER_NOTE
from feederlab.grid.regulators import TAP_CONTROL
from feederlab.grid.relays import CAPACITOR_SWITCH, REGULATOR
from feederlab.grid.terminals import SUPPLY, TERMINAL
from feederlab.readers.grids.empty_net import empty_network
from feederlab.readers.grids.shapes import LOAD_SHAPE
from feederlab.readers.tables.sheets import MAX_MEGABYTES
from feederlab.readers.tables.text import read_bytes

# Our column of loads and generators for the phases that they are on, such as `b`, or the
# pairs of phases that they are between, such as `a-b b-c`.
ELEMENT_PHASES = "phases"
# Our table of the names that customers have, by their row in `load`. Unlike a load's own name,
# such a name does not tell what kind of load it is.
CUSTOMER_NAME = "customer_name"
# Our table of each `element` and `property` that its source would follow, and a run does not.
NOT_FOLLOWED = "not_followed"
# Our tables that release 0.2.0 did not write, and then all of them.
NEWER_TABLES = (
    CUSTOMER_NAME,
    NOT_FOLLOWED,
    TERMINAL,
    SUPPLY,
    REGULATOR,
    CAPACITOR_SWITCH,
    LOAD_LAW,
)
OWN_TABLES = (TAP_CONTROL, LOAD_SHAPE, READER_NOTE, *NEWER_TABLES)
# pandapower keeps an array as long as the highest bus number.
_MOST_DIGITS = 6
_USUAL_X_OHM_PER_KM = 0.1
_SHORTEST_KM = 1e-3
_MOST_MEGABYTES = 4 * MAX_MEGABYTES


class Reading(NamedTuple):
    """The fields of `grid` that say how its files are read."""

    allow_outside: bool = False
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    separator: str | None = None
    heading_row: int | None = None

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> "Reading":
        """Pick them from all those fields."""
        return cls(**{name: fields[name] for name in cls._fields if name in fields})


class Files:
    """Reads the files of one grid, and remembers what they held."""

    def __init__(self) -> None:
        self._digests: dict[Path, str] = {}
        self._bytes = 0

    def read(self, path: Path) -> bytes:
        """Return a file's content."""
        data = read_bytes(path, MAX_MEGABYTES)
        with in_file(path):
            self.count(len(data))
        self._digests[path] = hashlib.sha256(data).hexdigest()
        return data

    def count(self, size: int) -> None:
        """Add the bytes of a file, or of what an archive unpacks to, unless they are too many."""
        self._bytes += size
        if self._bytes > _MOST_MEGABYTES * 2**20:
            raise InputError(
                f"the grid's files come to more than {_MOST_MEGABYTES:,} MB; keep only one grid's"
            )

    def inside(self, folder: Path) -> list[Path]:
        """Return a folder's files, without the hidden ones and those that an editor locks with."""
        self._digests[folder] = _digest(folder)
        return _files_in(folder)

    def are_unchanged(self) -> bool:
        """Whether all that was read is still the same."""
        return all(_digest(path) == digest for path, digest in self._digests.items())


def _files_in(folder: Path) -> list[Path]:
    return sorted(p for p in folder.iterdir() if p.is_file() and not p.name.startswith((".", "~$")))


def _digest(path: Path) -> str:
    try:
        data = str(_files_in(path)).encode() if path.is_dir() else path.read_bytes()
    except OSError:
        return ""
    return hashlib.sha256(data).hexdigest()


def new_net(
    kv: Mapping[str, float], places: Mapping[str, tuple[float, float]], f_hz: float = 50.0
) -> tuple[Any, dict[str, int]]:
    """Return a network with a bus for each name in `kv`, and their numbers.

    A bus whose name is a number keeps it, and the others take the lowest that are free.
    """
    import pandapower as pp

    numbered = {
        name: int(name)
        for name in kv
        if name.isdecimal() and len(name) <= _MOST_DIGITS and str(int(name)) == name
    }
    taken = set(numbered.values())
    free = (number for number in count() if number not in taken)
    numbers = {name: numbered[name] if name in numbered else next(free) for name in kv}
    names = sorted(kv, key=numbers.__getitem__)
    net = empty_network(f_hz=f_hz, add_stdtypes=False)
    pp.create_buses(net, len(kv), [kv[n] for n in names], [numbers[n] for n in names], names)
    net.bus["geo"] = [
        json.dumps({"coordinates": list(places[name]), "type": "Point"}) if name in places else None
        for name in names
    ]
    return net, numbers


def fill(net: Any, table: str, rows: Sequence[Mapping[str, Any]], **common: Any) -> None:
    """Put rows into one of a network's tables. A column that it lacks is added."""
    if rows:
        given = pd.DataFrame([{"in_service": True, **common, **row} for row in rows])
        given = given.reindex(columns=list(dict.fromkeys([*net[table].columns, *given.columns])))
        for column, dtype in net[table].dtypes.items():
            if given[column].notna().all() or dtype.kind in "fO":
                given[column] = given[column].astype(dtype)
            elif dtype.kind == "b":
                given[column] = given[column].eq(True)
        net[table] = given


def fill_loads(net: Any, rows: Sequence[Mapping[str, Any]]) -> None:
    """Put rows into the table `load`, at constant power unless they say otherwise."""
    fill(net, "load", rows, scaling=1.0, **dict.fromkeys(net.load.filter(regex="^const_"), 0.0))


def estimated_km(x_ohm: float) -> float:
    """Return the length of a line whose file states none, as if it were a usual cable."""
    return max(abs(x_ohm) / _USUAL_X_OHM_PER_KM, _SHORTEST_KM)


def add_notes(net: Any, notes: Iterable[str], keeps_numbers: bool = True) -> None:
    """Keep what a reader has assumed or left out with the network, so that every run tells it."""
    numbering = (
        "Lines and transformers are numbered from 0 in the order of their files, and a bus keeps "
        "its name where that is a number."
        if keeps_numbers
        else "Buses, lines and transformers are numbered from 0."
    ) + " The result's tables have the names too."
    net[READER_NOTE] = pd.DataFrame({"text": [*notes, numbering]})


def reader_notes(net: Any) -> list[Note]:
    """Return what `add_notes` has kept.

    The table has the sentences alone, so all get one code. Stored scenarios hold the digest of the
    converted grid, which another column would change.
    """
    sentences = net[READER_NOTE].text.astype(str) if READER_NOTE in net else ()
    notes = [Note.assumed("grid-conversion", sentence) for sentence in sentences]
    if NOT_FOLLOWED in net:
        by_property = net[NOT_FOLLOWED].groupby("property", sort=False).element
        named = "; ".join(f"{name} ({some_of(list(elements))})" for name, elements in by_property)
        text = (
            f"These properties change OpenDSS's solution, and a run does not follow them: {named}."
        )
        notes.append(Note.decisive("properties-not-followed", text))
    return notes


def voltage_levels(
    links: Iterable[tuple[str, str]], known: Iterable[tuple[str, float]]
) -> dict[str, float]:
    """Spread known voltages along the lines. The first that reaches a bus holds."""
    graph = nx.Graph(list(links))
    kv: dict[str, float] = {}
    for bus, bus_kv in known:
        if bus not in kv:
            graph.add_node(bus)
            kv |= dict.fromkeys(nx.node_connected_component(graph, bus), bus_kv)
    return kv
