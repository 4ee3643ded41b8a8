"""A network's admittance matrix, factorised once: the voltages that any currents bring about."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from feederlab.core.arrays import Bools, Complexes, Floats, Ints
from feederlab.grid.lean_flow import Responses
from feederlab.grid.network import Network

# Up to this many conductors a dense product beats a sparse solve.
_DENSE_CONDUCTORS = 300
# A sparse solve costs as much as a dense product with this many entries for each conductor: in
# the iteration, and in the one product that gives all voltages.
_DENSE_ENTRIES, _DENSE_COLUMNS = 30, 80
_MOST_ENTRIES = 2_000_000


class Part:
    """Some conductors, which obey `v = v0 - Z i` if no current i is drawn from any other.

    Attributes:
        at: Those conductors.
        v0: Their voltages without load.
    """

    at: Ints | slice
    v0: Complexes

    def __init__(self, at: Ints, v0: Complexes, impedance: Complexes) -> None:
        self.at, self.v0 = at, v0
        self._dense: Complexes | None = impedance

    def times_impedance(self, values: Complexes, transpose: bool = False) -> Complexes:
        """Multiply each row of `values`, (..., conductors), by Z or by its transpose."""
        assert self._dense is not None
        return values @ (self._dense if transpose else self._dense.T)


class Circuit(Part):
    """All conductors of a network."""

    _factors: Any
    _feed: Any
    _part: Part
    _drops: Complexes
    _responses: Responses | None

    def __init__(self, network: Network) -> None:
        self.network, self.at, size = network, slice(None), network.conductors
        held = np.zeros(size, dtype=complex)
        held[network.slack] = network.no_load_v[network.slack]
        self._dense, self._feed, self._factors = None, None, None
        if network.source_impedance is None:
            self._free = np.setdiff1d(np.arange(size), network.slack)
            matrix = network.admittance[self._free][:, self._free]
        else:
            # At a source, the voltage plus the drop across its impedance is the upstream voltage.
            self._free, is_source = np.arange(size), (held != 0).astype(float)
            places = sparse.identity(size, format="csr")[network.slack]
            inner = places.T @ sparse.csr_matrix(network.source_impedance) @ places
            self._feed = (sparse.diags(1 - is_source) + inner).tocsr()
            matrix = self._feed @ network.admittance + sparse.diags(is_source)
        if size > _DENSE_CONDUCTORS or self._feed is not None:
            self._factors = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=1)
        else:
            # Zero rows and columns at the slack spare the indexing in every iteration.
            self._dense = np.zeros((size, size), dtype=complex)
            self._dense[np.ix_(self._free, self._free)] = np.linalg.inv(matrix.toarray())
        if self._feed is None:
            self.v0 = held - self.times_impedance(network.admittance @ held)
        else:
            self.v0 = self._factors.solve(held)
        self.is_dense = self._dense is not None
        self._is_loaded, self._part = np.zeros(size, dtype=bool), self

    def times_impedance(self, values: Complexes, transpose: bool = False) -> Complexes:
        if self._dense is not None:
            return values @ (self._dense if transpose else self._dense.T)
        if self._feed is not None:
            if transpose:
                return np.asarray((self._feed.T @ self._factors.solve(values.T, trans="T")).T)
            return np.asarray(self._factors.solve(self._feed @ values.T).T)
        product = np.zeros_like(values)
        solved = self._factors.solve(values[..., self._free].T, trans="T" if transpose else "N")
        product[..., self._free] = solved.T
        return product

    def loaded_part(self, s: Complexes | Floats, also: Bools | bool = False) -> Part:
        """Return the part on which to iterate, given the consumption, (..., conductors).

        On a detailed LV feeder, most buses are joints and bends that nobody is connected to.
        """
        if self._dense is not None:
            return self
        is_loaded = np.atleast_2d(s).any(axis=0) | also | self._is_loaded
        if (is_loaded != self._is_loaded).any():
            self._is_loaded, self._part, at = is_loaded, self, np.flatnonzero(is_loaded)
            most = min(_DENSE_CONDUCTORS, (_DENSE_ENTRIES * len(is_loaded)) ** 0.5)
            if 0 < len(at) <= min(most, _MOST_ENTRIES / len(is_loaded)):
                currents = np.zeros((len(at), len(is_loaded)), dtype=complex)
                currents[np.arange(len(at)), at] = 1.0
                drops = np.ascontiguousarray(self.times_impedance(currents))
                self._part = Part(at, self.v0[at], drops[:, at].T)
                self._drops, self._responses = drops, None
        return self._part

    @cached_property
    def feeders(self) -> Ints:
        """Numbers the parts that meet at most in a fixed voltage; -1 is such a voltage."""
        feeders, coupled = np.full(len(self.v0), -1), abs(self.network.admittance)
        coupled = coupled if self._feed is None else coupled + abs(self._feed)
        feeders[self._free] = connected_components(coupled[self._free][:, self._free], False)[1]
        return feeders

    def voltages(self, currents: Complexes) -> Complexes:
        """Return all voltages, given the currents that are drawn from the last `loaded_part`."""
        if len(self._drops) <= _DENSE_COLUMNS:
            return self.v0 - currents @ self._drops
        return self.v0 - self.times_impedance(self.widened(self._part, currents))

    def responses(self) -> Responses:
        """Return how all voltages and loadings follow from those currents."""
        self._responses = self._responses or Responses(self.network, self.v0, self._drops)
        return self._responses

    def widened(self, part: Part, values: Complexes) -> Complexes:
        """Return a part's values with zeros for all other conductors."""
        whole = np.zeros((*values.shape[:-1], len(self.v0)), dtype=complex)
        whole[..., part.at] = values
        return whole
