"""Values by step and element. They outgrow memory in a long run, so old steps go to a file."""

import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pandas as pd

from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.core.errors import FeederlabError

_VALUES_IN_MEMORY = 2**17
_ROWS_IN_A_PART = 2**17


class History:
    """A row for each step, of which only the latest are in memory."""

    def __init__(self, steps: int, width: int) -> None:
        self._block = np.empty((max(min(steps, _VALUES_IN_MEMORY // max(width, 1)), 1), width))
        self._held = self._filed = 0
        self._file: IO[bytes] | None = None
        self._reading = threading.Lock()

    def append(self, row: Floats | float) -> None:
        """Add the next step's row."""
        if self._held == len(self._block):
            self._file_block()
        self._block[self._held] = row
        self._held += 1

    def rows(self, span: range) -> Floats:
        """Return some of the rows so far, (steps, width)."""
        found = np.empty((len(span), self._block.shape[1]))
        filed = min(max(self._filed - span.start, 0), len(span))
        if self._file and found[:filed].size:
            with self._reading:
                self._file.seek(span.start * found[0].nbytes)
                self._file.readinto(found[:filed].data)  # type: ignore[attr-defined]
        first = max(span.start - self._filed, 0)
        found[filed:] = self._block[first : first + len(span) - filed]
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        return _refilled, (self.rows(range(self._filed + self._held)),)

    def _file_block(self) -> None:
        try:
            if self._file is None:
                # It has no name, so not even a kill leaves it behind.
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, _close, self._file)
            self._file.seek(self._filed * self._block[0].nbytes)
            self._file.write(self._block.tobytes())
            self._file.flush()
        except OSError as error:
            raise FeederlabError(
                f"the run's steps cannot be kept in {tempfile.gettempdir()} ({error.strerror}); "
                "make room there, or set TMPDIR to another folder"
            ) from error
        self._filed, self._held = self._filed + self._held, 0


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):
        file.close()


def _refilled(rows: Floats) -> History:
    history = History(*rows.shape)
    for row in rows:
        history.append(row)
    return history


@dataclass(frozen=True)
class Column:
    """The entries of a history's rows that a table shows, with zero for those not `kept`."""

    history: History
    entries: Ints | slice
    kept: Bools | bool = True


@dataclass(frozen=True)
class StepTable:
    """A table with a row for each step and item, made only when it is wanted.

    Attributes:
        times: Of all the run's steps, of which the table has `span`.
        items: The columns that name the items.
    """

    times: pd.DatetimeIndex
    span: range
    items: Mapping[str, Any]
    columns: Mapping[str, Column]

    def whole(self) -> pd.DataFrame:
        """Return all its rows."""
        return self._rows(self.span)

    def parts(self) -> Iterator[pd.DataFrame]:
        """Yield its rows some steps at a time."""
        size = max(_ROWS_IN_A_PART // max(len(next(iter(self.items.values()))), 1), 1)
        return (self._rows(self.span[at : at + size]) for at in range(0, len(self.span), size))

    def _rows(self, span: range) -> pd.DataFrame:
        values = {
            name: own.history.rows(span)[:, own.entries] * own.kept
            for name, own in self.columns.items()
        }
        return long_table({"time": self.times[span.start : span.stop]}, self.items, **values)


class Tables(Mapping[str, pd.DataFrame]):
    """A run's tables by name. A `StepTable` becomes a data frame when it is first looked up."""

    def __init__(self, tables: Mapping[str, pd.DataFrame | StepTable]) -> None:
        self._tables = dict(tables)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if isinstance(table := self._tables[name], StepTable):
            self._tables[name] = table.whole()
        return self._tables[name]

    def __contains__(self, name: object) -> bool:
        return name in self._tables

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return f"Tables({', '.join(self)})"

    def renamed(self, names: Mapping[str, str]) -> "Tables":
        """Return the same tables, each under its new name."""
        return Tables({names[name]: table for name, table in self._tables.items()})

    def parts(self, name: str) -> Iterator[pd.DataFrame]:
        """Yield a table in parts that are small, unless it is in memory already."""
        table = self._tables[name]
        return table.parts() if isinstance(table, StepTable) else iter([table])


def long_table(when: Mapping[str, Any], items: Mapping[str, Any], **values: Floats) -> pd.DataFrame:
    """Turn arrays of (times, items) into rows: the time's column, the item's keys, its values."""
    (name, times), keys = next(iter(when.items())), pd.DataFrame(items)
    places = np.tile(np.arange(len(keys)), len(times))
    columns = {key: keys[key].array.take(places) for key in keys}
    flat = {key: own.ravel() for key, own in values.items()}
    return pd.DataFrame({name: times.repeat(len(keys)), **columns, **flat}, copy=False)
