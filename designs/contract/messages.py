"""What the DSO and the aggregators tell each other in the contract market."""

from dataclasses import dataclass

from feederlab.agents.messages import Kind, Message
from feederlab.core.arrays import Floats


@dataclass(frozen=True)
class TermRequest(Message):
    """The reduction that the DSO wants for a term. It takes less if no more is on offer."""

    kind = Kind.CALL
    kw: float

    def content(self) -> str:
        return f"{self.kw:,.1f} kW"


@dataclass(frozen=True)
class TermOffer(Message):
    """What one aggregator can give on every day of a term.

    Attributes:
        load_kw: The base load that it can shed throughout the request.
        block_kw: Its heat pumps' and batteries' reduction, (kinds of block, periods). Rebound is
            negative.
        price_level: Its prices are this times those of the scenario.
        ev_kw: The charging that it expects to be able to hold back throughout the request.
    """

    kind = Kind.OFFER
    load_kw: float
    block_kw: Floats
    price_level: float
    ev_kw: float = 0.0

    def numbers(self) -> int:
        return self.block_kw.size + len(self.block_kw[0]) + bool(self.ev_kw)

    def content(self) -> str:
        sizes = f"{self.load_kw:,.1f} kW of load, {self.ev_kw:,.1f} kW of cars"
        return f"{sizes}, {self.block_kw.max():,.1f} kW in blocks"


@dataclass(frozen=True)
class CallOff(Message):
    """The DSO calls on its contracts for the `steps` of today's request and its rebound."""

    kind = Kind.AWARD
    steps: range

    def content(self) -> str:
        return f"{len(self.steps)} steps"
