"""The elimination against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse

from feederlab.grid.impedance import Impedance


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("seed", range(10))
def test_it_multiplies_as_the_inverse_does_whatever_the_pivots(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 40))
    matrix, feed = complex_normal(rng, 2, size, size) * (rng.random((2, size, size)) < 0.15)
    # The large entries lie off the diagonal, so rows must change places.
    matrix += 5 * np.eye(size)[rng.permutation(size)]
    impedance = Impedance(sparse.csr_matrix(matrix), sparse.csr_matrix(feed))
    dense, rows = np.linalg.solve(matrix, feed), complex_normal(rng, 3, size)
    assert impedance.times(rows) == pytest.approx(rows @ dense.T, abs=1e-10)
    assert impedance.times(rows[0], transpose=True) == pytest.approx(rows[0] @ dense, abs=1e-10)


def test_a_row_of_another_length_is_refused():
    identity = sparse.identity(4, dtype=complex, format="csr")
    with pytest.raises(ValueError, match="4 conductors"):
        Impedance(identity, identity).times(np.ones(8, dtype=complex))
