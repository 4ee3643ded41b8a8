"""FLMP: bid once, clear once."""

from functools import partial
from typing import TYPE_CHECKING, Any

from feederlab.agents.channel import Message
from feederlab.agents.planned_bidding import PlannedBidding
from feederlab.core.errors import NotApplicableError
from feederlab.grid.tree import feeder_tree, open_points
from feederlab.market.ac_feedback import AcFeedback
from feederlab.market.curves import Curves, SupplyCurves
from feederlab.market.flmp import clear
from feederlab.mechanisms.base import Mechanism, Orders

if TYPE_CHECKING:
    from feederlab.model import FeederModel


class TreeMarket(Mechanism):
    """A design that sets prices along the feeder's tree.

    Attributes:
        supply: The last step's supply curves.
    """

    signals_every_step = True
    supply: SupplyCurves

    def __init__(self, model: "FeederModel") -> None:
        super().__init__(model)
        try:
            self.tree = feeder_tree(model.grid.network)
        except NotApplicableError as error:
            lines = open_points(model.grid.network)
            opened = sorted([*model.settings.grid.open_lines, *lines])
            how = f", as grid.open_lines: {opened} does" * bool(lines)
            raise NotApplicableError(
                f"{model.mechanism_name} needs a radial grid, but {error}. Open one branch of each "
                f"loop{how}, or use a mechanism for meshed grids, such as curtail"
            ) from None
        self.feedback = AcFeedback(model.grid.limits, self.tree)

    def summary(self) -> dict[str, Any]:
        model = self.model
        prices = model.recorder.readings("upstream_price", model.scored)
        is_paper = model.settings.upstream.supply == "paper"
        notes = model.settings.bidding.notes(prices, model.fleet.groups, all_fixed=is_paper)
        return {"notes": list(notes)}


class Flmp(TreeMarket):
    """Fast locational marginal pricing: bid curves, cleared in one round.

    Attributes:
        bids: The last step's curves, by kind of device.
    """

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


class PlannedFlmp(Flmp):
    """FLMP's single round, with each household's curves placed around its own plan."""

    def __init__(self, model: "FeederModel") -> None:
        super().__init__(model)
        settings = model.settings
        self._bidding = PlannedBidding(model.world, settings.plan, settings.prices.battery_wear)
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
