"""The losses that an optimisation buys, held to those of the AC power flow by tangents.

Losses are convex in the load, so every tangent is a lower bound. Where energy costs something, the
optimisation buys no more than the highest tangent demands. At a negative price it would be paid to
buy losses that do not exist. There the losses are *pinned*: they equal the latest tangent, which is
taken again at each solution until it meets the power flow. That ends at a local optimum.
"""

import numpy as np

from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.solvers.programme import Programme


class Losses:
    """The loss variables of a programme, and their tangents.

    Attributes:
        variables: The losses of each period, in kW.
    """

    def __init__(self, programme: Programme, has_grid: bool, pinned: Bools) -> None:
        """Add a variable for each entry of `pinned`. Without a grid there are no losses."""
        self._programme, self._pinned = programme, pinned & has_grid
        # Far from where it was taken, a tangent can fall below zero.
        low = np.where(self._pinned, -np.inf, 0.0)
        self.variables = programme.add_variables(0.0, np.inf if has_grid else 0.0, low)
        self._latest_slack: dict[int, Ints] = {}

    def add_tangent(self, period: int, variables: Ints, weights: Floats, room_kw: float) -> int:
        """Add `weights @ variables - room_kw` as a tangent of the losses; return its row."""
        programme = self._programme
        variables, weights = np.append(variables, self.variables[period]), np.append(weights, -1.0)
        if not self._pinned[period]:
            return programme.add_row(variables, weights, high=room_kw)
        # A row cannot be taken back, so an earlier tangent is lifted by freeing its slack.
        if period in self._latest_slack:
            programme.change(self._latest_slack[period], low=-np.inf, high=np.inf)
        self._latest_slack[period] = slack = programme.add_variables(0.0, 0.0)
        return programme.add_row(
            np.append(variables, slack), np.append(weights, 1.0), room_kw, room_kw
        )
