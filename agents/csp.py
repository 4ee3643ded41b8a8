"""The curtailment service provider pools small consumers, so that they can take part in events."""

import mesa
import numpy as np

from feederlab.agents.channel import Channel, Message
from feederlab.agents.role import Role
from feederlab.core.arrays import Bools, Floats
from feederlab.core.ledger import CONSUMERS, VPP, Ledger


class Csp(Role):
    """Stands between the VPP and its members.

    Attributes:
        name: Its account in the ledger.
        members: Marks the consumers that it serves.
    """

    def __init__(
        self, model: mesa.Model, name: str, members: Bools, channel: Channel, ledger: Ledger
    ) -> None:
        super().__init__(model)
        self.name, self.members = name, members
        self._channel, self._ledger = channel, ledger

    def notify(self, asked_kw: Floats) -> None:
        """Take the VPP's call, (steps, consumers), and tell each member its part."""
        if called := int(np.count_nonzero(asked_kw[:, self.members].any(axis=0))):
            self._channel.count(Message.AWARD, 1 + called, 2 * called * len(asked_kw))

    def pass_on(self, step: int, product: str, kwh: Floats, amounts: Floats, kept: float) -> None:
        """Take its members' pay from the VPP, and hand them all but its own share."""
        total_kwh, total = float(kwh[self.members].sum()), float(amounts[self.members].sum())
        self._ledger.book(step, VPP, self.name, product, total_kwh, total)
        self._ledger.book(step, self.name, CONSUMERS, product, total_kwh, (1 - kept) * total)
