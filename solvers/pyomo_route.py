"""Builds a programme as a Pyomo model, and solves it through Pyomo's persistent HiGHS interface."""

import math
import threading
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyomo
from pyomo.contrib.solver.solvers.highs import Highs

from feederlab.core.arrays import Ints
from feederlab.core.errors import SolverError
from feederlab.solvers.solution import Columns, Rows, Solution, Status
from feederlab.solvers.threads import own_scheduler

# Pyomo redirects the process's standard output while it solves, so threads must take turns.
_TURN = threading.Lock()
_ENDINGS = {"convergenceCriteriaSatisfied": Status.OPTIMAL, "maxTimeLimit": Status.TIME_LIMIT}


class PyomoRoute:
    """See `Route`. It always presolves."""

    presolves = True

    def __init__(self) -> None:
        self._model = model = pyomo.ConcreteModel()
        model.x, model.rows = pyomo.VarList(), pyomo.ConstraintList()
        model.cost = pyomo.Objective(expr=0)
        self._variables: list[Any] = []
        self._rows: list[Any] = []
        self._costs: list[float] = []
        self._new_costs = False
        self._solver = Highs()
        updates = self._solver.config.auto_updates
        for name in updates:
            updates[name] = False
        # An empty model is quick to hand over, and what follows goes in batches.
        with _TURN:
            self._solver.set_instance(model)
        # Pyomo has no public way to silence HiGHS between solves, where it prints warnings.
        self._solver._solver_model.setOptionValue("output_flag", False)

    def extend(self, columns: Columns, rows: Rows, in_old_rows: Any) -> None:
        if in_old_rows.nnz:
            raise ValueError("Pyomo cannot add to a constraint that has been solved")
        first, count = len(self._variables), len(columns.cost)
        self._variables += [self._model.x.add() for _ in range(count)]
        self._costs += [0.0] * count
        self._new_costs |= count > 0
        self._describe(np.arange(first, first + count), columns)
        self._solver.add_variables(self._variables[first:])
        indices, weights = rows.matrix.indices.tolist(), rows.matrix.data.tolist()
        spans = pairwise(rows.matrix.indptr.tolist())
        new = []
        for (begin, end), low, high in zip(spans, rows.low, rows.high, strict=True):
            # Pyomo refuses a row without variables, so it gets one without weight.
            total = self._sum(indices[begin:end] or [0], weights[begin:end] or [0.0])
            new.append(self._model.rows.add((_finite(low), total, _finite(high))))
        self._rows += new
        self._solver.add_constraints(new)

    def change(self, variables: Ints, columns: Columns) -> None:
        self._describe(variables, columns)
        self._solver.update_variables([self._variables[index] for index in variables])

    def solve(self, gap: float, time_limit_s: float | None) -> Solution:
        result = self._run(gap, time_limit_s)
        if result.termination_condition.name in ("error", "unknown"):
            # The last solve's basis can be too badly conditioned to start from.
            self._solver._solver_model.clearSolver()
            result = self._run(gap, time_limit_s)
        ending = result.termination_condition.name
        if ending in ("provenInfeasible", "infeasibleOrUnbounded"):
            return Solution(Status.INFEASIBLE)
        if ending not in _ENDINGS or result.incumbent_objective is None:
            raise SolverError(f"HiGHS found no solution: it ended with {ending}")
        status, objective = _ENDINGS[ending], result.incumbent_objective
        found = result.solution_loader.get_vars(self._variables)
        values = np.array([found[variable] for variable in self._variables])
        if any(variable.is_integer() for variable in self._variables):
            bound = -math.inf if result.objective_bound is None else result.objective_bound
            return Solution(status, values, objective, bound)
        if status is Status.TIME_LIMIT:
            return Solution(status, values, objective, -math.inf)
        duals = result.solution_loader.get_duals(self._rows)
        return Solution(status, values, objective, objective, np.array(list(duals.values())))

    def _run(self, gap: float, time_limit_s: float | None) -> Any:
        with _TURN, own_scheduler():
            if self._new_costs:
                self._set_objective()
            return self._solver.solve(
                self._model,
                rel_gap=gap,
                time_limit=math.inf if time_limit_s is None else time_limit_s,
                threads=1,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
            )

    def _describe(self, variables: Ints, columns: Columns) -> None:
        data = zip(variables.tolist(), *(part.tolist() for part in columns), strict=True)
        for index, cost, low, high, whole in data:
            variable = self._variables[index]
            variable.bounds = _finite(low), _finite(high)
            if whole != variable.is_integer():
                variable.domain = pyomo.Integers if whole else pyomo.Reals
            self._new_costs |= cost != self._costs[index]
            self._costs[index] = cost

    def _set_objective(self) -> None:
        # Every variable is in the objective, if only at no cost, so that Pyomo keeps it.
        self._model.cost.expr = self._sum(list(range(len(self._costs))), self._costs)
        self._solver.set_objective(self._model.cost)
        self._new_costs = False

    def _sum(self, indices: list[int], weights: list[float]) -> Any:
        variables = [self._variables[index] for index in indices]
        return pyomo.expr.LinearExpression(linear_coefs=weights, linear_vars=variables)


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None
