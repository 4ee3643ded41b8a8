"""A batch of power flows on a detailed feeder, kept as the few currents that its customers draw.

Every voltage and current is linear in those. Most are also the same as a neighbour's, as along a
stretch of cable without customers, so each distinct one is worked out once, and only if wanted.
"""

from functools import cached_property

import numpy as np

from feederlab.core.arrays import Complexes, Floats, Ints
from feederlab.grid.flow import Flow
from feederlab.grid.network import Network

# Two voltages, or two currents, count as the same if their factors agree to so many decimals.
_VOLTAGE_DECIMALS, _CURRENT_DECIMALS = 11, 8
# So many cases stay in the CPU's cache together.
_BLOCK_CASES = 64


class Responses:
    """How all voltages and loadings follow from the currents drawn at the loaded conductors.

    Attributes:
        voltages: The voltages without load, and then the change for each such current.
    """

    def __init__(self, network: Network, v0: Complexes, drops: Complexes) -> None:
        branches = network.branches
        self.voltages = np.vstack([v0, -drops])
        self._voltages, self._of_conductor = _distinct(self.voltages, _VOLTAGE_DECIMALS)
        # What flows in at one end of a line flows out at the other.
        signs = np.repeat([1, -1], len(branches))
        currents = (branches.admittance @ self.voltages.T).T * signs
        is_rated = np.isfinite(branches.rated_pu).ravel()
        self._currents, of_end = _distinct(currents * is_rated, _CURRENT_DECIMALS)
        keys = np.vstack([of_end.reshape(2, -1), 100 / branches.rated_pu])
        keys, self._of_branch = np.unique(keys, axis=1, return_inverse=True)
        self._ends = keys[:2].astype(np.intp)
        self._percent = keys[2:]

    def vm_pu(self, drawn: Complexes) -> Floats:
        """Return each conductor's voltage. `drawn` begins with a column of ones."""
        vm_pu = np.empty((len(drawn), len(self._of_conductor)))
        for cases in _blocks(len(drawn)):
            distinct = np.abs(drawn[cases] @ self._voltages)
            distinct.take(self._of_conductor, axis=1, out=vm_pu[cases], mode="clip")
        return vm_pu

    def loading_percent(self, drawn: Complexes) -> Floats:
        """Return each branch's loading."""
        percent = np.empty((len(drawn), self._of_branch.size))
        for cases in _blocks(len(drawn)):
            ends = np.abs(drawn[cases] @ self._currents).take(self._ends, axis=1) * self._percent
            worse = np.maximum(ends[:, 0], ends[:, 1])
            worse.take(self._of_branch.ravel(), axis=1, out=percent[cases], mode="clip")
        return percent


class LeanFlow(Flow):
    """A `Flow` whose arrays are made when they are first used."""

    _responses: Responses
    _drawn: Complexes

    def __init__(
        self, network: Network, p_kw: Floats, q_kvar: Floats, responses: Responses, drawn: Complexes
    ) -> None:
        drawn = np.column_stack([np.ones(len(drawn)), drawn])
        vars(self).update(network=network, p_kw=p_kw, q_kvar=q_kvar)
        vars(self).update(_responses=responses, _drawn=drawn)

    @cached_property
    def v(self) -> Complexes:
        return np.asarray(self._drawn @ self._responses.voltages)

    @cached_property
    def current(self) -> Complexes:
        return self.network.branches.currents(self.v)

    @cached_property
    def vm_pu(self) -> Floats:
        return self._responses.vm_pu(self._drawn)

    @cached_property
    def loading_percent(self) -> Floats:
        return self._responses.loading_percent(self._drawn)

    def case(self, index: int) -> Flow:
        v = self._drawn[index] @ self._responses.voltages
        current = self.network.branches.currents(v)
        return Flow(self.network, self.p_kw[index], self.q_kvar[index], v, current)


def _blocks(cases: int) -> list[slice]:
    return [slice(first, first + _BLOCK_CASES) for first in range(0, cases, _BLOCK_CASES)]


def _distinct(matrix: Complexes, decimals: int) -> tuple[Complexes, Ints]:
    """Return a matrix's distinct columns, and the place of each column among them."""
    places: dict[bytes, int] = {}
    keys = np.ascontiguousarray(matrix.T).round(decimals) + 0.0
    place = np.array([places.setdefault(key.tobytes(), len(places)) for key in keys])
    return np.ascontiguousarray(matrix[:, np.unique(place, return_index=True)[1]]), place
