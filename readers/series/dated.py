"""What every layout of a time series is turned into, and what a user can say about one."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import field_validator

from feederlab.core.arrays import Floats, Ints
from feederlab.core.notes import Note
from feederlab.core.settings import setting
from feederlab.readers.tables.places import Place, error_at
from feederlab.readers.tables.plain_times import with_plain_times
from feederlab.readers.tables.sheets import FileSettings, Sheet
from feederlab.readers.tables.stamps import Stamp, Walls
from feederlab.readers.tables.time_formats import (
    check_time_format,
    in_time_format,
    with_joined_columns,
)
from feederlab.readers.tables.units import find_unit
from feederlab.readers.tables.zones import time_zone

_MOST_LISTED = 10


class TimedSettings(FileSettings):
    """A file with times in it."""

    # The settings that name its columns of times.
    time_fields: ClassVar[tuple[str, ...]] = ()

    timezone: str | None = setting(
        None, "", "Of times that are not marked as UTC: an IANA zone, or a fixed one such as UTC+10"
    )
    dates: Literal["day-first", "month-first"] | None = setting(
        None, "", "How to read 01/02/2024, where no other date tells"
    )
    time_format: str | None = setting(
        None,
        "",
        "Such as `%d/%m/%Y %H:%M`, or `unix`, `unix-ms` or `excel`. With it, `timezone` also "
        "overrules a heading",
    )
    where: dict[str, str] = setting(
        {}, "", "Keep only the rows with this text, or this first word, in these columns"
    )
    skip_bad_rows: bool = setting(False, "", "Leave out impossible rows, rather than refuse them")

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            time_zone(name)
        return name

    @field_validator("time_format")
    @classmethod
    def _known_format(cls, pattern: str | None) -> str | None:
        if pattern is not None:
            check_time_format(pattern)
        return pattern

    def date_order(self, stamps: Iterable[Stamp | None]) -> str | None:
        """Return `dates`, if the day and the month of any of these could change places."""
        return self.dates if any(s and (s.is_open or s.has_dots) for s in stamps) else None

    def time_columns(self) -> dict[str, str]:
        """Return the columns of times that the user has named, by the setting."""
        named = {field: self.column_named(field) for field in self.time_fields}
        # One alone would leave the other's times unread.
        return named if all(named.values()) else {}

    def column_named(self, field: str) -> str:
        """Return the heading that a setting names, or the first of several; or an empty text."""
        names: str | list[str] | None = getattr(self, field)
        return next(iter(names), "") if isinstance(names, list) else names or ""

    def with_times_written_out(self, sheet: Sheet) -> Sheet:
        """Return a sheet with its times as text that can be read in only one way."""
        for name in self.time_fields:
            if isinstance(parts := getattr(self, name), list) and len(parts) > 1:
                sheet = with_joined_columns(sheet, parts, name)
        if self.time_format:
            return in_time_format(sheet, self.time_format, self.time_columns(), self.skip_bad_rows)
        return with_plain_times(sheet, self.time_columns().values())


class IntervalSettings(TimedSettings):
    """A file with a row for each interval."""

    time_fields: ClassVar[tuple[str, ...]] = ("time_column",)

    time_column: str | list[str] | None = setting(
        None, "", "The heading of the times, or the headings of their parts, such as [Date, Hour]"
    )
    stamps: Literal["start", "end"] | None = setting(
        None,
        "",
        "Which end of its interval a time marks; the start, unless the file shows otherwise",
    )
    step_minutes: int | None = setting(
        None, "min", "How long every row lasts, so that longer distances are gaps", ge=1, le=1440
    )


class DatedSettings(TimedSettings):
    """A file with times, and amounts in one unit."""

    unit: str | None = setting(None, "", "Such as W, kW, MW, kWh (for each row) or EUR/MWh")

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, name: str | None) -> str | None:
        if name is not None and find_unit(name) is None:
            raise ValueError(f"'{name}' is no unit; use one such as W, kW, MW, kWh or EUR/MWh")
        return name


class SeriesSettings(DatedSettings, IntervalSettings):
    """A time series in a file."""

    column: str | None = setting(
        None, "", "The values' heading, or enough of it; `*` stands for any text"
    )
    cumulative: bool | None = setting(None, "", "Whether energy is a meter's running total")
    add: bool | None = setting(
        None, "", "Whether the chosen series are added up, as a meter's tariff registers must be"
    )
    invalid: list[str] | None = setting(
        None, "", "The texts of a status column that mark no reading; null knows the usual words"
    )


@dataclass(frozen=True)
class DatedRows:
    """Cells by time. Each array and column has one entry for each time.

    Attributes:
        rows: The row of the sheet.
        wall: The time on the file's clock, and `offsets` its minutes ahead of UTC or NaN.
        remarks: By column: texts beyond its heading that may give its unit.
        zone: The zone that the file names.
        marks: Whether times are the `start` or `end` of intervals, if the file shows it.
        slot_minutes: Set if a day's values are simply counted off, each so long.
        days: With those, the day that each is counted in.
        positions: By column: which cells of a row of the sheet hold it.
        aliases: Other headings by which a column may be named; the empty one is the default.
        notes: What was assumed.
        companions: The headings of the `unit` and `status` columns, and of `label`s with a unit.
        heading: The sheet's row of headings, if it has one.
        time_columns: The headings that the times come from, and `spare_times` those of others.
        later_s: How much later than counted the user's `stamps` put a day's values.
    """

    sheet: Sheet
    rows: Ints
    wall: Walls
    offsets: Floats
    columns: dict[str, list[str]]
    remarks: dict[str, list[str]] = field(default_factory=dict)
    zone: str | None = None
    marks: str | None = None
    slot_minutes: int | None = None
    positions: dict[str, list[int]] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    companions: dict[str, list[str]] = field(default_factory=dict)
    days: Walls | None = None
    heading: int | None = None
    time_columns: tuple[str, ...] = ()
    spare_times: tuple[str, ...] = ()
    later_s: int = 0

    def take(self, entries: Ints) -> "DatedRows":
        """Return some entries."""
        chosen = entries.tolist()
        columns = {name: [cells[at] for at in chosen] for name, cells in self.columns.items()}
        arrays = {name: getattr(self, name)[entries] for name in ("rows", "wall", "offsets")}
        days = None if self.days is None else self.days[entries]
        return replace(self, columns=columns, days=days, **arrays)

    def place(self, entry: int) -> Place:
        """Return an entry's place."""
        return self.sheet.place(int(self.rows[entry]))


def no_offsets(count: int) -> Floats:
    """Return `offsets` for times that state none."""
    return np.full(count, np.nan)


def settle_bad_rows(
    problems: Mapping[Place, str],
    settings: TimedSettings,
    loss: str = "",
    cures: Iterable[str] = (),
) -> list[Note]:
    """Refuse rows unless the user lets them be skipped; then return notes.

    Args:
        problems: What is wrong with each row. The error has the place of the first.
        settings: What the user has said.
        loss: How many rows and how much energy skipping them leaves out.
        cures: The settings other than `skip_bad_rows` that the problems ask for.
    """
    if not problems:
        return []
    lines = [f"{place}: {why}" for place, why in problems.items()][:_MOST_LISTED]
    if len(problems) > _MOST_LISTED:
        lines.append(f"and {len(problems) - _MOST_LISTED:,} more rows")
    if not settings.skip_bad_rows:
        place, why = next(iter(problems.items()))
        advice = "Mend these rows, or leave them out with skip_bad_rows: true"
        if loss:
            advice += f", which loses {loss}"
        raise error_at(place, "\n".join([why, *lines[1:], advice]), cures=(*cures, "skip_bad_rows"))
    notes = [Note.assumed("bad-rows-skipped", f"skip_bad_rows leaves out {loss}")] if loss else []
    return notes + [Note.info("bad-row", f"Skipped {line}") for line in lines]
