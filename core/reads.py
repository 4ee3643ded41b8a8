"""Records which settings a run reads, so that it can name those that it has had no use for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum, auto
from typing import Generic, TypeAlias, TypeVar


class Occasion(Enum):
    """Something that need not happen in a run, but that settings are read for in advance."""

    SIGNAL = auto()
    PLAN = auto()
    BID = auto()
    ADJUSTMENT_TRADE = auto()
    WIND_ERROR = auto()
    SHEDDING = auto()


# What stands for a section and for its copies, and one of its fields.
Read: TypeAlias = tuple[object, str]
# The settings that were used, the occasions that arose, and the settings that wait for one.
Reads: TypeAlias = set[Read | Occasion | tuple[Occasion, object]]
READS: ContextVar[Reads | None] = ContextVar("reads", default=None)
ValueT = TypeVar("ValueT")


@contextmanager
def recording(reads: Reads | None) -> Iterator[None]:
    """Add all settings that the block reads to a set; with None, to none."""
    token = READS.set(reads)
    try:
        yield
    finally:
        READS.reset(token)


@contextmanager
def in_case_of(occasion: Occasion) -> Iterator[None]:
    """Count the settings that the block reads only if the occasion `arises` in the run."""
    waiting: Reads = set()
    with recording(waiting):
        yield
    _add({(occasion, read) for read in waiting})


def arises(*occasions: Occasion) -> None:
    """Say that the settings that were read for these occasions have come into play."""
    _add(set(occasions))


def was_used(read: Read, reads: Reads) -> bool:
    """Whether a setting was read outright, or for an occasion that arose."""
    return read in reads or any({occasion, (occasion, read)} <= reads for occasion in Occasion)


class Shared(Generic[ValueT]):
    """A value in a cache. Each run that takes it has read the settings that went into it."""

    def __init__(self, work_out: Callable[[], ValueT]) -> None:
        self._reads: Reads = set()
        with recording(self._reads):
            self._value = work_out()

    def take(self) -> ValueT:
        """Return the value."""
        _add(self._reads)
        return self._value


def _add(more: Reads) -> None:
    if (reads := READS.get()) is not None:
        reads |= more
