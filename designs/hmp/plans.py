"""How consumers answer a price profile with a load profile (Doumen et al. 2020, 2.2.1)."""

from typing import TypeAlias

import numpy as np

from feederlab.agents.accounts.ledger import CONSUMERS
from feederlab.agents.devices.base import Envelope, Powers
from feederlab.agents.devices.chargers import Chargers
from feederlab.agents.fleet import Fleet
from feederlab.agents.messages import AGGREGATORS, DeviceProfiles, PriceSignal
from feederlab.agents.strategies.bidding import standard_curves
from feederlab.core.arrays import Floats, Ints
from feederlab.core.compiled import compiled
from feederlab.market.curves import Curves

# By kind of device without a state, its envelopes over a horizon: (3, slots, devices).
Outlook: TypeAlias = dict[str, Floats]


def outlook_for(fleet: Fleet, steps: range, last: Outlook | None = None) -> Outlook:
    """Return the outlook: measured, then forecast. `last` is that of the step before, if any."""
    outlook = {}
    for name, group in fleet.groups.items():
        if group.stateless:
            outlook[name] = kw = np.empty((3, len(steps), len(group.owner)))
            kw[:, 0] = fleet.envelopes[name]
            known = 1
            if last:
                known = max(last[name].shape[1] - 1, 1)
                kw[:, 1:known] = last[name][:, 2:]
            for slot in range(known, len(steps)):
                kw[:, slot] = group.envelope(steps[slot], group.state, forecast=True)
    return outlook


class Plans:
    """The fleet's plans over one horizon: measured for the first slot, forecast for the rest.

    Attributes:
        kw: The last answer: each device's power, (slots, devices), by kind.
    """

    def __init__(
        self, fleet: Fleet, steps: range, bias: Floats, outlook: Outlook | None = None
    ) -> None:
        self._fleet = fleet
        self._steps = steps
        self._bias = bias
        self.kw: Powers = {}
        self._outlook = outlook or outlook_for(fleet, steps)
        self._signal: PriceSignal | None = None
        self._states = [fleet.states()]
        # What remembers nothing is the same in every round, and is priced for all slots at once.
        self._at_once = {
            name: self._curves_of(name, Envelope(kw[0], kw[1], kw[2]))
            for name, kw in self._outlook.items()
            if fleet.stateless_bid_standard
        }
        self._charging: dict[str, _Charging] = {}
        for name, chargers in Chargers.among(fleet.groups).items():
            if not chargers.any_v2g and fleet.bids_standard(name):
                start, end = getattr(fleet.bidding, chargers.bids_as)
                self._charging[name] = _Charging(chargers, steps, start + bias, end + bias)
        self._in_turn = [
            name
            for name in fleet.groups
            if name not in self._at_once and name not in self._charging
        ]

    def answer(self, signal: PriceSignal) -> Powers:
        """Plan slot by slot, each device carrying its state on, and send the load profiles."""
        fleet = self._fleet
        fleet.hear(signal)
        for name, curves in self._at_once.items():
            prices = signal.prices
            if curves.ramps:
                prices = fleet.prices_for(name, prices, signal.by_consumer)
            self.kw[name] = curves.at(prices)
        # The plan up to the first changed price still holds.
        first = 0
        last = self._signal
        self._signal = signal
        if last and last.by_consumer == signal.by_consumer:
            first = int((signal.prices != last.prices).argmax()) // signal.prices.shape[1]
        for name, charging in self._charging.items():
            prices = fleet.prices_for(name, signal.prices, signal.by_consumer)
            self.kw[name] = charging.plan(first, prices)
        for slot in range(first, len(self._steps)) if self._in_turn else ():
            self._plan_slot(slot, signal)
        count = len(fleet.population)
        plans = DeviceProfiles(self.kw, sender=CONSUMERS, receiver=AGGREGATORS, copies=count)
        return dict(fleet.channel.send(plans).kw)

    def first_slot(self) -> Powers:
        """Return the part of the last answer that is carried out."""
        return {name: kw[0] for name, kw in self.kw.items()}

    def _curves_of(self, name: str, envelope: Envelope) -> Curves:
        """Return the curves of devices without a state, for all slots."""
        fleet = self._fleet
        group = fleet.groups[name]
        if group.generates and not envelope.least_kw.any():
            return Curves(envelope.most_kw)
        return standard_curves(group, envelope, fleet.bidding, self._bias[:, None], fleet.band)

    def _plan_slot(self, slot: int, signal: PriceSignal) -> None:
        fleet = self._fleet
        step = self._steps[slot]
        states = self._states[slot]
        envelopes = {
            name: Envelope(*self._outlook[name][:, slot])
            if name in self._outlook
            else fleet.groups[name].envelope(step, states[name], forecast=slot > 0)
            for name in self._in_turn
        }
        following = {}
        for name, curves in fleet.curves(step, envelopes, float(self._bias[slot])).items():
            group = fleet.groups[name]
            kw = curves.at(fleet.prices_for(name, signal.prices[slot], signal.by_consumer))
            if fleet.own_bidders:
                kw = group.feasible(envelopes[name], kw)
            if name not in self.kw:
                self.kw[name] = np.empty((len(self._steps), len(kw)))
            self.kw[name][slot] = kw
            following[name] = group.after(step, states[name], kw)
        self._states[slot + 1 :] = [following]


class _Charging:
    """The plans of cars that bid the standard curve and never discharge.

    They are those of `Plans._plan_slot`, but worked out only for the cars that are owed energy, and
    without a curve for each slot.
    """

    def __init__(self, evs: Chargers, steps: range, start: Floats, end: Floats) -> None:
        """The curves slope from the price `start` to `end`, which have an entry for each slot."""
        self._cars = cars = (evs.state > 0).nonzero()[0]
        self._ends = start, end
        self._all_kw = np.zeros((len(steps), len(evs.state)))
        first_kw, self._charger_kw, self._even_share = evs.stays_ahead(steps, cars)
        # What is owed as each slot begins, as the power that would deliver it within the slot.
        self._owed_kw = np.empty((len(steps) + 1, len(cars)))
        self._owed_kw[0] = first_kw

    def plan(self, first: int, prices: Floats) -> Floats:
        """Return all cars' power, given prices that have changed from the `first` slot on."""
        stays = self._charger_kw, self._even_share, self._owed_kw
        _charge(self._all_kw, self._cars, first, prices, *self._ends, *stays)
        return self._all_kw


@compiled
def _charge(
    all_kw: Floats,
    cars: Ints,
    first: int,
    prices: Floats,
    start: Floats,
    end: Floats,
    charger_kw: Floats,
    even_share: Floats,
    owed_kw: Floats,
) -> None:
    """Write the power of some `cars` from the `first` slot on, and what each is then owed."""
    for slot in range(first, len(all_kw)):
        for at, car in enumerate(cars):
            price = prices[slot, car if prices.shape[1] > 1 else 0]
            dropped = min(max((price - start[slot]) / (end[slot] - start[slot]), 0.0), 1.0)
            most_kw = min(charger_kw[slot, at], owed_kw[slot, at])
            least_kw = min(owed_kw[slot, at] * even_share[slot, at], most_kw)
            all_kw[slot, car] = kw = most_kw - (most_kw - least_kw) * dropped
            owed_kw[slot + 1, at] = owed_kw[slot, at] - kw
