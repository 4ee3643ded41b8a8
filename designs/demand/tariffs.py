"""The programmes that change the tariff and leave the rest to consumers' elasticity."""

import numpy as np

from feederlab.core.arrays import Floats
from feederlab.core.errors import NotApplicableError
from feederlab.designs.demand.base import Call, DemandResponse
from feederlab.designs.demand.portfolio import Situation
from feederlab.engine.agent_model import AgentModel
from feederlab.engine.mechanism import Orders
from feederlab.market.demand.models import pricing_reach_kw, real_time_prices


class PriceBased(DemandResponse):
    """A programme that starts from each consumer's mean price for a kWh, all charges included."""

    def __init__(self, model: AgentModel) -> None:
        tariffs = model.billing.tariffs
        self.tariff = tariffs.import_prices().mean(axis=0).round(12)[tariffs.class_of]
        if self.tariff.min() <= 0:
            raise NotApplicableError(
                f"{model.mechanism_name} needs prices.retail, or the tariff's mean price, above 0"
            )
        super().__init__(model)

    def reduction_kw(self, load_kw: Floats, markup: float) -> Floats:
        """Return the answer to a tariff that is higher by a share (3.19), within the power cap."""
        cap = self.settings.pricing.power_cap
        return np.asarray(
            load_kw * np.clip(-self.portfolio.values["elasticity"] * markup, -cap, cap)
        )

    def holding_back(self, is_dear: bool) -> Orders:
        """Let chargers and heat pumps take no more than they must while the tariff is high."""
        envelopes = self.model.fleet.envelopes
        waiting = {"ev", "heat_pump"} & set(envelopes) if is_dear else set()
        return Orders({name: envelopes[name].least_kw for name in waiting})


class RealTimePrices(PriceBased):
    """Real-time prices that keep the import within its limit, at the retailer's greatest profit."""

    def plan(self, seen: Situation) -> Call | None:
        terms, floor_kw = self.settings.pricing, self.settings.min_import_kw
        wanted_kw = max(
            seen.need.load_kw.sum() - seen.available_kw.sum() - self.portfolio.import_limit_kw, 0.0
        )
        if not wanted_kw and floor_kw is not None:
            wanted_kw = min(self.portfolio.unsteered_kw(seen.step) - floor_kw, 0.0)
        if not wanted_kw:
            return None
        reach_kw = pricing_reach_kw(seen.loads, self.tariff, terms, wanted_kw < 0)
        kw = float(np.clip(wanted_kw, -reach_kw, reach_kw))
        prices = real_time_prices(seen.loads, self.tariff, kw, terms, self.how)
        return Call(prices.reduction_kw, np.zeros(self.consumers), prices.price_change)


class CriticalPeak(PriceBased):
    """A critical-peak tariff: a high price, announced when the load nears its recent peak."""

    def plan(self, seen: Situation) -> Call | None:
        terms = self.settings.tariffs
        if not 0 < terms.critical_share * self._peak_kw <= seen.loads.kw.sum():
            return None
        kw = self.reduction_kw(seen.loads.kw, terms.critical_markup)
        return Call(kw, np.zeros(self.consumers), terms.critical_markup * self.tariff)

    def day_ahead(self, day: int) -> None:
        super().day_ahead(day)
        self._peak_kw = self.performance.recent_peak_kw()

    def operate(self, seen: Situation) -> Orders:
        return self.holding_back(self.running(seen.step) is not None)


class TimeOfUse(PriceBased):
    """A time-of-use tariff: dearer in the peak hours of working days, and cheaper otherwise."""

    def respond(self, step: int, own_kw: Floats) -> Floats:
        self.responders.given_kw = self.reduction_kw(own_kw, self._markup(step))
        return own_kw - self.responders.given_kw

    def surcharge(self, step: int) -> Floats:
        return np.asarray(self._markup(step) * self.tariff)

    def operate(self, seen: Situation) -> Orders:
        return self.holding_back(self._markup(seen.step) > 0)

    def _markup(self, step: int) -> float:
        terms, clock = self.settings.tariffs, self.model.clock
        day = clock.date(clock.day_of(step))
        is_working = day.weekday() < 5 and day not in self.settings.baseline.holidays
        is_peak = (
            is_working and terms.peak_hours[0] <= self.hours_of_day[step] < terms.peak_hours[1]
        )
        return terms.peak_markup if is_peak else -terms.off_peak_discount
