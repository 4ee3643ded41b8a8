"""What all programmes do: look ahead, declare events, dispatch in real time, and settle."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from feederlab.agents.accounts.ledger import CONSUMERS, SUPPLIER, VPP
from feederlab.agents.dso import Event
from feederlab.agents.messages import Kind, Message, Setpoints, span
from feederlab.agents.vpp import Vpp
from feederlab.core.arrays import Bools, Floats
from feederlab.core.currency import currency
from feederlab.core.needs import Control, Knowledge
from feederlab.core.notes import Note
from feederlab.core.section import Section
from feederlab.designs.demand.devices import DeviceControl
from feederlab.designs.demand.figures import ProgrammeFigures
from feederlab.designs.demand.notes import device_notes, event_notes, price_notes
from feederlab.designs.demand.performance import Performance
from feederlab.designs.demand.portfolio import Portfolio, Situation
from feederlab.designs.demand.report import latest_event, sections
from feederlab.designs.demand.responders import Responders
from feederlab.designs.demand.settings import DemandResponseSettings
from feederlab.engine.agent_model import AgentModel
from feederlab.engine.mechanism import Mechanism, Orders
from feederlab.grid.limits import Violation
from feederlab.market.baselines import EventRows
from feederlab.market.demand.dispatch import Dispatch, Precision, dispatch
from feederlab.market.demand.offers import Offers, Source
from feederlab.market.demand.programme import DrEvent, may_start
from feederlab.results.result import Result

# Tangents within this share of a square's top, losses within this many kW, and half the margin.
_SQUARES, _LOSSES_KW, _SLACK = 1e-3, 0.05, 0.5
# A size, and the three terms of a cost.
_OFFER_NUMBERS = 4
# An inflated baseline pays only in a later event.
_DAYS_TO_PAY_OFF = 7


@dataclass(frozen=True)
class Call:
    """What a programme wants of each consumer in one step; see `DrEvent`."""

    kw: Floats
    worth: Floats
    surcharge: Floats

    @classmethod
    def of(cls, found: Dispatch, consumers: int) -> "Call":
        """Return the response in a dispatch, paid as bid."""
        kw = found.by_owner(Source.RESPONSE, consumers)
        worth = found.by_owner(Source.RESPONSE, consumers, found.cost * ~found.offers.reserve)
        return cls(kw, worth, np.zeros(consumers))


@dataclass(frozen=True)
class ResponseOffer(Message):
    """The consumers' terms for the `steps` of a day: an array for each field of `ConsumerType`."""

    kind = Kind.OFFER
    terms: Mapping[str, Any]
    steps: int

    def numbers(self) -> int:
        return _OFFER_NUMBERS * len(self.terms["type"]) * self.steps

    def content(self) -> str:
        prices = span(self.terms["step_a"], f"{currency()}/kWh", 3)
        return f"first steps at {prices}"


class DemandResponse(Mechanism):
    """A programme. A subclass says in `plan` what it would ask of consumers in a step."""

    must_know: ClassVar[tuple[str, ...] | None] = (
        Knowledge.GRID_STATE,
        Knowledge.LOAD_FORECAST,
        Knowledge.BASELINES,
    )
    must_control = (Control.EVENT_CALL, Control.SWITCH)
    controls: ClassVar[Mapping[str, str]] = {
        "demand_response.programme.max_events_per_week": "Most events in a week",
        "demand_response.programme.min_kw": "Smallest event",
    }
    mandatory: ClassVar[bool] = False
    uses_trigger: ClassVar[bool] = False
    # Whether it calls events, and whether it is a tariff: charged on all import, with no pay.
    has_events: ClassVar[bool] = True
    is_tariff: ClassVar[bool] = False
    report = staticmethod(sections)

    def __init__(self, model: AgentModel, has_devices: bool = True) -> None:
        """`has_devices` is False where another design steers the homes' devices."""
        super().__init__(model)
        self.settings = settings = model.settings.section(DemandResponseSettings)
        self.how = Precision(settings.gap, _SQUARES, _LOSSES_KW, _SLACK, via_pyomo=False)
        self.portfolio = Portfolio(model)
        self.vpp = model.cast.make(
            Vpp, model.world, model.fleet, model.ledger, model.settings.prices.imbalance_penalty
        )
        self.responders = Responders(
            model.world, settings.behaviour, settings.programme.ramp_minutes
        )
        self.performance = Performance(model, self.responders, self.portfolio.values)
        self._has_devices = has_devices
        recovery = self._steps(settings.programme.recovery_minutes)
        self.devices = DeviceControl(
            model, self.portfolio, has_devices and settings.use_devices, recovery
        )
        if self.has_events and not self.is_tariff:
            model.gaming.allow("baseline", days=_DAYS_TO_PAY_OFF)
        self.events: list[DrEvent] = []
        # Marks the consumers whom another market has claimed for some steps.
        self.is_bound: Callable[[range], Bools] | None = None
        self.consumers = model.consumer_count
        self.hours_of_day = model.clock.local_hours()

    def plan(self, seen: Situation) -> Call | None:
        """Return what to ask of consumers in a forecast step, if the trigger is met."""
        return None

    def device_call_kw(self, seen: Situation) -> float:
        """Return what to ask of cars and heat pumps: what is short, or all at the trigger price."""
        if self.uses_trigger and seen.wholesale >= self.settings.trigger.trigger_price:
            return np.inf
        return self.portfolio.shortage_kw(seen)

    def supply(self, seen: Situation) -> Offers:
        """Return every offer but the consumers'."""
        return self.portfolio.local(seen) + self.portfolio.upstream(seen)

    def is_dear(self, seen: Situation) -> bool:
        """Whether the marginal price without response reaches the trigger."""
        price = dispatch(self.supply(seen), seen.need, self.how).price
        return price >= self.settings.trigger.trigger_price

    def operate(self, seen: Situation) -> Orders:
        """Dispatch generators and batteries against the measured load."""
        found = dispatch(self.supply(seen), seen.need, self.how)
        return Orders(self.portfolio.setpoints(found), np.full(self.model.world.nodes, found.price))

    def respond(self, step: int, own_kw: Floats) -> Floats:
        """Return the consumers' load in the present step."""
        kw, gaming = self.responders.load_kw(step, own_kw), self.model.gaming
        if (shares := gaming.played("baseline")) is not None:
            extra_kw = self.responders.inflated_kw(step, own_kw, shares)
            gaming.add_load("baseline", extra_kw)
            kw = kw + extra_kw
        return kw

    def surcharge(self, step: int) -> Floats:
        """Return what is added to each consumer's tariff."""
        event = self.running(step)
        return event.surcharge[step - event.start] if event else np.zeros(self.consumers)

    def running(self, step: int) -> DrEvent | None:
        """Return the event whose response is due in a step."""
        return next((event for event in self.events[-1:] if event.start <= step < event.end), None)

    def day_ahead(self, day: int) -> None:
        """The VPP buys the day's energy, and consumers send it their terms through the CSPs."""
        steps, portfolio = self.model.clock.day_steps(day), self.portfolio
        needed_kw = np.array([portfolio.unsteered_kw(step) for step in steps])
        needed_kw = np.minimum(needed_kw, portfolio.import_limit_kw)
        self.vpp.bought_kw[steps] = self.vpp.buy_ahead(steps, needed_kw)
        terms, csps = portfolio.values, self.performance.csps
        for csp in csps:
            pooled = csp.offer(ResponseOffer(terms, len(steps)))
            terms = {name: np.where(csp.members, pooled.terms[name], terms[name]) for name in terms}
        count = self.consumers + len(csps)
        senders = f"{CONSUMERS} and CSPs" if csps else CONSUMERS
        offer = ResponseOffer(terms, len(steps), sender=senders, receiver=VPP, copies=count)
        portfolio.offered = dict(self.model.channel.send(offer).terms)

    def clear(self, step: int) -> Orders:
        """The VPP may call an event, consumers respond, and it dispatches against their meters."""
        model = self.model
        self.devices.begin(step)
        if event := self._next_event(step):
            self.events.append(event)
            heard_kw = self.vpp.call(event.asked_kw, self.performance.csps)
            self.responders.notify(replace(event, asked_kw=heard_kw))
        load_kw = self.respond(step, model.fleet.envelopes["load"].natural_kw)
        seen = self.portfolio.situation(step, load_kw)
        wanted_kw = self.device_call_kw(seen) if self.running(step) else None
        device_kw, seen = self.devices.steer(seen, wanted_kw)
        orders = self.operate(seen)
        setpoints = self.vpp.steer({**device_kw, **orders.setpoints})
        told = Setpoints(setpoints, sender=VPP, receiver=CONSUMERS)
        kw = model.fleet.obey(model.channel.send(replace(told, copies=told.numbers())))
        return Orders({"load": load_kw, **kw}, orders.prices, orders.q_kvar)

    def settle(self, step: int) -> None:
        model, hours = self.model, self.model.clock.step_hours
        self.vpp.settle(step, model.validated.kw)
        # Load that the DSO sheds is no response, and is compensated as lost load.
        meter_kw = model.validated.requested["load"]
        self.performance.read(step, model.fleet.envelopes["load"].natural_kw, meter_kw)
        surcharge = self.surcharge(step)
        kwh = model.validated.kw["load"] * hours
        held_kwh = self.devices.settle(step) * hours
        if self.is_tariff and self.settings.use_devices:
            kwh = np.maximum(model.fleet.net_kw, 0.0) * hours
        elif self.running(step) and held_kwh.any():
            pay = held_kwh * self.settings.device_price
            csp_share = self.settings.programme.csp_share
            self.performance.pay(step, "device control", held_kwh, pay, csp_share)
        charged_kwh = kwh[surcharge != 0].sum()
        model.ledger.book(step, CONSUMERS, SUPPLIER, "surcharge", charged_kwh, kwh * surcharge)
        model.recorder.add_payback(self.responders.rebound_kw)
        given_kwh = np.maximum(self.responders.given_kw, 0.0) * hours
        model.add_cost("inconvenience", given_kwh * self.portfolio.values["step_a"])
        for event in self.events[-1:]:
            if step == event.end - 1:
                rules = self.settings.programme
                usual = self.mandatory or rules.service == "capacity"
                self.performance.settle(
                    event, usual if rules.mandatory is None else rules.mandatory
                )
            if step == min(event.recovered, model.clock.steps) - 1:
                self.performance.draw(event, step)

    def summary(self) -> dict[str, Any]:
        model = self.model
        events = [event for event in self.events if event.start in model.scored]
        notes = [*price_notes(model, self.uses_trigger, self.portfolio.offered_batteries)]
        notes += event_notes(model, events) if self.has_events else ()
        notes += device_notes(model) if self._has_devices and self.has_events else ()
        if "baseline" in model.gaming.in_play() and self.responders.games.any():
            notes.append(
                Note.info(
                    "honest-run-inflates",
                    "Some consumers inflate their baseline in the honest run too; "
                    "demand_response.behaviour.gaming_share: 0 leaves only the gamers.",
                )
            )
        figures: ProgrammeFigures = {
            **self.performance.summary(),
            "dr_events": len(events),
            "held_back_kwh": self.devices.held_back_kwh(),
        }
        return {**figures, "notes": notes}

    def views(self, recent: Result) -> Iterable[Section]:
        return [latest_event(self.model.recorder.table("event_profiles"), recent)]

    def _next_event(self, step: int) -> DrEvent | None:
        """Return the event to notify now, if the trigger is met after its notice and ramp."""
        clock, rules = self.model.clock, self.settings.programme
        deployed = step + self._steps(rules.notice_minutes)
        start = deployed + self._steps(rules.ramp_minutes)
        busy = self.events and step < self.events[-1].recovered
        if busy or start >= clock.steps or not self.has_events:
            return None
        if not may_start(clock, start, self.events, rules):
            return None
        calls: list[Call] = []
        last = start + self._steps(round(60 * rules.max_hours))
        latest = last + self._steps(rules.recovery_minutes)
        for coming in range(start, min(last, clock.steps)):
            in_hours = (
                rules.hours[0] <= self.hours_of_day[coming] <= rules.hours[1] - clock.step_hours
            )
            if not in_hours:
                break
            # Devices are cheaper than base load, which is asked for what they leave.
            seen = self._open(coming, range(step, latest))
            device_kw, seen = self.devices.planned(seen, self.device_call_kw(seen))
            call = self.plan(seen) or Call(*np.zeros((3, self.consumers)))
            if abs(call.kw.sum()) + device_kw < max(rules.min_kw, 1e-6):
                break
            calls.append(call)
        if not calls:
            return None
        end = start + len(calls)
        if problem := self.performance.problem(EventRows(step, deployed, start, end)):
            self.model.recorder.log(start, Event.NO_BASELINE, Violation("meters", problem))
            return None
        arrays = (
            np.array([getattr(call, n) for call in calls]) for n in ("kw", "worth", "surcharge")
        )
        recovered = end + self._steps(rules.recovery_minutes)
        event = DrEvent(step, deployed, start, end, len(self.events) + 1, recovered, *arrays)
        return event if self.vpp.declares(start, event.asked_kw) else None

    def _open(self, step: int, span: range) -> Situation:
        """Return a step's forecast without the loads that another market has claimed in `span`."""
        seen = self.portfolio.situation(step)
        if self.is_bound is None:
            return seen
        return replace(seen, loads=replace(seen.loads, kw=seen.loads.kw * ~self.is_bound(span)))

    def _steps(self, minutes: int) -> int:
        return -(-minutes // self.model.clock.step_minutes)
