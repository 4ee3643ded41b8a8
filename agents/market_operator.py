"""The market operator gathers bids and sends out prices, whatever the mechanism."""

from collections.abc import Mapping, Sequence

import mesa

from feederlab.agents.aggregator import Aggregator
from feederlab.agents.channel import Message, PriceSignal
from feederlab.agents.role import Role
from feederlab.core.arrays import Floats
from feederlab.market.curves import Curves, add_curves


class MarketOperator(Role):
    """Talks to consumers only through their aggregators."""

    def __init__(self, model: mesa.Model, aggregators: Sequence[Aggregator]) -> None:
        super().__init__(model)
        self.aggregators = aggregators

    def gather_bids(self, bids: Mapping[str, Curves]) -> Curves:
        """Return the curve of each node."""
        return add_curves([aggregator.pool_bids(bids) for aggregator in self.aggregators])

    def gather_profiles(self, plans: Mapping[str, Floats]) -> Floats:
        """Return the load profile of each node, (slots, nodes)."""
        profiles = [aggregator.pool_profiles(plans) for aggregator in self.aggregators]
        return sum(profiles[1:], profiles[0])

    def announce(self, prices: Floats) -> PriceSignal:
        """Send every consumer the price of its node."""
        signal = PriceSignal(prices)
        for aggregator in self.aggregators:
            aggregator.relay(signal)
        return signal

    def broadcast(self, kind: Message, numbers: int) -> None:
        """Send every consumer the same message."""
        for aggregator in self.aggregators:
            aggregator.broadcast(kind, numbers)
