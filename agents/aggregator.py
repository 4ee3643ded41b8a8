"""The aggregator stands between its customers and the market operator."""

from collections.abc import Mapping

import mesa
import numpy as np

from feederlab.agents.fleet import Fleet
from feederlab.agents.messages import MessageT, PriceSignal
from feederlab.agents.role import Role
from feederlab.core.arrays import Floats, Ints, sum_by
from feederlab.core.settings import Settings, setting
from feederlab.market.curves import Curves, pooled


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
        self.nodes_served = int(np.count_nonzero(np.bincount(self.customer_nodes)))
        # For the last plans' slots and kinds: the slot and node of each entry, as one number.
        self._cells: tuple[object, Ints] = None, self.customer_nodes[:0]

    def pool_bids(self, bids: Mapping[str, Curves]) -> Curves:
        """Return one curve for each node, given the curves of all devices by kind.

        Args:
            bids: Every aggregator's devices are in it; `self.devices[kind]` picks its own.
        """
        nodes = self._fleet.nodes
        parts = ((curves, self.devices[kind], nodes[kind]) for kind, curves in bids.items())
        return pooled(parts, self._nodes)

    def pool_profiles(self, plans: Mapping[str, Floats]) -> Floats:
        """Return one load profile for each node, (slots, nodes), given all devices' plans.

        Args:
            plans: By kind, in kW, (slots, devices); `self.devices[kind]` picks its own columns.
        """
        if self._nodes == 1:
            parts = [np.add.reduce(kw[:, self.devices[kind]], 1) for kind, kw in plans.items()]
            return np.asarray(sum(parts[1:], parts[0]))[:, None]
        kw = np.concatenate([kw[:, self.devices[kind]] for kind, kw in plans.items()], axis=1)
        slots = len(kw)
        if self._cells[0] != (layout := (slots, *plans)):
            nodes = np.concatenate([self._fleet.nodes[kind][self.devices[kind]] for kind in plans])
            self._cells = layout, (nodes + self._nodes * np.arange(slots)[:, None]).ravel()
        return sum_by(self._cells[1], kw.ravel(), slots * self._nodes).reshape(slots, -1)

    def relay(self, signal: PriceSignal) -> PriceSignal:
        """Return the prices that its customers get, given the operator's.

        Args:
            signal: Its `prices` are in EUR/kWh for each node, (nodes,) or (slots, nodes).
        """
        return signal

    def offer(self, offer: MessageT) -> MessageT:
        """Return its offer in a flexibility market, given the design's standard one.

        Args:
            offer: A `BlockOffer` under `flexdlm`, and a `TermOffer` under `contract`.
        """
        return offer

    def broadcast(self, kind: str, numbers: int) -> None:
        """Count a message from the operator to all its customers that a plug-in does not send."""
        receivers = 1 + len(self.customers)
        self._fleet.channel.count(kind, receivers, receivers * numbers)
