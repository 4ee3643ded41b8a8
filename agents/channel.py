"""Carries every message from its sender to its receiver, and counts, loses and traces it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

# `Message` is not imported by name: in this module, older plug-ins know `Kind` under that name.
from feederlab.agents import messages
from feederlab.agents.accounts.ledger import CONSUMERS
from feederlab.agents.messages import MessageT, Steering
from feederlab.core.arrays import Bools, read_only
from feederlab.core.errors import InputError
from feederlab.core.reads import Occasion, arises

BYTES_PER_MESSAGE = 16
BYTES_PER_NUMBER = 4
TRACE_COLUMNS = ["sender", "receiver", "type", "kind", "messages", "bytes", "missed", "content"]


@dataclass(slots=True)
class _Tally:
    """Some messages, and the numbers that they hold together."""

    messages: int = 0
    numbers: int = 0

    @property
    def bytes(self) -> int:
        return BYTES_PER_MESSAGE * self.messages + BYTES_PER_NUMBER * self.numbers


class Channel:
    """The link between all agents. A receiver acts on what `send` returns, and on nothing else.

    Attributes:
        taps: Functions that each message passes through. Each returns it, or a changed copy.
        protects: Whether receivers get read-only arrays, as they do where there are taps.
    """

    def __init__(self) -> None:
        self.taps: list[Callable[[messages.Message], messages.Message]] = []
        self.protects = False
        self._tallies: dict[str, _Tally] = defaultdict(_Tally)
        self._missed: Bools | None = None
        self._trace: Callable[..., None] | None = None

    def begin(self, missed: Bools | None, trace: Callable[..., None] | None) -> None:
        """Start a step, given the consumers who are cut off in it and what takes its trace."""
        self._missed = missed
        self._trace = trace

    def trace_to(self, take: Callable[..., None]) -> None:
        """Hand the rest of this step's trace to a function as well."""
        takers = list(filter(None, (self._trace, take)))

        def to_all(**row: object) -> None:
            for taker in takers:
                taker(**row)

        self._trace = to_all

    def send(self, message: MessageT) -> MessageT:
        """Count a message, and return it as it arrives.

        Args:
            message: With its `sender` and `receiver`, and in `copies` how many it stands for.
        """
        if isinstance(message, Steering):
            arises(Occasion.SIGNAL, Occasion.PLAN)
        tally = self._tallies[message.kind]
        tally.messages += message.copies
        tally.numbers += message.numbers()
        if self._trace or self.taps or self.protects or self._missed is not None:
            return self.deliver(message, is_counted=True)
        return message

    def deliver(self, message: MessageT, is_counted: bool = False) -> MessageT:
        """Return a message as it arrives, without counting it."""
        sent = message
        to_consumers = message.receiver == CONSUMERS
        if self._missed is not None and isinstance(message, Steering) and to_consumers:
            addressed = message.consumers or range(len(self._missed))
            missed = self._missed[addressed.start : addressed.stop]
            missed = missed if message.missed is None else missed | message.missed
            message = replace(message, missed=missed)
        if self.protects or self.taps:
            message = read_only(message)
        for tap in self.taps:
            if type(tapped := tap(message)) is not type(sent):
                raise InputError(
                    f"a tap got a {type(sent).__name__} and returned {type(tapped).__name__}; "
                    "return the message, or a copy from dataclasses.replace"
                )
            message = tapped
        if self._trace:
            size = _Tally(sent.copies, sent.numbers()) if is_counted else _Tally()
            absent = getattr(message, "missed", None)
            self._trace(
                sender=sent.sender,
                receiver=sent.receiver,
                type=type(sent).__name__,
                kind=str(sent.kind),
                messages=size.messages,
                bytes=size.bytes,
                missed=0 if absent is None else int(absent.sum()),
                content=message.content(),
            )
        return message

    def count(self, kind: str, messages: int, numbers: int) -> None:
        """Count messages that a plug-in does not send. They cannot be lost, tapped or traced."""
        tally = self._tallies[kind]
        tally.messages += messages
        tally.numbers += numbers

    @property
    def bytes(self) -> int:
        """The size of all messages so far."""
        return sum(tally.bytes for tally in self._tallies.values())

    def table(self) -> pd.DataFrame:
        """Return messages and bytes by kind."""
        rows = [(str(kind), tally.messages, tally.bytes) for kind, tally in self._tallies.items()]
        return pd.DataFrame(rows, columns=["kind", "messages", "bytes"])

    @property
    def messages(self) -> int:
        """All messages so far. A broadcast counts once for each receiver."""
        return sum(tally.messages for tally in self._tallies.values())
