"""Loads whose power depends on their voltage.

At u times its rated voltage, a load takes its stated power times

    z u² + i u + p u^exponent

with shares of its own for active and for reactive power. That covers ZIP and exponential models.
As in OpenDSS, it is an impedance above `max_pu`, and turns into one between `min_pu` and `low_pu`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from feederlab.core.arrays import Complexes, Floats, Ints
from feederlab.grid.wiring import Wiring

# Our table with these columns, and a row for a load by its index. `rated_kv` lies across the load.
# With `rated_at_edges` 1, its impedance takes the stated power at the band's edge in any case.
LOAD_LAW = "load_law"
_TERMS = ("z", "i", "p", "exponent")
LAW_COLUMNS = [
    *("rated_kv", "low_pu", "min_pu", "max_pu", "rated_at_edges"),
    *(f"{power}_{term}" for term in _TERMS for power in "pq"),
]
# The edges of a band that no voltage leaves.
NO_BAND = {"low_pu": 0.0, "min_pu": 1e-3, "max_pu": 1e3}
_NUDGE_PU = 1e-7


def laws_of(net: Any) -> pd.DataFrame:
    """Return the law of each load that has one: from LOAD_LAW, or from pandapower's ZIP shares."""
    if LOAD_LAW in net:
        return net[LOAD_LAW].reindex(columns=LAW_COLUMNS).astype(float).fillna(0.0)
    names = {f"const_{term}_{power}_percent": f"{power}_{term}" for term in "zi" for power in "pq"}
    shares = net.load.reindex(columns=list(names)).astype(float).fillna(0.0) / 100
    laws = shares[shares.any(axis=1)].rename(columns=names)
    laws = laws.assign(p_p=1 - laws.p_z - laws.p_i, q_p=1 - laws.q_z - laws.q_i, **NO_BAND)
    return laws.reindex(columns=LAW_COLUMNS, fill_value=0.0)


@dataclass(frozen=True)
class DependentLoads:
    """The nodes that have a law, with an entry for each conductor that one of them loads.

    Attributes:
        per_pu: Turns the conductor's voltage into a share of the load's rated one.
        band_pu: `low_pu`, `min_pu` and `max_pu`, (3, entries, 1).
        terms: z, i, p and the exponent, (4, entries, 2), for active and for reactive power.
        to_nodes: Adds up the entries by node, and `to_conductors` by conductor.
    """

    node: Ints
    conductor: Ints
    share: Floats
    per_pu: Floats
    band_pu: Floats
    rated_at_edges: Floats
    terms: Floats
    to_nodes: Any
    to_conductors: Any

    @classmethod
    def of(cls, wiring: Wiring, laws: Floats, conductor_kv: Floats) -> "DependentLoads | None":
        """Return those of a wiring whose labels count the rows of `laws` from 1, if any do."""
        spread = wiring.spread.tocoo()
        labels = np.broadcast_to(wiring.labels, spread.shape[0])[spread.row]
        if not (has_law := labels > 0).any():
            return None
        node, conductor = spread.row[has_law], spread.col[has_law]
        law = laws[labels[has_law] - 1]
        kv = conductor_kv[conductor]
        entries = np.arange(len(node))
        sums = (
            sparse.csr_matrix((np.ones(len(at)), (at, entries)), (size, len(at)))
            for at, size in zip((node, conductor), spread.shape, strict=True)
        )
        return cls(
            node,
            conductor,
            spread.data[has_law],
            kv / np.where(law[:, 0] > 0, law[:, 0], kv),
            law[:, 1:4].T[..., None],
            law[:, 4:5],
            law[:, 5:].reshape(-1, len(_TERMS), 2).transpose(1, 0, 2),
            *sums,
        )

    def factors(self, vm_pu: Floats) -> Floats:
        """Return what multiplies each entry's kW and kvar at its voltage, (..., entries, 2)."""
        u = (vm_pu * self.per_pu)[..., None]
        low, least, most = self.band_pu
        z, i, p, exponent = self.terms
        inside = np.minimum(np.maximum(u, least), most)
        factor = (z * inside + i) * inside + p * inside**exponent
        if (inside == u).all():
            return np.asarray(factor)
        edge = np.where(self.rated_at_edges, 1.0, factor)
        current = low + (edge / least - low) * (u - low) / np.maximum(least - low, 1e-9)
        choices = [edge * (u / most) ** 2, u**2, u * current]
        return np.asarray(np.select([u > most, u <= low, u < least], choices, factor))

    def extra_kva(self, kva: Complexes, vm_pu: Floats) -> Complexes:
        """Return what each entry takes beyond its part of its node's `kva`, at its voltage."""
        return self._scaled(kva, self.factors(vm_pu) - 1)

    def kva_per_pu(self, kva: Complexes, vm_pu: Floats) -> Complexes:
        """Return how each entry's power grows with its voltage."""
        return self._scaled(
            kva, (self.factors(vm_pu + _NUDGE_PU) - self.factors(vm_pu)) / _NUDGE_PU
        )

    def _scaled(self, kva: Complexes, factors: Floats) -> Complexes:
        stated = kva[..., self.node] * self.share
        return np.asarray(stated.real * factors[..., 0] + 1j * stated.imag * factors[..., 1])
