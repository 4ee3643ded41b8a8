"""How power that is drawn at a node falls on the conductors of its bus."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from feederlab.core.arrays import Bools, Floats, Ints

PHASES = ("a", "b", "c")
# The voltages of phases a, b and c in a balanced system.
ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))


@dataclass(frozen=True)
class Wiring:
    """The nodes at which markets and devices act, and the conductors that have a voltage.

    A *junction* is a bus, or several that closed switches join. The first nodes are the junctions,
    and their power falls equally on the phases that they have. A further node stands for those at a
    junction who are connected otherwise: to phase b alone, say, or through a controlled inverter.

    Attributes:
        conductors: Those of each junction, (junctions, 3), with -1 for a phase that it lacks. A
            balanced grid has one column. A junction's first conductor has the junction's number.
        junction: The junction of each node.
        shares: The share of each node's power on each phase, (nodes, phases).
    """

    conductors: Ints
    junction: Ints
    shares: Floats

    @classmethod
    def of(cls, has_phase: Bools) -> "Wiring":
        """Return the wiring with a node for each junction, given the phases that each one has."""
        junctions = np.arange(len(has_phase))
        conductors = np.full(has_phase.shape, -1)
        conductors[junctions, has_phase.argmax(axis=1)] = junctions
        others = has_phase & (conductors < 0)
        conductors[others] = len(junctions) + np.arange(others.sum())
        return cls(conductors, junctions, has_phase / has_phase.sum(axis=1, keepdims=True))

    @cached_property
    def places(self) -> Ints:
        """The junction and the phase of each conductor, (2, conductors)."""
        found = np.array((self.conductors >= 0).nonzero())
        return found[:, self.conductors[tuple(found)].argsort()]

    @cached_property
    def spread(self) -> Any:
        """The share of each node's power on each conductor, (nodes, conductors)."""
        node, phase = self.shares.nonzero()
        entries = self.shares[node, phase], (node, self.conductors[self.junction[node], phase])
        return sparse.csr_matrix(entries, (len(self.junction), self.places.shape[1]))

    @property
    def is_even(self) -> bool:
        """Whether every node loads all phases alike."""
        return bool(np.allclose(self.shares, 1 / self.shares.shape[1]))

    def with_nodes(
        self, junction: Ints, shares: Floats, apart: bool = False
    ) -> tuple["Wiring", Ints]:
        """Return a wiring that has a node for each of some connections, and those nodes.

        Equal connections share a node. With `apart`, that is none of the present nodes.
        """
        known = len(self.junction)
        junctions = np.concatenate([self.junction, junction])
        every = np.concatenate([self.shares, shares])
        is_apart = apart & (np.arange(len(junctions)) >= known)
        keys = np.column_stack([junctions, every.round(9), is_apart])
        _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        kept = np.union1d(np.arange(known), first)
        wiring = replace(self, junction=junctions[kept], shares=every[kept])
        return wiring, kept.searchsorted(first[group.ravel()[known:]])

    def names(self, nodes: Ints) -> list[str]:
        """Return the phases that some nodes load, such as `b` or `abc`."""
        codes = (self.shares[nodes] > 0) @ (1, 2, 4)
        words = ["".join(p for at, p in enumerate(PHASES) if code >> at & 1) for code in range(8)]
        return [words[code] for code in codes.tolist()]


def phase_mask(names: str) -> Bools:
    """Mark the phases in a text such as `ac`."""
    return np.array([phase in names.lower() for phase in PHASES])
