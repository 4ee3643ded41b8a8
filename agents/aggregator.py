"""The aggregator stands between its customers and the market operator."""

from collections.abc import Mapping

import mesa
import numpy as np

from feederlab.agents.fleet import Fleet
from feederlab.agents.messages import PriceSignal, Said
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
    """Adds up its customers' curves and profiles by node, and passes prices down to them.

    Its decisions are `pool_bids`, `pool_profiles`, `relay` and `offer`.

    Attributes:
        name: Its name in tables.
        customers: The consumers it serves.
        devices: Their devices, by kind.
        customer_nodes: The node of each customer, and `nodes_served` how many different ones.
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
        self.customer_nodes = fleet.population.node[customers.start : customers.stop]
        self._nodes = nodes
        self.nodes_served = len(np.unique(self.customer_nodes))

    def pool_bids(self, bids: Mapping[str, Curves]) -> Curves:
        """Return one curve for each node, given the curves of all devices by kind."""
        fleet = self._fleet
        return add_curves(
            [
                curves.summed(self.devices[kind], fleet.nodes[kind], self._nodes)
                for kind, curves in bids.items()
            ]
        )

    def pool_profiles(self, plans: Mapping[str, Floats]) -> Floats:
        """Return one load profile for each node, (slots, nodes), given all devices' plans."""
        fleet = self._fleet
        parts = [
            sum_by(fleet.nodes[kind][self.devices[kind]], kw[:, self.devices[kind]], self._nodes)
            for kind, kw in plans.items()
        ]
        return sum(parts[1:], parts[0])

    def relay(self, signal: PriceSignal) -> PriceSignal:
        """Return the prices that its customers get, given the operator's."""
        return signal

    def offer(self, offer: Said) -> Said:
        """Return its offer in a flexibility market, given the design's standard one."""
        return offer

    def broadcast(self, kind: str, numbers: int) -> None:
        """Count a message from the operator to all its customers that a plug-in does not send."""
        receivers = 1 + len(self.customers)
        self._fleet.channel.count(kind, receivers, receivers * numbers)
