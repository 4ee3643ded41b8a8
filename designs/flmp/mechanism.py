"""FLMP: bid once, clear once."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from feederlab.agents.messages import Bulletin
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
        fleet, operator, supplier, dso = model.fleet, model.operator, model.supplier, model.dso
        demand = operator.gather_bids(fleet.bid(step))
        self.bids = fleet.bids
        self.supply = supply = supplier.offer(range(step, step + 1), fleet.band)
        clearing = dso.supervise(step, self.feedback, partial(clear, demand, supply, self.tree))
        signal = operator.announce(clearing.prices)
        return Orders(fleet.follow(self.bids, signal), operator.published)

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
        """Send out the wholesale prices that the day's plans will reach."""
        model, slots = self.model, self._bidding.slots
        steps = model.clock.day_steps(day)
        first = steps.start + slots * (day > 0)
        prices = np.append(model.world.series.wholesale, np.full(slots, np.nan))
        forecast = Bulletin(first, prices[first : steps.stop + slots])
        self._bidding.hear(model.operator.circulate(forecast, len(model.consumers)))
