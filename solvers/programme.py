"""Linear and mixed-integer programmes, stated by index and solved by HiGHS.

A programme can grow and change between solves; only the difference is handed to the solver.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from feederlab.core.arrays import Floats, Ints
from feederlab.solvers.solution import Columns, Route, Rows, Solution, Status


class Programme:
    """Minimise a linear cost under linear constraints."""

    def __init__(self, via_pyomo: bool = True) -> None:
        """Without Pyomo, which makes an object of each variable, HiGHS gets plain arrays."""
        self._route = _route(via_pyomo)
        self._columns = [Columns._make([*np.zeros((3, 0)), np.zeros(0, dtype=bool)])]
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._row_bounds: list[tuple[Floats, Floats]] = []
        self.variables = self.rows = 0
        self._given_variables = self._given_rows = 0

    @property
    def columns(self) -> Columns:
        """The data of all variables."""
        if len(self._columns) > 1:
            self._columns = [Columns(*map(np.concatenate, zip(*self._columns, strict=True)))]
        return self._columns[0]

    def skip_presolve(self) -> None:
        """Solve a small linear programme as it stands. That has no effect through Pyomo."""
        self._route.presolves = False

    def add_variables(
        self,
        cost: ArrayLike,
        high: ArrayLike = math.inf,
        low: ArrayLike = 0.0,
        whole: bool = False,
    ) -> Ints:
        """Add variables, and return their indices in the shape of the broadcast arguments."""
        parts = np.broadcast_arrays(*(np.atleast_1d(a) for a in (cost, low, high)))
        cost, low, high = (part.astype(float).ravel() for part in parts)
        self._columns.append(Columns(cost, low, high, np.full(len(cost), whole)))
        self.variables += len(cost)
        return np.arange(self.variables - len(cost), self.variables).reshape(parts[0].shape)

    def add_row(
        self,
        variables: ArrayLike,
        weights: ArrayLike,
        low: float = -math.inf,
        high: float = math.inf,
    ) -> int:
        """Hold a weighted sum of variables between two bounds, and return the row's index."""
        row = self.add_rows([low], high)
        self.add_terms(row, np.ravel(variables), np.ravel(weights))
        return int(row[0])

    def add_rows(self, low: ArrayLike, high: ArrayLike, *terms: tuple[Ints, ArrayLike]) -> Ints:
        """Add rows in the shape of the bounds, each with one (variable, weight) of every term."""
        shapes = [np.shape(low), np.shape(high), *(np.shape(variables) for variables, _ in terms)]
        shape = np.broadcast_shapes(*shapes)
        lows, highs = (np.broadcast_to(b, shape).astype(float).ravel() for b in (low, high))
        self._row_bounds.append((lows, highs))
        self.rows += len(lows)
        rows = np.arange(self.rows - len(lows), self.rows).reshape(shape)
        for variables, weights in terms:
            self.add_terms(rows, variables, weights)
        return rows

    def add_terms(self, rows: ArrayLike, variables: ArrayLike, weights: ArrayLike) -> None:
        """Add `weight * variable` to rows; all are broadcast.

        A row that has been solved takes only new variables, and only on the route without Pyomo.
        """
        row, column, weight = (a.ravel() for a in np.broadcast_arrays(rows, variables, weights))
        self._entries.append((row, column.astype(np.intp), weight))

    def change(self, variables: ArrayLike, **fields: Any) -> None:
        """Give some variables a new `cost`, `low`, `high` or `whole`."""
        columns, indices = self.columns, np.asarray(variables, dtype=np.intp)
        for name, values in fields.items():
            getattr(columns, name)[indices] = values
        given = np.unique(indices[indices < self._given_variables])
        if len(given):
            self._route.change(given, Columns._make(part[given] for part in columns))

    def solve(self, gap: float = 0.0, time_limit_s: float | None = None) -> Solution:
        """Solve to a relative gap.

        Raises:
            SolverError: HiGHS ended with neither a solution nor proof that there is none.
        """
        if not self.variables:
            # HiGHS refuses an empty programme.
            self.add_variables(0.0, 0.0)
        if not self.rows:
            self.add_row([0], [1.0], low=min(self.columns.low[0], 0.0) - 1)
        if (self._given_variables, self._given_rows) != (self.variables, self.rows):
            new = Columns._make(part[self._given_variables :] for part in self.columns)
            rows, in_old_rows = self._new_entries()
            empty = np.diff(rows.matrix.indptr) == 0
            if (rows.low[empty] > 1e-9).any() or (rows.high[empty] < -1e-9).any():
                return Solution(Status.INFEASIBLE)
            self._route.extend(new, rows, in_old_rows)
            self._entries, self._row_bounds = [], []
            self._given_variables, self._given_rows = self.variables, self.rows
        return self._route.solve(gap, time_limit_s)

    def _new_entries(self) -> tuple[Rows, Any]:
        """Return the new rows, and the new variables' weights in the old ones, in CSC form."""
        nothing = np.zeros(0, dtype=np.intp)
        entries = zip((nothing, nothing, nothing), *self._entries, strict=True)
        row, column, weight = map(np.concatenate, entries)
        matrix = sparse.csr_matrix(
            (weight.astype(float), (row, column)), (self.rows, self.variables)
        )
        matrix.eliminate_zeros()
        bounds = zip(np.zeros((2, 0)), *self._row_bounds, strict=True)
        rows = Rows(matrix[self._given_rows :], *map(np.concatenate, bounds))
        return rows, matrix[: self._given_rows, self._given_variables :].tocsc()


def _route(via_pyomo: bool) -> Route:
    # Importing Pyomo takes most of a second, which runs without it are spared.
    if via_pyomo:
        from feederlab.solvers.pyomo_route import PyomoRoute

        return PyomoRoute()
    from feederlab.solvers.array_route import ArrayRoute

    return ArrayRoute()
