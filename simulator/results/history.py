"""Values by step and element. They outgrow memory in a long run, so old steps go to a file."""

import threading
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.core.errors import InputError
from feederlab.results.filed_table import (
    FiledTable,
    no_room_explained,
    temporary_file,
    write_parquet,
)

_VALUES_IN_MEMORY = 2**17
_ROWS_IN_A_PART = 2**17
# A table with fewer cells is not worth a file.
_CELLS_IN_MEMORY = 2**16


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

    def extend(self, rows: Floats) -> None:
        """Add the rows of the next steps."""
        while len(rows):
            if self._held == len(self._block):
                self._file_block()
            count = min(len(rows), len(self._block) - self._held)
            self._block[self._held : self._held + count] = rows[:count]
            self._held += count
            rows = rows[count:]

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
        with no_room_explained():
            self._file = self._file or temporary_file(self)
            self._file.seek(self._filed * self._block[0].nbytes)
            self._file.write(self._block.data)
            self._file.flush()
        self._filed, self._held = self._filed + self._held, 0


def _refilled(rows: Floats) -> History:
    history = History(*rows.shape)
    history.extend(rows)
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
        return map(self._rows, self._spans())

    def blocks(self, column: str) -> Iterator[Floats]:
        """Yield one column some steps at a time, (steps, items)."""
        return (self._values(column, span) for span in self._spans())

    def _spans(self) -> Iterator[range]:
        size = _steps_in_a_part(len(next(iter(self.items.values()))))
        return (self.span[at : at + size] for at in range(0, len(self.span), size))

    def _values(self, column: str, span: range) -> Floats:
        source = self.columns[column]
        return source.history.rows(span)[:, source.entries] * source.kept

    def _rows(self, span: range) -> pd.DataFrame:
        values = {name: self._values(name, span) for name in self.columns}
        return long_table({"time": self.times[span.start : span.stop]}, self.items, **values)


Table: TypeAlias = pd.DataFrame | StepTable | FiledTable


class Tables(MutableMapping[str, pd.DataFrame]):
    """A run's tables by name. A table comes into memory when it is first looked up.

    The other ways to read a table leave it where it is.
    """

    def __init__(self, tables: Mapping[str, Table]) -> None:
        self._tables: dict[str, Table] = dict(
            tables._tables if isinstance(tables, Tables) else tables
        )

    def __getitem__(self, name: str) -> pd.DataFrame:
        table = self._tables[name] = self.read(name)
        return table

    def __setitem__(self, name: str, table: pd.DataFrame) -> None:
        self._tables[name] = table

    def __delitem__(self, name: str) -> None:
        del self._tables[name]

    def __contains__(self, name: object) -> bool:
        return name in self._tables

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return f"Tables({', '.join(self)})"

    def renamed(self, names: Mapping[str, str]) -> "Tables":
        """Return the same tables, some under a new name."""
        return Tables({names.get(name, name): table for name, table in self._tables.items()})

    def filed(self) -> "Tables":
        """Return the same tables, with the large ones that grow with a run's days in files."""
        held = self._tables.items()
        return Tables(
            {name: FiledTable(table) if _suits_a_file(table) else table for name, table in held}
        )

    def read(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Return a table, which has at least `columns` if they are named."""
        if isinstance(table := self._tables[name], FiledTable):
            return table.whole(columns)
        return table.whole() if isinstance(table, StepTable) else table

    def columns(self, name: str) -> list[str]:
        """Return the names of a table's columns."""
        if isinstance(table := self._tables[name], StepTable):
            return ["time", *table.items, *table.columns]
        return list(table.columns)

    def parts(self, name: str) -> Iterator[pd.DataFrame]:
        """Yield a table in parts that are small, unless it is in memory already."""
        if isinstance(table := self._tables[name], FiledTable):
            return table.parts(_ROWS_IN_A_PART)
        return table.parts() if isinstance(table, StepTable) else iter([table])

    def items_of(self, name: str, keys: Sequence[str]) -> pd.DataFrame:
        """Return the items of a table that has a row for each step and item, by their keys."""
        if isinstance(table := self._tables[name], StepTable):
            return pd.DataFrame({key: table.items[key] for key in keys})
        found: list[pd.DataFrame] = []
        for part in self._slices(name, _ROWS_IN_A_PART, ["time", *keys]):
            found.append(part[part.time == (found[0] if found else part).time.iloc[0]])
            if len(found[-1]) < len(part):
                break
        return pd.concat(found, ignore_index=True) if found else pd.DataFrame(columns=keys)

    def blocks(self, name: str, column: str) -> Iterator[Floats]:
        """Yield a column of such a table some steps at a time, (steps, items)."""
        if isinstance(table := self._tables[name], StepTable):
            yield from table.blocks(column)
            return
        if not (width := len(self.items_of(name, []))):
            return
        for part in self._slices(name, width * _steps_in_a_part(width), ["time", column]):
            times = part.time.to_numpy("M8[ns]")
            if len(part) % width or (times.reshape(-1, width) != times[::width, None]).any():
                raise InputError(f"the table {name} has been changed: its rows are not by step")
            yield part[column].to_numpy(float).reshape(-1, width)

    def extremes(self, name: str, column: str, items: int) -> Floats:
        """Return each item's lowest and highest value in such a column, (2, items)."""
        low, high = found = np.full((2, items), np.nan)
        for block in self.blocks(name, column):
            np.fmin(low, np.fmin.reduce(block), out=low)
            np.fmax(high, np.fmax.reduce(block), out=high)
        return found

    def write(self, name: str, path: Path) -> None:
        """Write a table as a Parquet file."""
        if isinstance(table := self._tables[name], FiledTable):
            table.write(path)
        else:
            write_parquet(self.parts(name), path)

    def _slices(self, name: str, rows: int, columns: list[str]) -> Iterator[pd.DataFrame]:
        if isinstance(table := self._tables[name], FiledTable):
            return table.parts(rows, columns)
        table = self.read(name)
        return (table.iloc[at : at + rows][columns] for at in range(0, len(table), rows))


def _steps_in_a_part(items: int) -> int:
    return max(_ROWS_IN_A_PART // max(items, 1), 1)


def _suits_a_file(table: Table) -> bool:
    """Tell whether a table is large, has times, and comes back from Parquet as it went in."""
    if not isinstance(table, pd.DataFrame) or table.size < _CELLS_IN_MEMORY:
        return False
    texts = (column for _, column in table.items() if column.dtype == object)
    return (
        any(dtype.kind == "M" for dtype in table.dtypes)
        and table.index.equals(pd.RangeIndex(len(table)))
        and table.columns.inferred_type == "string"
        and all(pd.api.types.infer_dtype(column, skipna=False) == "string" for column in texts)
    )


def long_table(when: Mapping[str, Any], items: Mapping[str, Any], **values: Floats) -> pd.DataFrame:
    """Turn arrays of (times, items) into rows: the time's column, the item's keys, its values."""
    (name, times), keys = next(iter(when.items())), pd.DataFrame(items)
    places = np.tile(np.arange(len(keys)), len(times))
    columns = {key: keys[key].array.take(places) for key in keys}
    flat = {key: array.ravel() for key, array in values.items()}
    return pd.DataFrame({name: times.repeat(len(keys)), **columns, **flat}, copy=False)
