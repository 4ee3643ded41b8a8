"""A device or load whose flexibility is for sale, in whichever market."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

REDUCE, INCREASE = 1, -1
DIRECTION_NAMES = {REDUCE: "reduce", INCREASE: "increase"}


@dataclass(frozen=True, eq=False)
class Resource:
    """What stands behind blocks of different periods, and limits them together.

    Attributes:
        direction: REDUCE or INCREASE. Payback goes the other way.
        device: The kind of device, and `index` which of them; neither matters to the clearing.
        part: Tells apart several resources of one device or bus.
        payback_kw: The most payback it can take in each period.
        max_kwh: The most energy that may be activated in all.
    """

    aggregator: str
    bus: int
    node: int
    direction: int
    payback_kw: Mapping[int, float] = field(repr=False)
    max_kwh: float = math.inf
    device: str = "load"
    index: int = 0
    part: int = 1

    @property
    def key(self) -> tuple[str, int, str, int, int]:
        """What stays the same from one round of bidding to the next."""
        return self.device, self.index, self.aggregator, self.part, self.direction
