"""Flex-DLM's records and money (equations 2 to 9 of the paper).

Equation 8 prices payback at the hour of its activation. Here it is bought when it happens.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from feederlab.agents.accounts.ledger import CONSUMERS, DSO, OUTSIDE
from feederlab.agents.strategies.commitments import Leg
from feederlab.agents.strategies.trading import settle_energy
from feederlab.core.arrays import Floats, sum_by
from feederlab.designs.flexdlm.bidding import PADDING
from feederlab.designs.flexdlm.figures import FlexDlmFigures
from feederlab.designs.flexdlm.settings import FlexDlmSettings
from feederlab.engine.agent_model import AgentModel
from feederlab.engine.availability import AVAILABILITY, pay_for_day, pays_for_availability
from feederlab.market.flexdlm.clearing import Award
from feederlab.market.flexibility import DIRECTION_NAMES, Resource

FIRM = "firm flexibility"
FEE = "option fee"
OPTION = "called option"
REAL_TIME = "real-time flexibility"
DSO_PRODUCTS = (FIRM, FEE, OPTION, REAL_TIME)
SALE, PURCHASE, SHARE = "adjustment sale", "adjustment purchase", "customers' share"
_WHO = ["aggregator", "bus", "consumer", "device", "direction"]
# A resource, a product, its kWh, and what the aggregator receives for it.
_Trade: TypeAlias = tuple[Resource, str, float, float]


@dataclass
class _Activation:
    award: Award
    product: str
    steps: range
    # What a kWh costs the consumer, beyond what the devices' records show.
    inconvenience: float
    delivered_kwh: float = 0.0


class Books:
    """Records what was sold and delivered, and books the payments."""

    def __init__(self, model: AgentModel) -> None:
        self._model = model
        self._settings = model.settings.section(FlexDlmSettings)
        self._activations: list[_Activation] = []
        self._bought_kw = np.zeros((model.clock.steps, len(model.aggregators)))
        self._starts = [aggregator.customers.start for aggregator in model.aggregators]
        # Where availability is paid for, bids decide only who is called.
        self._paid_share = 0.0 if pays_for_availability(model) else 1.0
        self._profit: dict[str, float] = defaultdict(float)
        tables = {
            "activations": [
                *("activation", "product", *_WHO, "kw", "energy_kwh", "delivered_kwh", "price"),
                *("cost", "payback_coefficient"),
            ],
            "payback": ["activation", "kw", "energy_kwh", "delivered_kwh"],
            "options": [*_WHO, "kw", "price", "fee"],
            "flexibility": ["baseline_kw", "activated_kw", "payback_kw"],
        }
        for name, columns in tables.items():
            model.recorder.add_table(name, columns)

    def buy_wholesale(self, steps: range, kw: Floats) -> None:
        """Note what each aggregator has bought a day ahead, (steps, aggregators)."""
        self._bought_kw[steps.start : steps.stop] = kw

    def pay_for_availability(self, step: int) -> None:
        """Pay for a day, if that remedy is on."""
        settings = self._settings
        load_share = 0.0 if settings.bids == "devices" else settings.penetration
        paid = pay_for_day(self._model, step, load_share, settings.customer_share)
        for name, amount in paid.items():
            self._profit[name] += amount if step in self._model.scored else 0.0

    def reserve(self, award: Award, steps: range) -> None:
        """Pay for an option."""
        resource = award.block.resource
        step = steps.start
        fee = self._paid_share * award.fee
        terms = {"kw": award.kw, "price": award.block.price, "fee": fee}
        self._model.recorder.add_row("options", step, **self._who(resource), **terms)
        kwh = award.kw * len(steps) * self._model.clock.step_hours
        self._earn(step, [(resource, FEE, kwh, fee)])

    def open(self, award: Award, product: str, steps: range, day_ahead_price: float) -> int:
        """Begin the record of an activation, and return its number."""
        is_load = award.block.resource.device == "load" and award.block.resource.part != PADDING
        day_ahead_price /= self._model.fleet.markups[self._consumer(award.block.resource)]
        inconvenience = self._settings.inconvenience_share * day_ahead_price * is_load
        self._activations.append(_Activation(award, product, steps, inconvenience))
        return len(self._activations) - 1

    def settle(self, step: int, legs: list[tuple[Leg, float]], baseline_kw: float) -> None:
        """Book a step, given each leg with the kW that it delivered."""
        model, hours = self._model, self._model.clock.step_hours
        adjustment = model.world.adjustment_price(step)
        earned: list[_Trade] = []
        changes = {"activated_kw": 0.0, "payback_kw": 0.0}
        owners, traded_kw = [], []
        for leg, delivered_kw in legs:
            activation, resource = self._activations[leg.activation], leg.resource
            kwh = leg.kw * hours
            sign = float(np.sign(leg.change_kw))
            trades = [(PURCHASE if sign > 0 else SALE, -sign * adjustment)]
            if not leg.is_payback:
                trades.append((activation.product, self._paid_share * activation.award.block.price))
            earned += [(resource, product, kwh, kwh * price) for product, price in trades]
            changes["payback_kw" if leg.is_payback else "activated_kw"] += sign * delivered_kw
            owners.append(self._consumer(resource))
            traded_kw.append(leg.change_kw)
            self._record(step, leg, delivered_kw * hours)
        self._earn(step, earned)
        model.recorder.add_payback(sum(kw for leg, kw in legs if leg.is_payback))
        serving = np.searchsorted(self._starts, owners, side="right") - 1
        self._balance(step, sum_by(serving, np.array(traded_kw), len(self._starts)))
        model.recorder.add_row("flexibility", step, baseline_kw=baseline_kw, **changes)

    def summary(self) -> FlexDlmFigures:
        """Return the DSO's cost by product (2) and each aggregator's profit (9)."""
        model = self._model
        more = [AVAILABILITY] if pays_for_availability(model) else []
        cost = dict.fromkeys((*DSO_PRODUCTS, *more, "lost load"), 0.0)
        for entry in model.ledger.entries(model.scored):
            if entry.payer == DSO and entry.product in cost:
                cost[entry.product] += float(entry.amount)
        return {
            "dso_cost": cost,
            "aggregator_profit": dict(sorted(self._profit.items())),
            "customers_share": self._settings.customer_share * sum(self._profit.values()),
        }

    def _record(self, step: int, leg: Leg, delivered_kwh: float) -> None:
        recorder, hours = self._model.recorder, self._model.clock.step_hours
        if leg.is_payback:
            energy = {"kw": leg.kw, "energy_kwh": leg.kw * hours, "delivered_kwh": delivered_kwh}
            recorder.add_row("payback", step, activation=leg.activation, **energy)
            return
        activation = self._activations[leg.activation]
        activation.delivered_kwh += delivered_kwh
        cost = activation.inconvenience * delivered_kwh
        self._model.add_cost("inconvenience", cost, self._consumer(leg.resource))
        if step == activation.steps[-1]:
            award = activation.award
            recorder.add_row(
                "activations",
                activation.steps.start,
                activation=leg.activation,
                product=activation.product,
                **self._who(leg.resource),
                kw=award.kw,
                energy_kwh=award.kw * hours * len(activation.steps),
                delivered_kwh=activation.delivered_kwh,
                price=award.block.price,
                cost=self._paid_share * award.cost,
                payback_coefficient=award.block.coefficient,
            )

    def _earn(self, step: int, trades: list[_Trade]) -> None:
        """Book the terms of equation 9. Each customer gets its share of what it has earned."""
        ledger, count = self._model.ledger, self._model.consumer_count
        earned: dict[tuple[str, str], Floats] = defaultdict(lambda: np.zeros(2))
        profit: dict[str, Floats] = defaultdict(lambda: np.zeros(count))
        for resource, product, kwh, amount in trades:
            earned[resource.aggregator, product] += (kwh, amount)
            profit[resource.aggregator][self._consumer(resource)] += amount
        for (aggregator, product), (kwh, amount) in earned.items():
            if product == PURCHASE:
                ledger.book(step, aggregator, OUTSIDE, product, kwh, -amount)
            else:
                ledger.book(
                    step, OUTSIDE if product == SALE else DSO, aggregator, product, kwh, amount
                )
        for aggregator, amounts in profit.items():
            shares = self._settings.customer_share * amounts
            ledger.book(step, aggregator, CONSUMERS, SHARE, 0.0, shares)
            if step in self._model.scored:
                self._profit[aggregator] += float(amounts.sum())

    def _balance(self, step: int, traded_kw: Floats) -> None:
        """Book each aggregator as the party responsible for its customers' energy."""
        model, penalty = self._model, self._model.settings.prices.imbalance_penalty
        metered_kw = np.add.reduceat(model.fleet.net_kw, self._starts)
        positions = zip(
            model.aggregators, self._bought_kw[step], metered_kw, traded_kw, strict=True
        )
        for aggregator, bought, metered, traded in positions:
            settle_energy(
                model.ledger, model.world, step, aggregator.name, bought, metered, penalty, traded
            )

    def _consumer(self, resource: Resource) -> int:
        return int(self._model.fleet.groups[resource.device].owner[resource.index])

    def _who(self, resource: Resource) -> dict[str, Any]:
        direction = DIRECTION_NAMES[resource.direction]
        values = (
            resource.aggregator,
            resource.bus,
            self._consumer(resource),
            resource.device,
            direction,
        )
        return dict(zip(_WHO, values, strict=True))
