"""What the DSO, the market operator and the aggregators tell each other on the Flex-DLM."""

from dataclasses import dataclass

import numpy as np

from feederlab.agents.messages import Kind, Message, span
from feederlab.core.currency import currency
from feederlab.core.words import counted
from feederlab.market.flexdlm.bids import Block
from feederlab.market.flexdlm.clearing import Award
from feederlab.market.flexibility import DIRECTION_NAMES

# Period, size, price, fee, coefficient, and the two ends of the payback window.
_BLOCK_NUMBERS = 7


@dataclass(frozen=True)
class Request(Message):
    """The DSO's call for bids on a `product`, in some periods and directions."""

    kind = Kind.CALL
    product: str
    periods: tuple[int, ...]
    directions: tuple[int, ...]

    def numbers(self) -> int:
        return self.copies * (len(self.periods) + 1)

    def content(self) -> str:
        ways = " or ".join(DIRECTION_NAMES[direction] for direction in self.directions)
        return f"{self.product}: {ways} in {counted(len(self.periods), 'period')}"


@dataclass(frozen=True)
class BlockOffer(Message):
    """One aggregator's blocks of flexibility."""

    kind = Kind.OFFER
    blocks: tuple[Block, ...]

    def numbers(self) -> int:
        return _BLOCK_NUMBERS * len(self.blocks)

    def content(self) -> str:
        prices = span(np.array([block.price for block in self.blocks]), f"{currency()}/kWh", 3)
        return f"{counted(len(self.blocks), 'block')} at {prices}" if self.blocks else "none"


@dataclass(frozen=True)
class Awards(Message):
    """The blocks that have been accepted, each with its payback."""

    kind = Kind.AWARD
    awards: tuple[Award, ...]

    def numbers(self) -> int:
        return sum(2 + 2 * len(award.payback_kw) for award in self.awards)

    def content(self) -> str:
        return f"{counted(len(self.awards), 'block')}, {sum(a.kw for a in self.awards):,.1f} kW"
