"""The grid agent answers what the network does under a given load."""

import mesa
import numpy as np

from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats
from feederlab.grid.limits import Limits
from feederlab.grid.powerflow import Flow

# A dispatch that differs from the cleared one by no more than rounding has the same flow.
_SAME_KW = 1e-9


class GridAgent(mesa.Agent):
    """Runs the AC power flow.

    Attributes:
        q_kvar: The reactive power at each node in the present step.
    """

    def __init__(self, model: mesa.Model, world: World, limits: Limits) -> None:
        super().__init__(model)
        self.limits = limits
        self.network = limits.network
        self.q_kvar = np.zeros(world.nodes)
        self._world = world
        self._last: Flow | None = None

    def begin(self, step: int) -> None:
        """Measure the reactive power of a new step."""
        self.q_kvar = self._world.node_load_kvar(step)
        self._last = None

    def set_reactive(self, q_kvar: Floats) -> None:
        """Take the reactive power that a mechanism has brought about instead."""
        self.q_kvar, self._last = q_kvar, None

    def solve(self, p_kw: Floats) -> Flow:
        """Return the power flow of the present step for a net consumption at each node."""
        if self._last is None or np.abs(self._last.p_kw - p_kw).max() > _SAME_KW:
            self._last = self.limits.solver.solve(p_kw, self.q_kvar)
        return self._last
