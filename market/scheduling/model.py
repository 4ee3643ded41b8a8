"""A scheduling problem as a programme. Only what can move gets a variable.

    minimise  the cost of all units and of discharging                  (1)
    where     supply = consumption + losses, in every period            (2)
              a unit is off, or between its least and most power        (12 to 15, 32 to 37)
              stores keep their balance and their bounds                (16 to 31)
              cuts stand for the AC power flow and its limits           (3 to 11)

The balance and the cuts can be missed at a prohibitive price, so that a plan that is impossible
shows where.
"""

import numpy as np

from feederlab.core.arrays import Bools, Floats, Ints, sum_by
from feederlab.grid.cuts import LOSSES, Cut, Proposal
from feederlab.market.losses import Losses
from feederlab.market.scheduling.problem import UPSTREAM, Problem, Stores
from feederlab.solvers.convex import ConvexProgramme
from feederlab.solvers.solution import Solution

NONE = -1
SUPPLY, SURPLUS = "the supply", "the surplus"


class Model:
    """The programme, with the index of each variable; NONE where there is none.

    Attributes:
        prohibitive: The price of a kWh by which the balance or a cut is missed.
    """

    def __init__(self, problem: Problem, via_pyomo: bool, squares: float) -> None:
        self.problem, self.programme = problem, ConvexProgramme(via_pyomo, squares)
        self.hours = problem.hours[:, None]
        self.prohibitive = problem.prohibitive
        self._effects: list[tuple[Ints, Ints, Ints, np.ndarray]] = []
        self._cuts: list[tuple[int, Cut]] = []
        self._missing: dict[tuple[int, str], int] = {}

    def add_units(self, wanted: Bools) -> None:
        """Add the units, each in the periods that are marked."""
        units, programme = self.problem.units, self.programme
        there = wanted & (units.high_kw > 0) & (units.high_kw >= units.low_kw)
        self.unit_kw = kw = self._variables(there, self.hours * units.price, units.high_kw)
        self.affect(kw, units.node, -units.sign - 1j * units.kvar_per_kw)
        switched = there & ((units.low_kw > 0) | (units.fixed > 0))
        second = np.flatnonzero(units.rival)
        first = second - units.rival[second]
        # Without least sizes, doing both is the same as doing the difference.
        switched[:, first] = switched[:, second] = switched[:, first] | switched[:, second]
        switched &= there
        self.on = on = self._variables(switched, self.hours * units.fixed, 1.0, whole=True)
        rivals = (on[:, first] != NONE) & (on[:, second] != NONE)
        programme.add_rows(-np.inf, 1.0, (on[:, first][rivals], 1.0), (on[:, second][rivals], 1.0))
        self._switch(kw, on, units.low_kw, units.high_kw)
        programme.add_squares(kw[there], (self.hours * units.square)[there], on[there])
        reactive = there & (units.high_kvar > units.low_kvar) & (self.problem.limits is not None)
        self.unit_kvar = self._variables(reactive, 0.0, units.high_kvar, units.low_kvar)
        self.affect(self.unit_kvar, units.node, -1j)
        self._switch(self.unit_kvar, on, units.low_kvar, units.high_kvar)

    def add_stores(self, stores: Stores, exclusive: Bools) -> None:
        """Add stores, with a binary where it is marked that both directions at once would pay."""
        programme, periods = self.programme, len(self.hours)
        wear = self.hours * stores.discharge_price
        self.charge = self._variables(stores.charge_kw > 0, 0.0, stores.charge_kw)
        self.discharge = self._variables(stores.discharge_kw > 0, wear, stores.discharge_kw)
        self.affect(self.charge, stores.node, 1.0)
        self.affect(self.discharge, stores.node, -1.0)
        self.charging = charging = self._variables(exclusive, 0.0, 1.0, whole=True)
        self._switch(self.charge, charging, np.zeros(1), stores.charge_kw)
        most_kw = stores.discharge_kw[exclusive]
        programme.add_rows(
            -np.inf, most_kw, (self.discharge[exclusive], 1.0), (charging[exclusive], most_kw)
        )
        watched = stores.watched()
        is_soft = watched & np.isfinite(stores.below_price)
        worth = (np.arange(periods) == periods - 1)[:, None] * stores.end_value
        low_kwh = np.where(is_soft, -np.inf, stores.low_kwh)
        stored = self._variables(watched, -worth, stores.high_kwh, low_kwh)
        below = self._variables(is_soft, self.hours * stores.below_price, np.inf)
        low_kwh = stores.low_kwh[is_soft]
        programme.add_rows(low_kwh, np.inf, (stored[is_soft], 1.0), (below[is_soft], 1.0))
        forgiven = (stores.drawn_kwh > 0) & np.isfinite(stores.unserved_price)
        unserved = self._variables(forgiven, stores.unserved_price, stores.drawn_kwh)
        # One row for each watched period, which takes in all periods since the last.
        number = (watched.T.cumsum().reshape(watched.T.shape) - watched.T).T
        level = -stores.drawn_kwh.copy()
        level[0] += stores.kept[0] * stores.first_kwh
        level = sum_by(number.ravel(), level.ravel(), int(watched.sum())) if len(stores) else level
        rows = programme.add_rows(level.ravel(), level.ravel())[number]
        for variables, weights, at in (
            (stored, np.ones(1), rows),
            (stored[:-1], -stores.kept[1:], rows[1:]),
            (self.charge, -stores.gain, rows),
            (self.discharge, stores.drain, rows),
            (unserved, -np.ones(1), rows),
        ):
            own = variables != NONE
            programme.add_terms(at[own], variables[own], np.broadcast_to(weights, own.shape)[own])

    def affect(self, variables: Ints, node: Ints, kva: np.ndarray | complex) -> None:
        """Say what each variable, (periods, resources), adds to the consumption at its node."""
        period, at = np.nonzero(variables != NONE)
        effect = np.broadcast_to(kva, variables.shape)[period, at].astype(complex)
        self._effects.append((period, node[at], variables[period, at], effect))

    def close(self) -> None:
        """Add the balance, once all resources are there."""
        problem, programme = self.problem, self.programme
        period, node, variable, kva = map(np.concatenate, zip(*self._effects, strict=True))
        units = problem.units
        is_endless = (units.node == UPSTREAM) & (units.sign > 0) & np.isinf(units.high_kw)
        pinned = (is_endless & (units.price < 0)).any(axis=1)
        self._losses = Losses(programme, problem.limits is not None, pinned)
        self.losses = self._losses.variables
        load_kw = problem.p_kw.sum(axis=1)
        self._balance = programme.add_rows(load_kw, load_kw, (self.losses, -1.0))
        programme.add_terms(self._balance[period], variable, -kva.real)
        for name, sign in ((SUPPLY, 1.0), (SURPLUS, -1.0)):
            missing = programme.add_variables(self.prohibitive * problem.hours)
            programme.add_terms(self._balance, missing, sign)
            self._missing |= {(t, name): int(own) for t, own in enumerate(missing)}
        order = np.flatnonzero(node != UPSTREAM)
        order = order[period[order].argsort(kind="stable")]
        self._local = period[order], node[order], variable[order], kva[order]
        self._starts = period[order].searchsorted(np.arange(len(load_kw) + 1))

    def add_cuts(self, cuts: list[Cut]) -> None:
        """Add cuts of the AC check."""
        if tangents := [cut for cut in cuts if cut.element == LOSSES]:
            periods, room_kw = zip(*((cut.period, cut.room_kw) for cut in tangents), strict=True)
            self._weigh(self._losses.add_tangents(np.array(periods), np.array(room_kw)), tangents)
        if limits := [cut for cut in cuts if cut.element != LOSSES]:
            room, missing = [cut.room_kw for cut in limits], self._missing_variables(limits)
            self._weigh(self.programme.add_rows(-np.inf, room, (missing, -1.0)), limits)

    def proposal(self, values: Floats) -> Proposal:
        """Return what a solution does to the grid."""
        period, node, variable, kva = self._local
        shape = self.problem.p_kw.shape
        change_kw, change_kvar = (
            dict(
                enumerate(
                    np.bincount(
                        period * shape[1] + node, part * values[variable], shape[0] * shape[1]
                    ).reshape(shape)
                )
            )
            for part in (kva.real, kva.imag)
        )
        losses_kw = dict(enumerate(values[self.losses].tolist()))
        return Proposal(change_kw, self.missing_kw(values), change_kvar, losses_kw)

    def missing_kw(self, values: Floats) -> dict[tuple[int, str], float]:
        """Return by how much a solution misses the balance or a limit, where it does."""
        return {key: float(values[own]) for key, own in self._missing.items() if values[own] > 1e-7}

    def prices(self, solution: Solution) -> Floats:
        """Return the cost of a kWh more at each node, and last of all upstream."""
        prices = np.repeat(solution.duals[self._balance, None], self.problem.p_kw.shape[1] + 1, 1)
        for row, cut in self._cuts:
            if solution.duals[row]:
                prices[cut.period, :-1] -= solution.duals[row] * cut.weights
        return np.asarray(prices / self.hours)

    def _weigh(self, rows: Ints, cuts: list[Cut]) -> None:
        """Put the variables of each cut's period into its row."""
        periods = np.array([cut.period for cut in cuts])
        first, counts = self._starts[periods], np.diff(self._starts)[periods]
        of_cut = np.repeat(np.arange(len(cuts)), counts)
        entries = np.arange(len(of_cut)) + (first - counts.cumsum() + counts)[of_cut]
        node, variable, kva = (part[entries] for part in self._local[1:])
        weights = np.array([cut.weights for cut in cuts])[of_cut, node] * kva.real
        if kva.imag.any():
            weights += np.array([cut.kvar_weights for cut in cuts])[of_cut, node] * kva.imag
        counts_in = np.abs(weights) >= 1e-7
        self.programme.add_terms(rows[of_cut[counts_in]], variable[counts_in], weights[counts_in])
        self._cuts += zip(rows.tolist(), cuts, strict=True)

    def _missing_variables(self, cuts: list[Cut]) -> Ints:
        """Return the variable by which each cut's limit may be missed in its period."""
        keys = [(cut.period, cut.element) for cut in cuts]
        if new := [key for key in dict.fromkeys(keys) if key not in self._missing]:
            price = self.prohibitive * self.problem.hours[[period for period, _ in new]]
            self._missing |= zip(new, self.programme.add_variables(price).tolist(), strict=True)
        return np.array([self._missing[key] for key in keys])

    def _variables(
        self,
        there: Bools,
        cost: Floats | float,
        high: Floats | float,
        low: Floats | float = 0.0,
        whole: bool = False,
    ) -> Ints:
        indices = np.full(there.shape, NONE)
        cost, high, low = (np.broadcast_to(own, there.shape)[there] for own in (cost, high, low))
        indices[there] = self.programme.add_variables(cost, high, low, whole)
        return indices

    def _switch(self, variables: Ints, on: Ints, low: Floats, high: Floats) -> None:
        """Hold variables from `low` to `high` while on, and at 0 otherwise."""
        own = (variables != NONE) & (on != NONE)
        low, high = (np.broadcast_to(end, own.shape)[own] for end in (low, high))
        self.programme.add_rows(-np.inf, 0.0, (variables[own], 1.0), (on[own], -high))
        self.programme.add_rows(0.0, np.inf, (variables[own], 1.0), (on[own], -low))


def values_of(solution: Solution, variables: Ints) -> Floats:
    """Return a solution's values, with 0 where there is no variable."""
    values = np.where(variables != NONE, solution.values[variables], 0.0)
    return np.where(np.abs(values) < 1e-7, 0.0, values)
