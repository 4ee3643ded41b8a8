"""The aggregator stands between its customers and the market operator."""

from collections.abc import Mapping

import mesa
import numpy as np

from feederlab.agents.channel import Message, PriceSignal
from feederlab.agents.fleet import Fleet
from feederlab.agents.role import Role
from feederlab.core.arrays import Floats, sum_by
from feederlab.core.settings import Settings, setting
from feederlab.market.curves import Curves, add_curves


class AggregatorSettings(Settings):
    """The aggregators."""

    count: int = setting(3, "", "They share the consumers evenly", ge=1, le=100)
    markup: float = setting(
        0.0, "", "The first of them raises its bids' prices by this", ge=0, le=100
    )


class Aggregator(Role):
    """Adds up its customers' curves and profiles by node, and passes signals down to them.

    Attributes:
        name: Its name in tables.
        customers: The consumers it serves.
        devices: Their devices, by kind.
        nodes_served: The number of nodes at which it has customers.
    """

    def __init__(
        self, model: mesa.Model, name: str, customers: range, fleet: Fleet, nodes: int
    ) -> None:
        super().__init__(model)
        self.name = name
        self.customers = customers
        self.devices = {
            kind: slice(*group.owner.searchsorted((customers.start, customers.stop)).tolist())
            for kind, group in fleet.groups.items()
        }
        self._fleet = fleet
        self._nodes = nodes
        self.nodes_served = len(np.unique(fleet.population.node[customers.start : customers.stop]))

    def pool_bids(self, bids: Mapping[str, Curves]) -> Curves:
        """Send the operator one curve for each node."""
        fleet = self._fleet
        pooled = add_curves(
            [
                curves.summed(self.devices[kind], fleet.nodes[kind], self._nodes)
                for kind, curves in bids.items()
            ]
        )
        fleet.channel.count(Message.BID, 1, self.nodes_served + 3 * pooled.sloping())
        return pooled

    def pool_profiles(self, plans: Mapping[str, Floats]) -> Floats:
        """Send the operator one load profile for each node, (slots, nodes)."""
        fleet = self._fleet
        parts = [
            sum_by(fleet.nodes[kind][self.devices[kind]], kw[:, self.devices[kind]], self._nodes)
            for kind, kw in plans.items()
        ]
        fleet.channel.count(Message.PROFILE, 1, self.nodes_served * len(parts[0]))
        return sum(parts[1:], parts[0])

    def relay(self, signal: PriceSignal) -> None:
        """Take the prices of its nodes from the operator, and send each customer its own."""
        numbers = (self.nodes_served + len(self.customers)) * signal.slots
        self._fleet.channel.count(Message.PRICE, 1 + len(self.customers), numbers)

    def broadcast(self, kind: Message, numbers: int) -> None:
        """Take a message from the operator, and send it to every customer."""
        receivers = 1 + len(self.customers)
        self._fleet.channel.count(kind, receivers, receivers * numbers)
