"""A network's impedance matrix Z, kept as the steps of a Gaussian elimination.

Z itself is dense, but on a feeder the elimination has only a few steps for each conductor. Each
adds a multiple of one entry of a vector to another. The same steps, taken backwards, multiply by
the transpose. The two iterations that repeat this product are compiled with it.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from feederlab.core.arrays import Bools, Complexes
from feederlab.core.compiled import compiled, compiled_unchecked

# Step k adds factor[k] times entry source[k] to entry target[k]: (target, source, factor).
# The vector has three thirds: what is multiplied, the elimination's own entries, and the product.
Steps: TypeAlias = tuple[NDArray[np.uint32], NDArray[np.uint32], Complexes]


class Impedance:
    """Z = matrix⁻¹ feed, for two sparse matrices. Arrays are (conductors,) or (rows, conductors).

    Attributes:
        factors: SciPy's factorisation of the matrix.
    """

    def __init__(self, matrix: Any, feed: Any) -> None:
        self.factors = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=1)
        self._size = size = matrix.shape[0]
        self._steps = target, source, factor = _elimination(self.factors, feed.tocoo())

        def mirrored(entries: NDArray[np.uint32]) -> NDArray[np.uint32]:
            """Let the first third of the vector and the last change places."""
            third, place = np.divmod(entries[::-1], size)
            return np.asarray((2 - third) * size + place, dtype=np.uint32)

        self._transposed_steps = mirrored(source), mirrored(target), factor[::-1].copy()

    def times(self, values: Complexes, transpose: bool = False) -> Complexes:
        """Multiply each row by Z, or by its transpose."""
        steps = self._transposed_steps if transpose else self._steps
        return _products(steps, self._rows(values)).reshape(values.shape)

    def voltages(
        self, v0: Complexes, s: Complexes, tolerance_pu: float, iterations: int
    ) -> tuple[Complexes, Bools]:
        """Iterate `v = v0 - Z conj(s / v)`; return the voltages, and the rows that have settled."""
        v, solved = _voltages(self._steps, v0, self._rows(s), tolerance_pu, iterations)
        return v.reshape(s.shape), solved.reshape(s.shape[:-1])

    def adjoint(
        self, weights: Complexes, feedback: Complexes, tolerance: float, iterations: int
    ) -> Complexes:
        """Iterate `a = Zᵀ (weights + conj(a feedback))` to a tolerance that is a share of `a`."""
        steps = self._transposed_steps
        return _adjoint(steps, self._rows(weights), feedback, tolerance, iterations)

    def _rows(self, values: Complexes) -> Complexes:
        if values.shape[-1] != self._size:
            raise ValueError(f"expected {self._size} conductors, and got {values.shape[-1]}")
        return np.ascontiguousarray(values, complex).reshape(-1, self._size)


def _elimination(factors: Any, feed: Any) -> Steps:
    """Return the steps that solve `matrix x = feed b`, given the matrix's LU factors."""
    size = factors.shape[0]
    pivots = factors.U.diagonal()
    # Both come column by column, which is the order for L, and backwards for U.
    lower = sparse.tril(factors.L, -1)
    upper = sparse.triu(factors.U, 1)
    upper_row, upper_column = upper.row[::-1], upper.col[::-1]
    parts = [
        (size + factors.perm_r[feed.row], feed.col, feed.data),
        (size + lower.row, size + lower.col, -lower.data),
        (size + upper_row, size + upper_column, -upper.data[::-1] / pivots[upper_column]),
        (2 * size + np.arange(size), size + factors.perm_c, 1 / pivots[factors.perm_c]),
    ]
    target, source, factor = (np.concatenate(column) for column in zip(*parts, strict=True))
    return target.astype(np.uint32), source.astype(np.uint32), factor.astype(complex)


@compiled_unchecked
def _eliminate(steps: Steps, vector: Complexes) -> None:
    """Multiply the vector's first third, and leave the product in its last."""
    target, source, factor = steps
    for at in range(len(vector) // 3, len(vector)):
        vector[at] = 0.0
    for step in range(len(factor)):
        vector[target[step]] += factor[step] * vector[source[step]]


@compiled
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@compiled
def _products(steps: Steps, values: Complexes) -> Complexes:
    rows, size = values.shape
    products = np.empty((rows, size), np.complex128)
    vector = np.empty(3 * size, np.complex128)
    for row in range(rows):
        for at in range(size):
            vector[at] = values[row, at]
        _eliminate(steps, vector)
        for at in range(size):
            products[row, at] = vector[2 * size + at]
    return products


@compiled
def _voltages(
    steps: Steps, v0: Complexes, s: Complexes, tolerance_pu: float, iterations: int
) -> tuple[Complexes, Bools]:
    cases, size = s.shape
    voltages = np.empty((cases, size), np.complex128)
    solved = np.zeros(cases, np.bool_)
    vector = np.empty(3 * size, np.complex128)
    for case in range(cases):
        for at in range(size):
            voltages[case, at] = v0[at]
    for _ in range(iterations):
        are_all_settled = True
        for case in range(cases):
            v = voltages[case]
            for at in range(size):
                vector[at] = s[case, at].conjugate() * v[at] * (1 / _squared(v[at]))
            _eliminate(steps, vector)
            is_settled = True
            for at in range(size):
                before = v[at]
                v[at] = v0[at] - vector[2 * size + at]
                is_settled &= _squared(v[at] - before) < tolerance_pu * tolerance_pu
            solved[case] = is_settled
            are_all_settled &= is_settled
        if are_all_settled:
            break
    return voltages, solved


@compiled
def _adjoint(
    steps: Steps, weights: Complexes, feedback: Complexes, tolerance: float, iterations: int
) -> Complexes:
    rows, size = weights.shape
    adjoint = _products(steps, weights)
    vector = np.empty(3 * size, np.complex128)
    greatest = 0.0
    for row in range(rows):
        for at in range(size):
            greatest = max(greatest, _squared(adjoint[row, at]))
    for _ in range(iterations):
        change = 0.0
        for row in range(rows):
            for at in range(size):
                vector[at] = weights[row, at] + (adjoint[row, at] * feedback[at]).conjugate()
            _eliminate(steps, vector)
            for at in range(size):
                change = max(change, _squared(vector[2 * size + at] - adjoint[row, at]))
                adjoint[row, at] = vector[2 * size + at]
        if change <= tolerance * tolerance * greatest:
            break
    return adjoint
