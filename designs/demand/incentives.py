"""The programmes that pay for response as it is offered: steps, a price trigger, and bids."""

from dataclasses import replace

import numpy as np

from feederlab.core.arrays import Floats
from feederlab.core.needs import Knowledge
from feederlab.core.streams import stream
from feederlab.designs.demand.base import Call, DemandResponse
from feederlab.designs.demand.portfolio import Situation
from feederlab.engine.agent_model import AgentModel
from feederlab.engine.mechanism import Orders
from feederlab.market.demand import models
from feederlab.market.demand.dispatch import Dispatch, dispatch
from feederlab.market.demand.offers import Offers, Source, make_offers


class Steps(DemandResponse):
    """A VPP dispatches three steps of reduction beside its generators."""

    uses_trigger = True

    def plan(self, seen: Situation) -> Call | None:
        if not self.is_dear(seen):
            return None
        steps = models.step_offers(seen.loads, (self.settings.steps.step_share,) * 3, (False,) * 3)
        return Call.of(dispatch(self.supply(seen) + steps, seen.need, self.how), self.consumers)


class Trigger(DemandResponse):
    """A high marginal price triggers a mandatory event; small consumers join through CSPs."""

    uses_trigger = True

    mandatory = True

    def supply(self, seen: Situation) -> Offers:
        """Split the purchase: what is bought a day ahead, and the rest in real time."""
        model, limit_kw = self.model, self.portfolio.import_limit_kw
        ahead_kw = min(max(self.portfolio.unsteered_kw(seen.step), 0.0), limit_kw)
        # The adjustment price is known only once its step has come.
        price = model.world.adjustment_price(seen.step) if seen.measured else seen.wholesale
        price = max(price + abs(price) * model.settings.prices.imbalance_penalty, seen.wholesale)
        sizes, prices = [ahead_kw, limit_kw - ahead_kw], [seen.wholesale, price]
        markets = make_offers(Source.SUPPLIER, ["day-ahead", "real-time"], sizes, prices)
        return self.portfolio.local(seen) + markets + self.portfolio.outlets(seen)

    def plan(self, seen: Situation) -> Call | None:
        _, after = models.triggered(
            seen.loads, self.supply(seen), seen.need, self.settings.trigger, self.how
        )
        return Call.of(after, self.consumers)


class Bids(DemandResponse):
    """Consumers, generators and the supplier bid for energy and reserve together."""

    must_know = (Knowledge.GRID_STATE, Knowledge.LOAD_FORECAST, Knowledge.BIDS, Knowledge.BASELINES)
    uses_trigger = True

    def __init__(self, model: AgentModel) -> None:
        super().__init__(model)
        self._terms = self.settings.bids
        self._used = (
            stream(model.world.seed, "reserve use").random(model.clock.steps)
            < self._terms.reserve_probability
        )
        self._planned: dict[int, Dispatch] = {}
        self._held_kw = 0.0

    def plan(self, seen: Situation) -> Call | None:
        if not self.is_dear(seen):
            return None
        found = self._clear(
            seen, self._terms.reserve_kw, models.bid_offers(seen.loads, self._terms)
        )
        self._planned[seen.step] = found
        return Call.of(found, self.consumers)

    def respond(self, step: int, own_kw: Floats) -> Floats:
        """In an event, consumers also hold reserve: it is called, or else paid its fixed part."""
        found = self._planned.pop(step, None)
        event = self.running(step)
        self._held_kw = 0.0
        if event and found:
            offers, kw = found.offers, found.kw * found.offers.reserve
            held_kw, fixed, variable = (
                found.by_owner(Source.RESPONSE, self.consumers, values)
                for values in (
                    kw,
                    offers.fixed * (kw > 0),
                    (offers.price + offers.square * kw) * kw,
                )
            )
            self._held_kw = float(held_kw.sum())
            hours = self.model.clock.step_hours
            self.performance.pay(
                step, "reserve", held_kw * hours, fixed * hours, self.settings.programme.csp_share
            )
            event.asked_kw[step - event.start] += held_kw * self._used[step]
            self.responders.call_reserve(step, held_kw * self._used[step])
            event.worth[step - event.start] += variable * self._used[step]
        return super().respond(step, own_kw)

    def operate(self, seen: Situation) -> Orders:
        found = self._clear(seen, max(self._terms.reserve_kw - self._held_kw, 0.0))
        orders = self.portfolio.setpoints(found, found.kw if self._used[seen.step] else None)
        return Orders(orders, np.full(self.model.world.nodes, found.price))

    def _clear(self, seen: Situation, reserve_kw: float, bids: Offers | None = None) -> Dispatch:
        offers = self.portfolio.local(seen, self._terms.supply_reserve_share)
        offers += self.portfolio.upstream(seen, reserve_kw=reserve_kw)
        need = replace(
            seen.need, reserve_kw=reserve_kw, reserve_probability=self._terms.reserve_probability
        )
        return dispatch(offers + bids if bids else offers, need, self.how)
