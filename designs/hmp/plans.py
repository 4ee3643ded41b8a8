"""How consumers answer a price profile with a load profile (Doumen et al. 2020, 2.2.1)."""

import numpy as np

from feederlab.agents.devices.base import Envelope, Powers
from feederlab.agents.fleet import Fleet
from feederlab.agents.messages import AGGREGATORS, DeviceProfiles, PriceSignal
from feederlab.agents.strategies.bidding import standard_curves
from feederlab.core.arrays import Floats
from feederlab.core.ledger import CONSUMERS


class Plans:
    """The fleet's plans over one horizon: measured for the first slot, forecast for the rest.

    Attributes:
        kw: The last answer: each device's power, (slots, devices), by kind.
    """

    def __init__(self, fleet: Fleet, steps: range, bias: Floats) -> None:
        self._fleet, self._steps, self._bias = fleet, steps, bias
        self.kw: Powers = {}
        # What remembers nothing is the same in every round, and is priced for all slots at once.
        self._outlooks = {
            name: [fleet.envelopes[name]]
            + [group.envelope(step, group.state, forecast=True) for step in steps[1:]]
            for name, group in fleet.groups.items()
            if group.stateless
        }
        self._at_once = {
            name: standard_curves(
                fleet.groups[name],
                Envelope._make(map(np.array, zip(*outlook, strict=True))),
                fleet.bidding,
                bias[:, None],
                fleet.band,
            )
            for name, outlook in self._outlooks.items()
            if fleet.bids_standard_pv
        }
        self._signal: PriceSignal | None = None
        self._states = [{name: group.state for name, group in fleet.groups.items()}]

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
        first, last, self._signal = 0, self._signal, signal
        if last and last.by_consumer == signal.by_consumer:
            first = int((signal.prices != last.prices).any(axis=1).argmax())
        for slot in range(first, len(self._steps)):
            self._plan_slot(slot, signal)
        count = len(fleet.population)
        plans = DeviceProfiles(self.kw, sender=CONSUMERS, receiver=AGGREGATORS, copies=count)
        return dict(fleet.channel.send(plans).kw)

    def first_slot(self) -> Powers:
        """Return the part of the last answer that is carried out."""
        return {name: kw[0] for name, kw in self.kw.items()}

    def _plan_slot(self, slot: int, signal: PriceSignal) -> None:
        fleet, step, states = self._fleet, self._steps[slot], self._states[slot]
        envelopes = {
            name: self._outlooks[name][slot]
            if group.stateless
            else group.envelope(step, states[name], forecast=slot > 0)
            for name, group in fleet.groups.items()
            if name not in self._at_once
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
