"""What agents say to each other. To change a message, make a copy with `dataclasses.replace`.

These are the messages that several designs share. A design declares any others in its folder.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar, TypeVar

import numpy as np

from feederlab.agents.strategies.commitments import Leg
from feederlab.core.arrays import Bools, Floats
from feederlab.core.currency import currency
from feederlab.core.words import counted
from feederlab.market.ac_feedback import FlowLimits
from feederlab.market.curves import Clearing, Curves, SupplyCurves

# The senders and receivers that have no account in the ledger.
OPERATOR, AGGREGATORS = "market operator", "aggregators"


class Kind(StrEnum):
    """The rows of a result's `messages` table."""

    BID = "bid curve"
    SUPPLY = "supply curve"
    PRICE = "price"
    FORECAST = "price forecast"
    BIAS = "generation factor"
    PROFILE = "load profile"
    LIMITS = "grid limits"
    ORDER = "dimming order"
    CALL = "call for bids"
    OFFER = "flexibility bid"
    AWARD = "award"


@dataclass(frozen=True, kw_only=True)
class Message:
    """One message, or many of one kind, such as every consumer's bid.

    Attributes:
        kind: The row of the `messages` table in which it is counted.
        copies: How many messages it stands for in the field.
    """

    kind: ClassVar[str] = "other"
    sender: str = ""
    receiver: str = ""
    copies: int = 1

    def numbers(self) -> int:
        """Return how many numbers all its copies hold together."""
        return 0

    def content(self) -> str:
        """Return a few words on what it says, for the trace."""
        return ""


MessageT = TypeVar("MessageT", bound=Message)


@dataclass(frozen=True, kw_only=True)
class Steering(Message):
    """A message by which devices set their power in this step. Consumers can miss it.

    Attributes:
        consumers: Those to whom it goes; None is all of them.
        missed: Marks those among them whom it has not reached.
    """

    consumers: range | None = None
    missed: Bools | None = None


@dataclass(frozen=True)
class DeviceBids(Message):
    """Each device's bid curve, by kind of device."""

    kind = Kind.BID
    curves: Mapping[str, Curves]

    def numbers(self) -> int:
        # A curve is its greatest power, and the drop and two prices of each slope.
        return self.copies + 3 * sum(curves.sloping() for curves in self.curves.values())

    def content(self) -> str:
        return _reach(self.curves.values())


@dataclass(frozen=True)
class PooledBids(Message):
    """The sum of an aggregator's bid curves at each node. `places` counts its customers' nodes."""

    kind = Kind.BID
    curves: Curves
    places: int

    def numbers(self) -> int:
        return self.places + 3 * self.curves.sloping()

    def content(self) -> str:
        return _reach([self.curves])


@dataclass(frozen=True)
class SupplyOffer(Message):
    """What upstream delivers at each price."""

    kind = Kind.SUPPLY
    curves: SupplyCurves

    def numbers(self) -> int:
        return 2 * self.curves.prices.size

    def content(self) -> str:
        return span(self.curves.prices, f"{currency()}/kWh", 3)


@dataclass(frozen=True)
class PriceSignal(Steering):
    """Prices at each node, (nodes,) or (slots, nodes), in EUR/kWh.

    Attributes:
        places: The number of nodes or consumers whose prices it delivers.
        by_consumer: Whether `prices` has a column for each consumer instead, and after those
            for each device that is on other phases than its owner.
    """

    kind = Kind.PRICE
    prices: Floats
    places: int = 0
    by_consumer: bool = False

    @property
    def slots(self) -> int:
        """The number of prices that one consumer gets."""
        return 1 if self.prices.ndim == 1 else len(self.prices)

    def numbers(self) -> int:
        return self.places * self.slots

    def content(self) -> str:
        return span(self.prices, f"{currency()}/kWh", 3)


@dataclass(frozen=True)
class Bulletin(Message):
    """A value in EUR/kWh for each step from `first` on, the same for every receiver."""

    kind = Kind.FORECAST
    first: int
    values: Floats

    def numbers(self) -> int:
        return self.copies * len(self.values)

    def content(self) -> str:
        return span(self.values[~np.isnan(self.values)], f"{currency()}/kWh", 3)


@dataclass(frozen=True)
class DeviceProfiles(Message):
    """Each device's planned power, (slots, devices), by kind of device."""

    kind = Kind.PROFILE
    kw: Mapping[str, Floats]

    def numbers(self) -> int:
        return self.copies * len(next(iter(self.kw.values())))

    def content(self) -> str:
        return span(np.sum([kw.sum(axis=1) for kw in self.kw.values()], axis=0), "kW in all")


@dataclass(frozen=True)
class PooledProfile(Message):
    """Planned power, (slots, nodes). `places` counts the nodes that its senders serve."""

    kind = Kind.PROFILE
    kw: Floats
    places: int

    def numbers(self) -> int:
        return self.places * len(self.kw)

    def content(self) -> str:
        return span(self.kw.sum(axis=1), "kW in all")


@dataclass(frozen=True)
class GridLimits(Message):
    """The power that each branch of a radial feeder may carry, and the nodal limits."""

    kind = Kind.LIMITS
    limits: FlowLimits

    def numbers(self) -> int:
        nodal = self.limits.nodal
        more = nodal.weights.size + nodal.room_kw.size if nodal else 0
        return 2 * (len(self.limits.max_kw) - 1) + more

    def content(self) -> str:
        max_kw = self.limits.max_kw
        nodal = self.limits.nodal
        more = f", {counted(len(nodal.room_kw), 'nodal limit')}" if nodal else ""
        return span(max_kw[np.isfinite(max_kw)], "kW a branch") + more


@dataclass(frozen=True)
class ClearedLoad(Message):
    """The price and the net consumption at each node, for the DSO to check by power flow."""

    kind = Kind.PROFILE
    clearing: Clearing

    def numbers(self) -> int:
        return 2 * len(self.clearing.kw)

    def content(self) -> str:
        prices = span(self.clearing.prices, f"{currency()}/kWh", 3)
        return f"{self.clearing.kw.sum():z,.1f} kW at {prices}"


@dataclass(frozen=True)
class DimmingOrder(Message):
    """What the DSO takes off each device's power, by kind. It always arrives."""

    kind = Kind.ORDER
    cut_kw: Mapping[str, Floats]

    def numbers(self) -> int:
        return self.copies

    def content(self) -> str:
        return f"cut {sum(np.abs(kw).sum() for kw in self.cut_kw.values()):,.1f} kW"


@dataclass(frozen=True)
class Setpoints(Steering):
    """The power that each device is to draw, by kind. That of base load is not counted."""

    kind = Kind.AWARD
    kw: Mapping[str, Floats]

    def numbers(self) -> int:
        return sum(len(kw) for name, kw in self.kw.items() if name != "load")

    def content(self) -> str:
        return ", ".join(f"{name} {kw.sum():z,.1f} kW" for name, kw in sorted(self.kw.items()))


@dataclass(frozen=True)
class Activation(Message):
    """The flexibility that devices are to deliver: each step with one device's part in it."""

    kind = Kind.AWARD
    legs: tuple[tuple[int, Leg], ...]

    def numbers(self) -> int:
        return len(self.legs)

    def content(self) -> str:
        return f"{len(self.legs):,} device-steps"


@dataclass(frozen=True)
class EventCall(Message):
    """The reduction that a demand-response event asks for, (steps, consumers)."""

    kind = Kind.AWARD
    asked_kw: Floats

    def numbers(self) -> int:
        return int(np.count_nonzero(self.asked_kw.any(axis=0))) * len(self.asked_kw)

    def content(self) -> str:
        return span(self.asked_kw.sum(axis=1), "kW in all")


def span(values: Floats, unit: str, digits: int = 1) -> str:
    """Return the range of some values in words."""
    if not values.size:
        return "none"
    ends = dict.fromkeys(f"{end:z,.{digits}f}" for end in (values.min(), values.max()))
    return f"{' to '.join(ends)} {unit}"


def _reach(bids: Collection[Curves]) -> str:
    most_kw = sum(curves.top_kw.sum() for curves in bids)
    least_kw = most_kw - sum(ramp.drop_kw.sum() for curves in bids for ramp in curves.ramps)
    return span(np.array([least_kw, most_kw]), "kW in all")
