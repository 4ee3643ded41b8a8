"""How power that is drawn at a node falls on the conductors of its bus.

A load between two phases is drawn from a *pair*: a conductor in name only, whose voltage is the
difference of two real ones, and whose current leaves by one of them and returns by the other. So
the power flow, the limits and their slopes treat it as they treat a load from phase to neutral.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from feederlab.core.arrays import Bools, Floats, Ints

PHASES = ("a", "b", "c")
PAIRS = ("a-b", "b-c", "c-a")
# The ways in which power can be drawn at a bus.
CONNECTIONS = (*PHASES, *PAIRS)
# A 120/240 V service has two legs in the places of phases a and b.
_ON_LEGS = ("s1", "s2", "", "s1-s2", "", "")
CONDUCTOR_NAMES = (*CONNECTIONS, *filter(None, _ON_LEGS))
# The voltages of phases a, b and c in a balanced system.
ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))
# The label of the nodes that have nothing but controlled inverters.
INVERTERS = -1
# The phases of each connection, (connections, phases).
_PHASES_OF = np.array([[phase in name for phase in PHASES] for name in CONNECTIONS])


@dataclass(frozen=True)
class Wiring:
    """The nodes at which markets and devices act, and the conductors that have a voltage.

    A *junction* is a bus, or several that closed switches join. The first nodes are the junctions,
    and their power falls equally on the phases that they have, or on their pairs where there is no
    neutral or a split-phase service. A further node stands for those at a junction who are
    connected otherwise: to phase b alone, say, or through a controlled inverter.

    Attributes:
        conductors: Those of each junction, (junctions, connections), with -1 for one that it lacks.
            There is one column if the grid is balanced, three for the phases, or six with pairs.
            A junction's first conductor has the junction's number.
        junction: The junction of each node.
        shares: The share of each node's power on each connection, (nodes, connections).
        labels: Keeps nodes apart that are connected alike: INVERTERS, or a law of voltage from 1.
        primary: For a split-phase junction, marks the phases that feed it, (junctions, 3).
    """

    conductors: Ints
    junction: Ints
    shares: Floats
    labels: Ints | int = 0
    primary: Bools | None = None

    @classmethod
    def of(cls, has_phase: Bools) -> "Wiring":
        """Return the wiring with a node for each junction, given the phases that each one has."""
        junctions = np.arange(len(has_phase))
        conductors = np.full(has_phase.shape, -1)
        conductors[junctions, has_phase.argmax(axis=1)] = junctions
        others = has_phase & (conductors < 0)
        conductors[others] = len(junctions) + np.arange(others.sum())
        return cls(conductors, junctions, has_phase / has_phase.sum(axis=1, keepdims=True))

    def with_pairs(self, is_wanted: Bools, lacks_neutral: Bools, primary: Bools) -> "Wiring":
        """Return a wiring of junctions with pairs: where wanted, and where all must use them."""
        has_phase = self.conductors >= 0
        uses_pairs = lacks_neutral | primary.any(axis=1)
        has_pair = has_phase & np.roll(has_phase, -1, axis=1) & (is_wanted | uses_pairs)[:, None]
        if not has_pair.any():
            return self
        pairs = np.full(has_pair.shape, -1)
        pairs[has_pair] = has_phase.sum() + np.arange(has_pair.sum())
        uses_pairs = (uses_pairs & has_pair.any(axis=1))[:, None]
        is_used = np.hstack([has_phase & ~uses_pairs, has_pair & uses_pairs])
        shares = is_used / is_used.sum(axis=1, keepdims=True)
        return Wiring(np.hstack([self.conductors, pairs]), self.junction, shares, primary=primary)

    @property
    def has_pairs(self) -> bool:
        """Whether anything can be connected between two phases."""
        return bool(self.conductors.shape[1] == len(CONNECTIONS))

    @cached_property
    def places(self) -> Ints:
        """The junction and the connection of each conductor, (2, conductors)."""
        found = np.array((self.conductors >= 0).nonzero())
        return found[:, self.conductors[tuple(found)].argsort()]

    @cached_property
    def is_split(self) -> Bools:
        """Marks the junctions of split-phase services."""
        if self.primary is None:
            return np.zeros(len(self.conductors), dtype=bool)
        return np.asarray(self.primary.any(axis=1))

    @cached_property
    def lacks_neutral(self) -> Bools:
        """Marks the junctions at which only the voltages between phases mean anything."""
        uses_pairs = self.shares[: len(self.conductors), len(PHASES) :].any(axis=1)
        return np.asarray(uses_pairs & ~self.is_split)

    @cached_property
    def is_rated(self) -> Bools:
        """Marks the conductors whose voltage counts: the phases, or pairs without a neutral."""
        junction, connection = self.places
        return np.asarray((connection >= len(PHASES)) == self.lacks_neutral[junction])

    @cached_property
    def size_pu(self) -> Floats:
        """Each conductor's nominal voltage, against that from phase to neutral."""
        junction, connection = self.places
        across = np.where(self.is_split[junction], 2.0, 3**0.5)
        return np.where(connection >= len(PHASES), across, 1.0)

    @cached_property
    def differences(self) -> Any:
        """Gives the pairs' voltages from those of the phases, (conductors, conductors)."""
        pairs = np.flatnonzero(self.places[1] >= len(PHASES))
        junction, connection = self.places[:, pairs]
        ends = [self.conductors[junction, (connection + end) % len(PHASES)] for end in (0, 1)]
        factors = np.outer([1, -1], 1 / self.size_pu[pairs]).ravel()
        entries = factors, (np.tile(pairs, 2), np.concatenate(ends))
        return sparse.csr_matrix(entries, (self.places.shape[1],) * 2)

    @cached_property
    def feeding_phases(self) -> Bools:
        """Marks the phases of the feeder that each conductor loads, (conductors, 3)."""
        junction, connection = self.places
        if self.primary is None:
            return np.asarray(_PHASES_OF[connection])
        is_leg = self.is_split[junction, None]
        return np.asarray(np.where(is_leg, self.primary[junction], _PHASES_OF[connection]))

    @cached_property
    def leading_phase(self) -> Ints:
        """The first of those, such as c for the pair c-a."""
        feeding = self.feeding_phases
        return np.asarray((feeding & ~np.roll(feeding, 1, axis=1)).argmax(axis=1))

    @cached_property
    def spread(self) -> Any:
        """The share of each node's power on each conductor, (nodes, conductors)."""
        node, phase = self.shares.nonzero()
        entries = self.shares[node, phase], (node, self.conductors[self.junction[node], phase])
        return sparse.csr_matrix(entries, (len(self.junction), self.places.shape[1]))

    @cached_property
    def onto_conductors(self) -> Any:
        """The transpose of `spread`."""
        return self.spread.T.tocsr()

    @property
    def is_even(self) -> bool:
        """Whether every node loads all phases alike."""
        columns = self.shares.shape[1]
        if not self.has_pairs:
            return bool(np.allclose(self.shares, 1 / columns))
        return bool(np.allclose(self.shares[:, :3] + self.shares[:, 3:], 1 / 3))

    def with_nodes(
        self, junction: Ints, shares: Floats, label: Ints | int = 0
    ) -> tuple["Wiring", Ints]:
        """Return a wiring that has a node for each of some connections, and those nodes.

        Equal connections with the same `label` share a node. `shares` may leave out the pairs.
        """
        known = len(self.junction)
        width = self.shares.shape[1]
        shares = np.pad(shares[:, :width], ((0, 0), (0, max(width - shares.shape[1], 0))))
        junctions = np.concatenate([self.junction, junction])
        every = np.concatenate([self.shares, shares])
        labels = np.append(
            np.broadcast_to(self.labels, known), np.broadcast_to(label, len(junction))
        )
        keys = np.column_stack([junctions, every.round(9), labels])
        _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        kept = np.union1d(np.arange(known), first)
        wiring = replace(self, junction=junctions[kept], shares=every[kept], labels=labels[kept])
        return wiring, kept.searchsorted(first[group.ravel()[known:]])

    def conductor_name(self, conductor: int) -> str:
        """Return one of CONDUCTOR_NAMES."""
        junction, connection = self.places[:, conductor].tolist()
        return (_ON_LEGS if self.is_split[junction] else CONNECTIONS)[connection]

    def names(self, nodes: Ints) -> list[str]:
        """Return what some nodes are connected to, such as `b`, `abc`, `a-b` or `s1-s2`."""
        marks = np.column_stack([self.is_split[self.junction[nodes]], self.shares[nodes] > 0])
        codes = marks @ (1 << np.arange(marks.shape[1]))
        words = {}
        for code in np.unique(codes).tolist():
            names = _ON_LEGS if code & 1 else CONNECTIONS
            used = [name for at, name in enumerate(names, start=1) if code >> at & 1]
            words[code] = "".join(used) if set(used) <= set(PHASES) else " ".join(used)
        return [words[code] for code in codes.tolist()]


def phase_mask(names: str) -> Bools:
    """Mark the phases in a text such as `ac`."""
    return np.array([phase in names.lower() for phase in PHASES])


def in_words(name: str) -> str:
    """Return a conductor's name as a message has it, such as `phase b` or `legs s1-s2`."""
    noun = "phase" if name in CONNECTIONS else "leg"
    return f"{noun}s {name}" if "-" in name else f"{noun} {name}"
