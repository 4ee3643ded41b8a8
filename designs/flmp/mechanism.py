"""FLMP: bid once, clear once."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from feederlab.agents.channel import Message
from feederlab.designs.flmp.planned_bidding import PlannedBidding
from feederlab.designs.flmp.settings import PlanSettings
from feederlab.engine.agent_model import AgentModel
from feederlab.engine.mechanism import Orders
from feederlab.engine.tree_market import TreeMarket
from feederlab.market.curves import Curves
from feederlab.market.flmp import clear
from feederlab.report import theme


class Flmp(TreeMarket):
    """Fast locational marginal pricing: bid curves, cleared in one round.

    Attributes:
        bids: The last step's curves, by kind of device.
    """

    colour = theme.BLUE
    bids: dict[str, Curves]

    def clear(self, step: int) -> Orders:
        model = self.model
        self.bids = bids = model.fleet.bid(step)
        demand = model.operator.gather_bids(bids)
        self.supply = supply = model.supplier.offer(range(step, step + 1), model.fleet.band)
        clearing = model.dso.supervise(
            step, self.feedback, partial(clear, demand, supply, self.tree)
        )
        signal = model.operator.announce(clearing.prices)
        return Orders(model.fleet.follow(bids, signal), clearing.prices)

    def bid_curves(self) -> Mapping[str, Curves]:
        return self.bids


class PlannedFlmp(Flmp):
    """FLMP's single round, with each household's curves placed around its own plan."""

    def __init__(self, model: AgentModel) -> None:
        super().__init__(model)
        settings = model.settings
        self._bidding = PlannedBidding(
            model.world, settings.section(PlanSettings), settings.prices.battery_wear
        )
        model.fleet.strategy = self._bidding.curves

    def clear(self, step: int) -> Orders:
        self._bidding.band = self.model.fleet.band
        return super().clear(step)

    def summary(self) -> dict[str, Any]:
        # Its curves do not use the ranges under `bidding`.
        return {}

    def day_ahead(self, day: int) -> None:
        steps = len(self.model.clock.day_steps(day))
        self.model.operator.broadcast(Message.FORECAST, steps + self._bidding.slots * (day == 0))
