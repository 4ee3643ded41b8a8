"""All consumers' devices as arrays, so that a step is array work however many there are."""

from collections.abc import Callable, Container, Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np

from feederlab.agents.accounts.ledger import CONSUMERS
from feederlab.agents.channel import Channel
from feederlab.agents.devices.base import Devices, Envelope, Powers
from feederlab.agents.devices.load import BaseLoads
from feederlab.agents.devices.shiftable import Shiftable
from feederlab.agents.messages import (
    AGGREGATORS,
    DeviceBids,
    PriceSignal,
    Setpoints,
    Steering,
)
from feederlab.agents.strategies.bidding import (
    OUTLOOK_HOURS,
    BiddingSettings,
    Ranges,
    standard_curves,
)
from feederlab.agents.strategies.home_planner import HomePlanner
from feederlab.agents.strategies.voluntary import VoluntaryBids
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Bools, Floats, Ints, Split, add_at, clip, sum_by
from feederlab.core.blocks import BLOCK, blockwise, is_uniform, total
from feederlab.core.errors import InputError, nearest_name
from feederlab.core.reads import Occasion, arises
from feederlab.market.curves import BidCurve, Curves, PriceBand

Strategy: TypeAlias = Callable[[int, Devices, Envelope], Curves | None]
# With fewer devices, looking up their prices is quicker than checking whether they differ.
_MANY = 1000


class Bidder(Protocol):
    """A consumer with a bidding strategy of its own."""

    index: int

    @property
    def has_own_bid(self) -> bool:
        """Whether it overrides `bid`."""

    def bid(self, step: int, curves: dict[str, BidCurve]) -> dict[str, BidCurve]:
        """Return its curves, given the standard ones."""


class Fleet:
    """Acts for every consumer at once. `Mechanism` says what a design may read and call of it.

    Attributes:
        groups: The devices by kind. A kind that nobody owns is left out.
        nodes: The node of each device, by kind.
        envelopes: What the devices can do in the present step.
        net_kw: Each consumer's meter in the last step.
        markups: What each consumer's aggregator multiplies its prices by.
        withheld: The share of its devices' range that each keeps off the market, if any does.
        surcharge: What the DSO adds to the local price of all net consumption, in EUR/kWh.
        bids: The curves that the devices last bid, by kind.
        planner: Decides unsteered devices' power, where a tariff rewards planning.
        is_steered: Whether a price or setpoints have been sent to them in this step.
        missed: Marks the consumers whom those have not reached; None if they have reached all.
        strategy: The design's `device_curves`, if it has any.
        voluntary: Fits the curves to their owners' tariffs, if homes are free not to take part.
    """

    def __init__(
        self,
        world: World,
        groups: Sequence[Devices],
        bidding: BiddingSettings,
        channel: Channel,
        wholesale: Floats | None = None,
    ) -> None:
        """Take the devices. Given each step's `wholesale` price, bids follow those prices."""
        self._clock = world.clock
        self._wholesale = wholesale
        self._step = 0
        self.population = world.population
        self.groups = {group.name: group for group in groups if len(group.owner)}
        self.nodes = {
            name: self.population.nodes_of(name, group.owner) for name, group in self.groups.items()
        }
        self._shiftable = set(Shiftable.among(self.groups))
        self._evening_out = [name for name, group in self.groups.items() if group.evens_meter]
        self.envelopes: dict[str, Envelope] = {}
        self.net_kw = np.zeros(len(self.population))
        self._given = bidding
        self._bidding: BiddingSettings | None = None
        self._ranges: tuple[Ranges, PriceBand] | None = None
        self.channel = channel
        self.markups = np.ones(len(self.population))
        self.withheld: Floats | None = None
        self.surcharge = 0.0
        self.bids: dict[str, Curves] = {}
        self.planner: HomePlanner | None = None
        self._entered: dict[str, Floats] = {}
        self._has_run = False
        self.is_steered = False
        self.missed: Bools | None = None
        self.strategy: Strategy | None = None
        self.voluntary: VoluntaryBids | None = None
        self._unresponsive = world.unresponsive
        self._unsteered: tuple[Powers, Floats] | None = None
        self._marked_up: list[str] = []
        self.own_bidders: list[Bidder] = []
        self._node_count = world.nodes
        # After the prices by consumer come those of the devices that have nodes of their own.
        self._price_places: dict[str, Ints] = {}
        for name in (name for name in self.groups if name in self.population.device_node):
            first = len(self.population) + sum(map(len, self._price_places.values()))
            self._price_places[name] = first + np.arange(len(self.nodes[name]))

    @property
    def bidding(self) -> BiddingSettings:
        """The ranges of the standard curves in the present step."""
        if self._bidding is None:
            moved = self._present_ranges()[0]
            self._bidding = self._given.model_copy(update=moved) if moved else self._given
        return self._bidding

    @bidding.setter
    def bidding(self, given: BiddingSettings) -> None:
        self._given = given
        self._bidding = self._ranges = None

    @property
    def band(self) -> PriceBand:
        """The market's floor and cap in the present step."""
        return self._present_ranges()[1]

    def enrol(self, consumer: Bidder) -> None:
        """Ask this consumer for its own bid from now on, if it overrides the standard one."""
        if consumer.has_own_bid:
            self.own_bidders.append(consumer)

    def mark_up(self, consumers: range, share: float) -> None:
        """Have the prices of some consumers' chargers, heat pumps and batteries raised."""
        self.markups[consumers.start : consumers.stop] = 1 + share
        self.set_markups(self.markups)

    def set_markups(self, factors: Floats) -> None:
        """Multiply those prices by a factor for each consumer."""
        self.markups = factors
        is_any = (factors != 1).any()
        self._marked_up = [
            name for name, group in self.groups.items() if is_any and not group.stateless
        ]

    @property
    def stateless_bid_standard(self) -> bool:
        """Whether PV and other devices without a state bid the standard curves."""
        is_changed = self.own_bidders or self.surcharge or self.voluntary
        return not is_changed and self.withheld is None and self._unresponsive is None

    bids_standard_pv = stateless_bid_standard  # Its name in release 0.2.0.

    def bids_standard(self, kind: str) -> bool:
        """Whether all devices of a kind bid the standard curves."""
        return self.stateless_bid_standard and not self.strategy and kind not in self._marked_up

    def devices_of(self, consumer: int) -> dict[str, int]:
        """Return a consumer's place in each kind of device it has."""
        places = {
            name: int(group.owner.searchsorted(consumer)) for name, group in self.groups.items()
        }
        return {
            name: place
            for name, place in places.items()
            if consumer in self.groups[name].owner[place : place + 1]
        }

    def begin(self, step: int) -> None:
        """Take in the arrivals, weather and prices of a new step."""
        self._step = step
        self.is_steered = False
        self.missed = None
        self._has_run = False
        self._unsteered = None
        if self._wholesale is not None:
            self._bidding = self._ranges = None
        for group in self.groups.values():
            group.begin(step)
        self._entered = self.states()
        self.envelopes = self.envelopes_at(step, self._entered)

    def states(self) -> dict[str, Floats]:
        """Return the devices' present states, by kind."""
        return {name: group.state for name, group in self.groups.items()}

    def envelopes_at(
        self, step: int, states: Mapping[str, Floats], forecast: bool = False
    ) -> dict[str, Envelope]:
        """Return what the devices can do in a step that they enter in some `states`."""
        return {
            name: group.envelope(step, states[name], forecast)
            for name, group in self.groups.items()
        }

    def change_load(self, step: int, kw: Floats) -> None:
        """Have later markets of a step measure `kw`, the base load that an earlier one has left."""
        if loads := BaseLoads.find(self.groups):
            loads.measured = step, kw

    def bid(self, step: int) -> dict[str, Curves]:
        """Send the present step's curves to the aggregators; return them as they arrive."""
        self.bids = self.curves(step, self.envelopes)
        count = len(self.population)
        bids = DeviceBids(self.bids, sender=CONSUMERS, receiver=AGGREGATORS, copies=count)
        return dict(self.channel.send(bids).curves)

    def curves(
        self, step: int, envelopes: Mapping[str, Envelope], bias: float = 0.0
    ) -> dict[str, Curves]:
        """Return the curves for some envelopes: standard ones, except where a consumer differs."""
        curves = {
            name: self._curves_of(step, name, envelope, bias)
            for name, envelope in envelopes.items()
        }
        overridden: dict[str, dict[int, BidCurve]] = {}
        for consumer in self.own_bidders:
            devices = self.devices_of(consumer.index)
            del devices["load"]
            standard = {name: curves[name].curve(device) for name, device in devices.items()}
            for name, curve in consumer.bid(step, standard).items():
                if name not in devices:
                    raise InputError(
                        f"consumer {consumer.index} bid for '{name}', which it does not have. "
                        + nearest_name(name, devices)
                    )
                overridden.setdefault(name, {})[devices[name]] = curve.within(self.band)
        return curves | {name: curves[name].replaced(bids) for name, bids in overridden.items()}

    def follow(self, curves: Mapping[str, Curves], signal: PriceSignal) -> Powers:
        """Return the power that each device bid for the price that it has heard."""
        self.hear(signal)
        return {
            name: bid.at(self.prices_for(name, signal.prices, signal.by_consumer))
            for name, bid in curves.items()
            if bid.ramps or name != "load"
        }

    def obey(self, setpoints: Setpoints) -> Powers:
        """Return the power that each device has been told to draw."""
        self.hear(setpoints)
        return dict(setpoints.kw)

    def hear(self, message: Steering) -> None:
        """Take note of who has missed a message to all consumers, and so must act alone."""
        self.is_steered = True
        if message.missed is not None:
            self.missed = message.missed if self.missed is None else self.missed | message.missed

    def as_drivers_allow(self, setpoints: Mapping[str, Floats]) -> Powers:
        """Return setpoints, with what the devices draw whose users opt out or answer nothing."""
        allowed = {
            name: group.as_users_allow(self.envelopes[name], setpoints[name])
            for name, group in self.groups.items()
            if name in setpoints
        }
        if self._unresponsive is not None:
            # Whether base load responds is a matter of each programme's model of behaviour.
            for name in allowed.keys() - {"load"}:
                ignores = self._unresponsive[self.groups[name].owner]
                allowed[name] = np.where(ignores, self._left_alone()[0][name], allowed[name])
        return allowed

    def prices_for(self, kind: str, prices: Floats, by_consumer: bool = False) -> Floats:
        """Return the price at each device, given those by node; a single one if all are equal."""
        if by_consumer:
            return prices.take(self._price_places.get(kind, self.groups[kind].owner), axis=-1)
        first = prices[..., :1]
        nodes = self.nodes[kind]
        if self._node_count == 1 or (len(nodes) > _MANY and (prices == first).all()):
            return first
        return prices.take(nodes, axis=-1)

    def request(
        self,
        setpoints: Mapping[str, Floats],
        envelopes: Mapping[str, Envelope],
        at: tuple[int, Mapping[str, Floats]] | None = None,
    ) -> Powers:
        """Return what devices will draw: their setpoint within limits, or their unsteered power.

        Args:
            setpoints: Each device's power, by kind. A kind may be left out.
            envelopes: What the devices can do; usually the fleet's `envelopes`.
            at: The step and the states that the envelopes are for, if not the present ones.
        """
        kw = {
            name: self.groups[name].feasible(envelope, setpoints[name])
            if name in setpoints
            else envelope.natural_kw
            for name, envelope in envelopes.items()
        }
        if self.planner and (free := self._shiftable & (kw.keys() - setpoints.keys())):
            step, states = at or (self._step, self._entered)
            if step == self._step and not self._has_run:
                self.planner.refresh(step, states)
            return self.planner.follow(step, states, envelopes, kw, free)
        for name in self._evening_out:
            if name in kw and name not in setpoints:
                others_kw = self.by_consumer(kw)[self.groups[name].owner]
                kw[name] = clip(-others_kw, envelopes[name].least_kw, envelopes[name].most_kw)
        return kw

    def nudged(self, kw: Powers, nudges: Floats, ordered: Container[str]) -> Powers:
        """Return the powers as their owners move them. What is `ordered` can only be lowered."""
        moved = dict(kw)
        for name in self._shiftable:
            envelope = self.envelopes[name]
            nudge = nudges[self.groups[name].owner]
            nudge = np.minimum(nudge, 0.0) if name in ordered else nudge
            room_kw = np.where(nudge > 0, envelope.most_kw - kw[name], kw[name] - envelope.least_kw)
            wanted_kw = self.groups[name].feasible(envelope, kw[name] + nudge * room_kw)
            moved[name] = np.where(nudge == 0, kw[name], wanted_kw)
        return moved

    def run(self, step: int, kw: Powers) -> dict[str, float]:
        """Carry out a step, read the meters, and return readings for the step's record."""
        self._has_run = True
        readings: dict[str, float] = {}
        for name, group in self.groups.items():
            readings[f"{name}_kw"] = total(kw[name])
            for reading, value in group.run(step, self.envelopes[name], kw[name]).items():
                readings[reading] = readings[reading] + value if reading in readings else value
        self.net_kw = self.by_consumer(kw)
        readings["stored_kwh"] = self.stored_kwh()
        return readings

    def stored_kwh(self) -> float:
        """Return the energy in batteries and houses, less what is owed to EVs."""
        return sum(group.stored_kwh() for group in self.groups.values())

    def by_consumer(self, kw: Mapping[str, Floats]) -> Floats:
        """Add up device powers by consumer."""
        count = len(self.population)
        powers = dict(kw)
        of_all = []
        if count > BLOCK:
            # Uniform zeros add nothing, and kinds that everyone has need no look-up of owners.
            powers = {
                name: power for name, power in kw.items() if not is_uniform(power) or power[0]
            }
            of_all = [
                name for name in powers if len(kw[name]) == count and not is_uniform(kw[name])
            ]
        home_kw = _added(*map(powers.pop, of_all)) if of_all else np.zeros(count)
        for name, power in powers.items():
            add_at(home_kw, self.groups[name].owner, power)
        return home_kw

    def move_in_turn(
        self, kw: Mapping[str, Floats], amount_kw: Floats, ends_kw: Mapping[str, Floats]
    ) -> Powers:
        """Return the powers `kw` after each consumer has changed its total by up to `amount_kw`.

        Its devices go as far as `ends_kw`, one kind after the other in that order.
        """
        moved = dict(kw)
        left_kw = amount_kw.copy()
        for name, end_kw in ends_kw.items():
            owner = self.groups[name].owner
            step_kw = clip(
                end_kw - kw[name], np.minimum(left_kw[owner], 0.0), np.maximum(left_kw[owner], 0.0)
            )
            moved[name] = kw[name] + step_kw
            left_kw[owner] -= step_kw
        return moved

    def by_node(self, kw: Mapping[str, Floats]) -> Floats:
        """Add up device powers by node."""
        if self._node_count == 1:
            return np.array([sum(map(total, kw.values()))], dtype=float)
        node_kw = np.zeros(self._node_count)
        for name, power in kw.items():
            add_at(node_kw, self.nodes[name], power)
        return node_kw

    def split(self, weights: Mapping[str, Floats], consumers: Ints) -> Split:
        """Return how some consumers' power falls on the nodes, if devices share it by `weights`."""
        nobody = consumers[:0]
        owner = np.concatenate([nobody, *(self.groups[name].owner for name in weights)])
        node = np.concatenate([nobody, *(self.nodes[name] for name in weights)])
        weight = np.concatenate([np.zeros(0), *weights.values()])
        is_used = np.isin(owner, consumers) & (weight > 0)
        place = consumers.searchsorted(owner[is_used])
        share = weight[is_used] / sum_by(place, weight[is_used], len(consumers))[place]
        return Split(place, node[is_used], share, len(consumers), self._node_count)

    def consumer_prices(self, prices: Floats, kw: Mapping[str, Floats]) -> Floats:
        """Return the price at each consumer's meter, given those by node and the devices' power.

        Where its phases have different prices, each counts by what flows there the meter's way.
        """
        at_load = prices[self.population.node]
        if not self.population.device_node:
            return at_load
        direction = np.sign(self.by_consumer(kw))
        along_kw = {}
        surplus = {}
        for name, power in kw.items():
            owner = self.groups[name].owner
            along_kw[name] = np.maximum(power * direction[owner], 0.0)
            surplus[name] = along_kw[name] * (prices[self.nodes[name]] - at_load[owner])
        return at_load + self.by_consumer(surplus) / np.maximum(self.by_consumer(along_kw), 1e-12)

    def _curves_of(self, step: int, kind: str, envelope: Envelope, bias: float) -> Curves:
        """Return a kind's curves, after markups, withholding and the DSO's surcharge."""
        group = self.groups[kind]
        curves = self.strategy(step, group, envelope) if self.strategy else None
        curves = curves or standard_curves(group, envelope, self.bidding, bias, self.band)
        if step == self._step and not group.stands_alone:
            curves = self._as_owners_bid(group, curves)
        if kind in self._marked_up:
            curves = curves.scaled(self.markups[group.owner], self.band)
        if group.stands_alone:
            return curves
        if self.withheld is not None:
            curves = curves.narrowed(1 - self.withheld[group.owner])
        return curves.shifted(-self.surcharge, self.band) if self.surcharge else curves

    def _as_owners_bid(self, group: Devices, curves: Curves) -> Curves:
        """Return the present curves as far as their owners take part, and gain by that."""
        if self.voluntary:
            kw, net_kw = self._left_alone()
            curves = self.voluntary.curves(
                self._step, group, curves, kw[group.name], net_kw, self.band
            )
        if self._unresponsive is not None and curves.ramps:
            curves = curves.fixed(
                self._unresponsive[group.owner], self._left_alone()[0][group.name]
            )
        return curves

    def _left_alone(self) -> tuple[Powers, Floats]:
        """Return what devices would draw in this step if nobody steered them, and each meter."""
        if self._unsteered is None:
            kw = self.request({}, self.envelopes)
            self._unsteered = kw, self.by_consumer(kw)
        return self._unsteered

    def _present_ranges(self) -> tuple[Ranges, PriceBand]:
        """Work out the moved ranges and the band on first use, since most designs do not bid."""
        if self._ranges:
            return self._ranges
        arises(Occasion.BID, Occasion.PLAN)
        if (wholesale := self._wholesale) is None:
            self._ranges = {}, self._given.band()
            return self._ranges
        clock, step = self._clock, self._step
        today = clock.day_steps(clock.day_of(step))
        end = step + OUTLOOK_HOURS * 60 // clock.step_minutes
        moved = self._given.moved_ranges(wholesale[today.start : today.stop], wholesale[step:end])
        known = wholesale[today.start : max(today.stop, end)]
        self._ranges = moved, self._given.band(moved).around(known)
        return self._ranges


@blockwise
def _added(first_kw: Floats, *more_kw: Floats) -> Floats:
    """Return the sum of some powers as a new array."""
    kw = first_kw + (more_kw[0] if more_kw else 0.0)
    for power in more_kw[1:]:
        kw += power
    return kw
