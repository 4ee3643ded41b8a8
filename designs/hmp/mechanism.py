"""HMP: negotiate prices and load over a rolling horizon, and carry out the first slot."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np

from feederlab.agents.dso import Event
from feederlab.agents.messages import Bulletin, Kind
from feederlab.core.arrays import Floats
from feederlab.core.currency import currency
from feederlab.core.section import Section
from feederlab.designs.hmp.plans import Outlook, Plans, outlook_for
from feederlab.designs.hmp.settings import HmpSettings
from feederlab.engine.agent_model import AgentModel
from feederlab.engine.mechanism import Orders
from feederlab.engine.tree_market import TreeMarket
from feederlab.grid.limits import Violation
from feederlab.market.curves import Curves
from feederlab.market.hmp import Negotiation, generation_bias
from feederlab.report import theme

# The operator first assumes that a consumer gives up at least this many kW per EUR/kWh.
_LEAST_SLOPE = 5.0


class GenerationFactor(Bulletin):
    """How far consumers are to shift their curves in each slot, towards wind and sun."""

    kind = Kind.BIAS


class Hmp(TreeMarket):
    """Horizon marginal pricing: local prices and loads for the next hours, agreed in rounds.

    Attributes:
        sent: The prices of each round of the last step, and `bias` that of its first slot.
    """

    colour = theme.GREEN
    controls: ClassVar[Mapping[str, str]] = {
        "hmp.horizon": "Steps negotiated ahead",
        "hmp.k": "Preference for hours with wind and sun",
    }

    def __init__(self, model: AgentModel) -> None:
        super().__init__(model)
        self.settings = model.settings.section(HmpSettings)
        people = model.world.population
        nodes = model.world.nodes
        places = [people.node, *people.device_node.values()]
        consumers = np.max([np.bincount(node, minlength=nodes) for node in places], axis=0)
        self._least_slopes = _LEAST_SLOPE * consumers
        self._prices, self._slopes = np.zeros((2, 1, model.world.nodes))
        self._outlook: Outlook = {}
        self._outlook_step = -1
        model.recorder.add_table("negotiations", ["rounds", "residual", "agreed"])

    def clear(self, step: int) -> Orders:
        model = self.model
        steps = range(step, min(step + self.settings.horizon, model.clock.steps))
        earlier = self._outlook if self._outlook_step == step - 1 else None
        self._outlook = outlook_for(model.fleet, steps, earlier)
        self._outlook_step = step
        self.sent: list[Floats] = []
        bias = self._bias(steps)
        self.bias = float(bias[0])
        plans = Plans(model.fleet, steps, bias, self._outlook)

        def ask(prices: Floats) -> Floats:
            self.sent.append(prices)
            signal = model.operator.announce(prices)
            return model.operator.gather_profiles(plans.answer(signal))

        # Begin where the last step ended, moved on by one slot.
        last = np.minimum(np.arange(1, len(steps) + 1), len(self._prices) - 1)
        slopes = np.maximum(self._slopes[last], self._least_slopes)
        self.supply = supply = model.supplier.offer(steps, model.fleet.band)
        talks = Negotiation(ask, self._prices[last], slopes, supply, self.tree, self.settings)
        model.dso.supervise(step, self.feedback, talks.settle)
        self._prices, self._slopes = talks.prices, talks.slopes
        model.recorder.add_row(
            "negotiations", step, rounds=talks.rounds, residual=talks.residual, agreed=talks.agreed
        )
        if not talks.agreed:
            detail = (
                f"prices still move by {talks.residual:.2g} {currency()}/kWh after {talks.rounds} "
                "rounds"
            )
            model.recorder.log(step, Event.NO_AGREEMENT, Violation("market", detail))
        return Orders(plans.first_slot(), model.operator.published[0])

    def summary(self) -> dict[str, Any]:
        talks = self.model.recorder.table("negotiations")
        return {
            **super().summary(),
            "rounds_mean": float(talks["rounds"].mean()),
            "rounds_max": int(talks["rounds"].max()),
            "residual_max": float(talks["residual"].max()),
        }

    def bid_curves(self) -> Mapping[str, Curves]:
        # Consumers keep their curves to themselves here, but act on them all the same.
        fleet = self.model.fleet
        return fleet.curves(self.model.steps_done - 1, fleet.envelopes, self.bias)

    def clearing_views(self) -> Iterable[Section]:
        figure = theme.new_figure(f"Highest local price, {currency()}/kWh", panel_height=230)
        rounds = np.array([prices.max(axis=1) for prices in self.sent])
        for slot, colour in zip(range(rounds.shape[1]), theme.PALETTE[:4], strict=False):
            label = f"In {slot * self.model.clock.step_minutes} min" if slot else "Now"
            line = theme.line(np.arange(1, len(rounds) + 1), rounds[:, slot], label, colour)
            figure.add_trace(line.update(mode="lines+markers"))
        figure.update_xaxes(title_text="Round", dtick=max(len(rounds) // 10, 1))
        yield Section("its rounds", "Prices and loads go back and forth until they agree.", figure)

    def _bias(self, steps: range) -> Floats:
        """Tell every consumer the generation factor of each slot."""
        model = self.model
        pv_kw = -self._outlook["pv"][0].sum(axis=1) if "pv" in self._outlook else 0.0
        bias = generation_bias(model.supplier.wind_kw(steps) + pv_kw, self.settings.k)
        factor = GenerationFactor(steps.start, bias)
        return model.operator.circulate(factor, model.consumer_count).values
