"""A network's admittance matrix, factorised once: the voltages that any currents bring about."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from feederlab.core.arrays import Bools, Complexes, Floats, Ints, as_rows
from feederlab.grid.impedance import Impedance
from feederlab.grid.lean_flow import Responses
from feederlab.grid.network import Network

# A network of up to this many conductors is worked on whole, and no dense part is larger.
_DENSE_CONDUCTORS = 300
# Up to this many loaded ones, a dense product beats the elimination, whatever the network's size.
_ALWAYS_DENSE = 150
# A sparse solve costs as much as a dense product with this many entries for each conductor: in
# the iteration, and in the one product that gives all voltages.
_DENSE_ENTRIES, _DENSE_COLUMNS = 30, 80
_MOST_ENTRIES = 2_000_000
# A matrix of this many entries stays in the cache, and always wins.
_SMALL = 50_000
# The same for a product with many rows at once.
_DENSE_ENTRIES_FOR_ROWS = 150
# The row, conductor and value of each entry of a matrix that has few.
Weights: TypeAlias = tuple[Ints, Ints, Complexes]


class Part:
    """Some conductors, which obey `v = v0 - Z i` if no current i is drawn from any other.

    Attributes:
        at: Those conductors.
        v0: Their voltages without load.
        impedance: Their Z as an elimination, if they are a whole network or a whole feeder.
    """

    at: Ints | slice
    v0: Complexes
    impedance: Impedance | None = None

    def __init__(self, at: Ints, v0: Complexes, impedance: Complexes) -> None:
        self.at, self.v0 = at, v0
        self._dense = impedance

    def times_impedance(self, values: Complexes, transpose: bool = False) -> Complexes:
        """Multiply each row of `values`, (..., conductors), by Z or by its transpose."""
        if self.impedance:
            return self.impedance.times(values, transpose)
        return values @ (self._dense if transpose else self._dense.T)

    def widened(self, part: "Part", values: Complexes) -> Complexes:
        """Return the values of one of its own parts, with zeros for all other conductors."""
        whole = np.zeros((*values.shape[:-1], len(self.v0)), dtype=complex)
        whole[..., part.at] = values
        return whole


class _SparsePart(Part):
    """A part whose impedances would not fit into a matrix."""

    def __init__(self, whole: Part, at: Ints) -> None:
        self.at, self.v0 = at, whole.v0[at]
        self._whole = whole

    def times_impedance(self, values: Complexes, transpose: bool = False) -> Complexes:
        whole = self._whole
        return whole.times_impedance(whole.widened(self, values), transpose)[..., self.at]


class FeederCircuit(Part):
    """The conductors of one feeder, on which the other feeders have no effect."""

    at: Ints

    def __init__(self, at: Ints, v0: Complexes, matrix: Any, feed: Any) -> None:
        self.at = at
        self.v0 = v0
        self.impedance = Impedance(matrix, feed)
        self._is_loaded = np.zeros(len(at), dtype=bool)
        self._part: Part = self

    def loaded_part(self, s: Complexes) -> Part:
        """Return the part on which to iterate many rows, given the consumption, (conductors,)."""
        if s[~self._is_loaded].any():
            self._is_loaded = self._is_loaded | (s != 0)
            self._part = self
            at = np.flatnonzero(self._is_loaded)
            if len(at) <= min(_DENSE_CONDUCTORS, (_DENSE_ENTRIES_FOR_ROWS * len(s)) ** 0.5):
                drops = self.times_impedance(_unit_currents(at, len(s)))
                self._part = Part(at, self.v0[at], drops[:, at].T)
        return self._part


class Circuit(Part):
    """All conductors of a network.

    Attributes:
        is_dense: Whether it is so small that no part of it is worth solving by itself.
    """

    _part: Part
    _drops: Complexes | None = None
    _responses: Responses | None

    def __init__(self, network: Network) -> None:
        self.network = network
        self.at = slice(None)
        size = network.conductors
        held = np.zeros(size, dtype=complex)
        held[network.slack] = network.no_load_v[network.slack]
        matrix, self._feed = _equations(network)
        is_stiff = network.source_impedance is None and not network.wired.has_pairs
        if is_stiff:
            # Nothing moves the slack's voltage, so its column is needed only for `v0`.
            at_slack = sparse.identity(size) - self._feed
            matrix = matrix @ self._feed + at_slack
        self._matrix = matrix.tocsr()
        self.impedance = Impedance(matrix, self._feed)
        if is_stiff:
            self._free = np.setdiff1d(np.arange(size), network.slack)
            self.v0 = held - self.times_impedance(network.admittance @ held)
        else:
            self._free = np.arange(size)
            self.v0 = self.impedance.factors.solve(held)
        self.is_dense = is_stiff and size <= _DENSE_CONDUCTORS
        self._feeders: dict[int, FeederCircuit] = {}
        self._is_loaded = np.zeros(size, dtype=bool)
        self._part = self

    def loaded_part(self, s: Complexes | Floats, also: Bools | bool = False) -> Part:
        """Return the part on which to iterate, given the consumption, (..., conductors).

        On a detailed LV feeder, most buses are joints and bends that nobody is connected to.
        """
        if self.is_dense:
            return self
        is_loaded = np.logical_or.reduce(as_rows(s) != 0) | also | self._is_loaded
        if np.count_nonzero(is_loaded) > np.count_nonzero(self._is_loaded):
            self._is_loaded = is_loaded
            self._part = self
            at = np.flatnonzero(is_loaded)
            self._drops = None
            most = np.clip(
                (_DENSE_ENTRIES * len(is_loaded)) ** 0.5, _ALWAYS_DENSE, _DENSE_CONDUCTORS
            )
            if 0 < len(at) <= min(most, _MOST_ENTRIES / len(is_loaded)):
                currents = _unit_currents(at, len(is_loaded))
                drops = np.ascontiguousarray(self.times_impedance(currents))
                self._part = Part(at, self.v0[at], drops[:, at].T)
                self._drops = drops
                self._responses = None
            elif len(at) and self.network.wired.lacks_neutral.any():
                # Rounding keeps the voltages to earth astir where nothing but leakage holds them.
                self._part = _SparsePart(self, at)
        return self._part

    @cached_property
    def feeders(self) -> Ints:
        """Numbers the parts that meet at most in a fixed voltage; -1 is such a voltage."""
        feeders = np.full(len(self.v0), -1)
        coupled = abs(self.network.admittance) + abs(self._feed)
        if wiring := self.network.wiring:
            coupled = coupled + wiring.spread.T @ wiring.spread
        feeders[self._free] = connected_components(coupled[self._free][:, self._free], False)[1]
        return feeders

    @cached_property
    def is_divided(self) -> bool:
        """Whether it pays to work on its `feeders` one by one."""
        return not self.is_dense and bool(self.feeders.max() > 0)

    def feeder(self, number: int) -> FeederCircuit:
        """Return one of its `feeders`."""
        if number not in self._feeders:
            at = np.flatnonzero(self.feeders == number)
            matrix, feed = self._matrix[at][:, at], self._feed[at][:, at]
            self._feeders[number] = FeederCircuit(at, self.v0[at], matrix, feed)
        return self._feeders[number]

    def voltages(self, currents: Complexes) -> Complexes:
        """Return all voltages, given the currents that are drawn from the last `loaded_part`."""
        is_batch = currents.size > currents.shape[-1]
        most = max(_DENSE_COLUMNS if is_batch else 0, _SMALL / len(self.v0))
        if self._drops is not None and len(self._drops) <= most:
            return self.v0 - currents @ self._drops
        return self.v0 - self.times_impedance(self.widened(self._part, currents))

    def weighted_drops(self, weights: Weights, rows: int) -> Complexes | None:
        """Return `weights @ Z` on the last `loaded_part`, (rows, conductors), if that is dense."""
        if self._drops is None:
            return None
        row, conductor, value = weights
        by_entry = np.zeros((rows, len(row)), dtype=complex)
        by_entry[row, np.arange(len(row))] = value
        return np.asarray(by_entry @ self._drops[:, conductor].T)

    def responses(self) -> Responses | None:
        """Return how all voltages and loadings follow from those currents, if they are few."""
        if self._drops is None:
            return None
        self._responses = self._responses or Responses(self.network, self.v0, self._drops)
        return self._responses


def _equations(network: Network) -> tuple[Any, Any]:
    """Return the two matrices of `matrix v = upstream voltages - feed i`, for drawn currents i."""
    size = network.conductors
    identity = sparse.identity(size, format="csr")
    at_sources = identity[network.slack]
    is_source = at_sources.T @ at_sources
    # At a source, the voltage plus the drop across its impedance is the upstream voltage.
    feed = identity - is_source
    if network.source_impedance is not None:
        feed += at_sources.T @ sparse.csr_matrix(network.source_impedance) @ at_sources
    matrix = feed @ network.admittance + is_source
    if network.wired.has_pairs:
        # A pair's equation gives its voltage, and its current is drawn from its two phases.
        differences = network.wired.differences
        is_pair = sparse.diags((differences.getnnz(axis=1) > 0).astype(float))
        matrix = matrix + is_pair - differences
        feed = feed @ (identity - is_pair + differences.T)
    return matrix, feed.tocsr()


def _unit_currents(at: Ints, conductors: int) -> Complexes:
    currents = np.zeros((len(at), conductors), dtype=complex)
    currents[np.arange(len(at)), at] = 1.0
    return currents
