"""A network's lines and transformers: their ends, currents, ratings and names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from feederlab.core.arrays import Bools, Complexes, Floats, Ints, sparse_product
from feederlab.grid.wiring import PHASES, in_words

# The pandapower tables whose branches can have a rating.
RATED = ("line", "trafo", "trafo3w", "impedance", "switch")


@dataclass(frozen=True)
class Branches:
    """Lines and transformers. Arrays of shape (2, branches) hold the from end, then the to end.

    Attributes:
        kinds: The pandapower table of each branch.
        ids: Its index in that table.
        nodes: The conductor at each end.
        admittance: Currents into the ends from node voltages, (2 * branches, nodes), in pu,
            as a CSR matrix.
        rated_pu: The current at each end that is 100% loading; infinite where none is stated.
        own_limit_percent: The loading that the grid's source allows each; NaN where it is silent.
        switch_limit_percent: The loading at which a switch at one end reaches its rating.
        phases: On three phases, where a branch has a row for each of its conductors: that phase,
            or on a split-phase service the one that feeds it.
        conductor_names: What those conductors are called, if not all are called by their phase.
        firsts: There too, the first row of each branch.
        aliases: What the grid's source calls them, by `name`, if it does not number them.
    """

    kinds: tuple[str, ...]
    ids: Ints
    nodes: Ints
    admittance: Any
    rated_pu: Floats
    own_limit_percent: Floats | float = np.nan
    switch_limit_percent: Floats | float = np.inf
    phases: Ints | None = None
    firsts: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    aliases: Mapping[str, str] = field(default_factory=dict)
    conductor_names: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.kinds)

    def name(self, branch: int) -> str:
        """Return a branch's name in messages and tables, such as `trafo 0`."""
        return f"{self.kinds[branch]} {self.ids[branch]}"

    def label(self, branch: int) -> str:
        """Return its name with its alias and its phase, if it has any."""
        name = self.name(branch)
        alias = self.aliases.get(self.name(branch))
        name = f"{name} ({alias})" if alias else name
        if self.phases is None:
            return name
        names = self.conductor_names
        return f"{name} {in_words(names[branch] if names else PHASES[self.phases[branch]])}"

    def currents(self, v: Complexes) -> Complexes:
        """Return the currents into both ends, (..., 2, branches), at some voltages."""
        return sparse_product(self.admittance, v).reshape(*v.shape[:-1], 2, len(self.kinds))

    def islands(self, is_link: Bools, conductors: int) -> Ints:
        """Return for each conductor a number that it shares with those that some branches join."""
        ends = self.nodes[:, is_link]
        links = sparse.coo_matrix((np.ones(ends.shape[1]), tuple(ends)), (conductors,) * 2)
        return np.asarray(connected_components(links, directed=False)[1])

    def unrated(self) -> list[str]:
        """Return the names of the lines, transformers and impedances that have no rating."""
        rows = np.flatnonzero(np.isinf(self.rated_pu).all(axis=0)).tolist()
        named = (self.name(row) for row in rows if self.kinds[row] in RATED[:-1])
        return list(dict.fromkeys(named))

    def limits_percent(self, usual: float) -> Floats:
        """Return the highest loading of each, where the scenario's limit for all is `usual`.

        A branch's own limit holds unless the scenario sets a lower one than that.
        """
        stated = np.broadcast_to(self.own_limit_percent, len(self))
        limits = (
            np.where(np.isnan(stated), usual, stated) if usual == 100 else np.fmin(stated, usual)
        )
        return np.asarray(np.minimum(limits, self.switch_limit_percent))


def summed_at(ends: Ints, currents: Any, conductors: int) -> Any:
    """Add up the rows of a branch admittance matrix by the conductor at each end."""
    entries = np.ones(len(ends)), (ends, np.arange(len(ends)))
    return sparse.csr_matrix(entries, (conductors, len(ends))) @ currents
