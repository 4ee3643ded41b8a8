"""The contract market, term after term: clear once, then activate on the days of need."""

from dataclasses import replace
from typing import Any

import numpy as np

from feederlab.agents.messages import AGGREGATORS, OPERATOR, Activation
from feederlab.agents.strategies.commitments import Commitments, Leg
from feederlab.core.arrays import Floats
from feederlab.core.errors import NotApplicableError
from feederlab.core.ledger import CONSUMERS, DSO
from feederlab.designs.contract.bidding import TermOffers
from feederlab.designs.contract.buyer import SERVICES, Buyer
from feederlab.designs.contract.messages import CallOff, TermRequest
from feederlab.designs.contract.report import sections
from feederlab.designs.contract.settings import ContractSettings
from feederlab.engine.agent_model import AgentModel
from feederlab.engine.mechanism import Mechanism, Orders
from feederlab.market.contract.book import DISPATCH, RESERVE
from feederlab.market.contract.clearing import Award, clear

_PRODUCTS = {RESERVE: "contract reserve", DISPATCH: "contract dispatch"}


class ContractMarket(Mechanism):
    """The DSO contracts scheduled or conditional reduction for a term; heat pumps rebound."""

    report = staticmethod(sections)

    def __init__(self, model: AgentModel) -> None:
        super().__init__(model)
        if not model.grid.limits.branches:
            raise NotApplicableError(
                "contract relieves a grid, and this scenario has none; set grid"
            )
        self.settings = settings = model.settings.section(ContractSettings)
        side, length = settings.rebound_hours, settings.hours[1] - settings.hours[0]
        self._asked = np.repeat(
            [False, True, False], np.array([side, length, side]) * 60 // model.clock.step_minutes
        )
        self._commitments = Commitments(model.fleet)
        self._buyer = Buyer(model, settings, self._asked)
        self._award: Award | None = None
        self._legs: list[tuple[int, Leg]] = []
        self._active = range(0)
        self._delivered_kwh = np.zeros((2, len(model.aggregators)))
        terms = ["service", "request_kw", "probability", "aggregator", "response_kwh"]
        model.recorder.add_table(
            "contracts", [*terms, "rebound_kwh", "reserve_pay", "dispatch_pay"]
        )
        model.recorder.add_table(
            "contract_steps", ["request_kw", "promised_kw", "response_kw", "rebound_kw"]
        )

    def day_ahead(self, day: int) -> None:
        if day % self.settings.term_days == 0:
            self._clear_term(range(day, min(day + self.settings.term_days, self.model.clock.days)))
        if self._award:
            self._pay(self.model.clock.day_steps(day).start, RESERVE, 1.0)

    def clear(self, step: int) -> Orders:
        day = self.model.clock.day_of(step)
        window = self._window(day)
        if self._award and step == window.start and self._is_wanted(window):
            self._active, self._delivered_kwh = window, np.zeros_like(self._delivered_kwh)
            self._activate(window)
        return Orders(self._commitments.setpoints(step))

    def settle(self, step: int) -> None:
        super().settle(step)
        model, validated, hours = self.model, self.model.validated, self.model.clock.step_hours
        legs = self._commitments.settle(step, validated.kw | {"load": validated.requested["load"]})
        if not self._award or step not in self._active:
            return
        contract, period = self._award.contract, step - self._active.start
        kw = np.zeros_like(self._delivered_kwh)
        for leg, delivered_kw in legs:
            kw[int(leg.is_payback), leg.activation] += delivered_kw
            if leg.resource.device == "load":
                cost = self.settings.load_price * delivered_kw * hours
                model.add_cost("inconvenience", cost, leg.resource.index)
        self._delivered_kwh += kw * hours
        model.recorder.add_payback(float(kw[1].sum()))
        model.recorder.add_row(
            "contract_steps",
            step,
            request_kw=contract.book.request_kw[contract.service, period],
            promised_kw=contract.kw[:, period].sum(),
            response_kw=kw[0].sum(),
            rebound_kw=kw[1].sum(),
        )
        if step == self._active[-1]:
            self._pay(
                step, DISPATCH, self._delivered_kwh[0] / np.maximum(self._promised_kwh(), 1e-12)
            )

    def summary(self) -> dict[str, Any]:
        clock, steps = self.model.clock, self.model.recorder.table("contract_steps")
        steps = steps[steps.time.isin(clock.times[self.model.scored])]
        kwh = {
            "promised_kwh": steps.promised_kw.clip(lower=0),
            "response_kwh": steps.response_kw,
            "rebound_kwh": steps.rebound_kw,
        }
        totals = {name: float(kw.sum()) * clock.step_hours for name, kw in kwh.items()}
        return {"activations": len(steps) // len(self._asked), **totals}

    def _window(self, day: int) -> range:
        """Return the steps of a day's request, with those for rebound around them."""
        clock, settings = self.model.clock, self.settings
        minutes = clock.minutes_at(day, settings.hours[0]) - 60 * settings.rebound_hours
        steps = clock.day_steps(day)
        first = max(
            min(int(minutes) // clock.step_minutes, steps.stop - len(self._asked)), steps.start
        )
        return range(first, first + len(self._asked))

    def _clear_term(self, days: range) -> None:
        """The DSO makes its request, the aggregators offer, and the best contract is awarded."""
        model, windows = self.model, [self._window(day) for day in days]
        steps = range(model.clock.day_starts[days.start], windows[-1].stop)
        outlook = self._commitments.outlook(steps, first_is_measured=False)
        need = self._buyer.assess(outlook, windows)
        request = model.dso.request(TermRequest(need.kw, sender=DSO, receiver=OPERATOR))
        need = replace(need, kw=model.channel.deliver(request).kw)
        rows = np.array(windows) - steps.start
        bidding = TermOffers(
            model.world, model.fleet, model.aggregators, self.settings, outlook, (rows, self._asked)
        )
        offers = model.operator.gather_offers(bidding.standard())
        self._award = award = next(filter(None, map(clear, self._buyer.books(need, offers))), None)
        self._legs = list(bidding.legs(award.contract)) if award else []
        if award:
            self._record(steps.start, award, need.probability)

    def _activate(self, window: range) -> None:
        """The DSO calls on the aggregators, and they tell each device its part."""
        send, count = self.model.channel.send, len(self.model.aggregators)
        steps = send(CallOff(window, sender=DSO, receiver=AGGREGATORS, copies=count)).steps
        legs = tuple((steps[period], leg) for period, leg in self._legs if period < len(steps))
        devices = len({leg.resource.key for _, leg in legs})
        told = send(Activation(legs, sender=AGGREGATORS, receiver=CONSUMERS, copies=devices))
        for step, leg in told.legs:
            self._commitments.add(range(step, step + 1), leg)

    def _record(self, step: int, award: Award, probability: float) -> None:
        contract, response_kwh = award.contract, self._promised_kwh()
        rebound_kwh = np.maximum(-contract.kw, 0.0).sum(axis=1) * self.model.clock.step_hours
        for at in np.flatnonzero(response_kwh):
            self.model.recorder.add_row(
                "contracts",
                step,
                service=SERVICES[contract.service],
                request_kw=contract.book.request_kw.max(),
                probability=probability,
                aggregator=contract.book.aggregators[at],
                response_kwh=response_kwh[at],
                rebound_kwh=rebound_kwh[at],
                reserve_pay=award.payments[RESERVE, at],
                dispatch_pay=award.payments[DISPATCH, at],
            )

    def _is_wanted(self, window: range) -> bool:
        assert self._award
        if SERVICES[self._award.contract.service] == "scheduled":
            return True
        outlook = self._commitments.outlook(window, first_is_measured=True)
        return self._buyer.expects_congestion(outlook)

    def _promised_kwh(self) -> Floats:
        assert self._award
        kw = np.maximum(self._award.contract.kw, 0.0)
        return np.asarray(kw.sum(axis=1) * self.model.clock.step_hours)

    def _pay(self, step: int, part: int, share: Floats | float) -> None:
        """Have the DSO pay a share of each aggregator's price, and pass the customers' on."""
        assert self._award
        ledger, kwh = self.model.ledger, share * self._promised_kwh()
        for at, amount in enumerate(share * self._award.payments[part]):
            name = self.model.aggregators[at].name
            ledger.book(step, DSO, name, _PRODUCTS[part], kwh[at], amount)
            # Its customers share in proportion to the reduction that each has promised.
            own = np.zeros(len(self.model.consumers))
            own[self.model.aggregators[at].customers] = 1e-12
            for _, leg in self._legs:
                if leg.activation == at and not leg.is_payback:
                    own[self.model.fleet.groups[leg.resource.device].owner[leg.resource.index]] += (
                        leg.kw
                    )
            passed_on = self.settings.customer_share * amount * own / own.sum()
            ledger.book(step, name, CONSUMERS, "customers' share", 0.0, passed_on)
