"""What the members and the community's operator tell each other."""

from dataclasses import dataclass

import numpy as np

from feederlab.agents.messages import Kind, Message, span
from feederlab.core.arrays import Floats
from feederlab.core.currency import currency


@dataclass(frozen=True)
class SharingForecast(Message):
    """The members' expected deficit and surplus in each step from `first` on."""

    kind = Kind.FORECAST
    first: int
    deficit_kw: Floats
    surplus_kw: Floats

    def numbers(self) -> int:
        return 2 * self.copies * len(self.deficit_kw)

    def content(self) -> str:
        return span(self.surplus_kw, "kW to spare")


@dataclass(frozen=True)
class Intentions(Message):
    """By consumer: its net power in this step alone, and as its plan for the community has it."""

    kind = Kind.PROFILE
    alone_kw: Floats
    wanted_kw: Floats

    def numbers(self) -> int:
        return 2 * self.copies

    def content(self) -> str:
        return f"{(self.wanted_kw - self.alone_kw).sum():z,.1f} kW more than alone"


@dataclass(frozen=True)
class AuctionBids(Message):
    """By consumer: the kWh that it bids for, or if negative offers, and its limit price."""

    kind = Kind.BID
    kwh: Floats
    prices: Floats

    def numbers(self) -> int:
        return 2 * self.copies

    def content(self) -> str:
        return span(self.prices[np.flatnonzero(self.kwh)], f"{currency()}/kWh", 3)
