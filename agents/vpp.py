"""The virtual power player runs the feeder's generators and buys the rest of its energy."""

import mesa
import numpy as np

from feederlab.agents.devices.base import Powers
from feederlab.agents.devices.generator import Generators
from feederlab.agents.fleet import Fleet
from feederlab.agents.role import Role
from feederlab.agents.strategies.trading import settle_energy
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats
from feederlab.core.ledger import GENERATORS, VPP, Ledger


class Vpp(Role):
    """Is responsible for the feeder's balance, and sees to it that no generator loses by obeying.

    Attributes:
        bought_kw: What it has bought a day ahead, by step.
        buys_energy: False where someone else is responsible for the balance.
    """

    def __init__(
        self,
        model: mesa.Model,
        world: World,
        fleet: Fleet,
        ledger: Ledger,
        imbalance_penalty: float,
    ) -> None:
        super().__init__(model)
        self._world, self._fleet, self._ledger = world, fleet, ledger
        self.buys_energy = True
        self._penalty = imbalance_penalty
        self.bought_kw = np.zeros(world.clock.steps)

    def settle(self, step: int, kw: Powers) -> None:
        """Book a step in which the devices drew `kw`."""
        metered_kw = float(self._fleet.net_kw.sum())
        bought_kw = float(self.bought_kw[step])
        if self.buys_energy:
            settle_energy(
                self._ledger, self._world, step, VPP, bought_kw, metered_kw, self._penalty
            )
        if isinstance(generators := self._fleet.groups.get("generator"), Generators):
            kwh: Floats = -kw["generator"] * self._world.clock.step_hours
            loss = np.maximum(generators.last_cost - kwh * self._world.series.wholesale[step], 0.0)
            self._ledger.book(
                step, VPP, GENERATORS, "uplift", float(kwh[loss > 0].sum()), float(loss.sum())
            )
