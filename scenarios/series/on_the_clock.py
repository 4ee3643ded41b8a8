"""Lays a file's series over a run's clock, if need be from another time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feederlab.core.arrays import Floats
from feederlab.core.clock import Clock
from feederlab.core.errors import InputError
from feederlab.core.notes import Note
from feederlab.core.words import counted, listed
from feederlab.readers.series.reading import Reading
from feederlab.readers.tables.places import Place, error_at
from feederlab.scenarios.schema.data_settings import OwnSeries, Shifted

_WEEK = pd.Timedelta(weeks=1)


@dataclass(frozen=True)
class Samples:
    """A file's values over a run, in its own unit, at steps that divide both its own and the run's.

    Attributes:
        times: The start of each sample in the run.
        values: (samples, series).
        file_times: The start of each sample's interval in the file.
        notes: What was moved or filled in.
    """

    reading: Reading
    times: pd.DatetimeIndex
    values: Floats
    file_times: pd.DatetimeIndex
    notes: list[Note]

    def place(self, sample: int) -> Place:
        """Return the place in the file that a sample comes from."""
        row = self.reading.values.index.searchsorted(self.file_times[sample])
        return self.reading.place(min(row, len(self.reading.values) - 1))


def sample(
    reading: Reading, settings: OwnSeries, section: str, clock: Clock, follows_people: bool
) -> Samples:
    """Return a run's part of the series of a `section`. People keep their clock time in a shift."""
    values = reading.even()
    step = pd.Timedelta(minutes=reading.step_minutes)
    first = values.index[0]
    known = values.index[values.notna().any(axis=1)]

    def has_values(weeks: int) -> bool:
        """A typical year has its months in different years, and nothing between them."""
        begin, end = known.searchsorted(clock.times[[0, -1]] - weeks * _WEEK)
        return bool(2 * (end - begin + 1) * step >= clock.times[-1] - clock.times[0])

    weeks = weeks_to_move(
        settings, section, [settings.file], clock, first, values.index[-1] + step, has_values
    )
    apart = (first - clock.times[0]) // pd.Timedelta(minutes=1)
    minutes = math.gcd(clock.step_minutes, reading.step_minutes, apart, 60)
    count = clock.steps * clock.step_minutes // minutes
    times = pd.date_range(clock.times[0], periods=count, freq=f"{minutes}min")
    source = moved(times, -weeks, clock) if follows_people else times - weeks * _WEEK
    rows = np.clip((source - first) // step, 0, len(values) - 1)
    notes = shift_notes(weeks)
    if gaps := int(values.iloc[np.unique(rows)].isna().to_numpy().sum()):
        if values.iloc[rows].isna().all(axis=None):
            raise InputError(
                "it has no value at all within the run; set start and days to where it has some, "
                "or set shift: weeks",
                field=section,
                file=settings.file,
                cures=("start", "days", f"{section}.shift"),
            )
        how = "taken as zero" if settings.gaps == "zero" else "interpolated"
        text = f"Within the run it lacks {counted(gaps, 'value')}, {how}"
        notes.append(Note.assumed("gaps-filled", text))
    if gaps and settings.gaps != "refuse":
        is_zero = settings.gaps == "zero"
        values = values.fillna(0.0) if is_zero else values.interpolate(limit_area="inside")
    found = Samples(reading, times, values.to_numpy()[rows], values.index[rows], notes)
    if np.isnan(found.values).any():
        at, column = np.argwhere(np.isnan(found.values))[0]
        cure = (
            f"set gaps: interpolate or gaps: zero, which fills {counted(gaps, 'value')} in the run"
            if settings.gaps == "refuse"
            else "nothing lies beyond it to interpolate from, so move the run"
        )
        raise error_at(
            found.place(at),
            f"{values.columns[column]} has no value for "
            f"{found.file_times[at].tz_convert(clock.zone):%Y-%m-%d %H:%M %Z}; {cure}",
            field=section,
            cures=(f"{section}.gaps",) if settings.gaps == "refuse" else ("start", "days"),
        )
    return found


def shift_notes(weeks: int) -> list[Note]:
    """Return the note on data that was moved, if it was."""
    way = "later" if weeks > 0 else "earlier"
    text = f"It is moved {counted(abs(weeks), 'week')} {way} to cover the run"
    return [Note.assumed("shifted-in-time", text)] if weeks else []


def weeks_to_move(
    settings: Shifted,
    section: str,
    files: Sequence[str],
    clock: Clock,
    first: pd.Timestamp,
    end: pd.Timestamp,
    has_values: Callable[[int], bool] = lambda _: True,
) -> int:
    """Return by how many weeks a section's files must move ahead to cover the run.

    They reach from `first` to `end`, and `has_values` says whether a shift would find any there.
    """
    start = clock.times[0]
    stop = clock.times[-1] + pd.Timedelta(minutes=clock.step_minutes)
    if first <= start and stop <= end and (has_values(0) or settings.shift == "none"):
        return 0
    start, stop, first, end = (
        time.tz_convert(clock.zone).tz_localize(None) for time in (start, stop, first, end)
    )
    fitting = range(math.ceil((stop - end) / _WEEK), math.floor((start - first) / _WEEK) + 1)
    if fitting and settings.shift == "weeks":
        return min(
            list(filter(has_values, fitting)) or fitting,
            key=lambda weeks: (round(abs(math.remainder(7 * weeks, 365.25)) / 7), abs(weeks)),
        )
    subject = f"together with {listed(files[1:])} it" if files[1:] else "it"
    or_shift = ", or set shift: weeks" if fitting else ""
    raise InputError(
        f"{subject} runs from {first:%a %Y-%m-%d %H:%M} to {end:%a %Y-%m-%d %H:%M}, which does "
        f"not cover the run from {start:%a %Y-%m-%d} to {stop:%a %Y-%m-%d}; set start and days "
        f"within it{or_shift}",
        field=section,
        file=files[0],
        cures=("start", "days", f"{section}.shift") if fitting else ("start", "days"),
    )


def moved(times: pd.DatetimeIndex, weeks: int, clock: Clock) -> pd.DatetimeIndex:
    """Return the same clock times, some weeks later."""
    if not weeks:
        return times
    wall = times.tz_convert(clock.zone).tz_localize(None) + weeks * _WEEK
    first_pass = np.ones(len(wall), dtype=bool)
    skip = pd.Timedelta(hours=1)
    return wall.tz_localize(clock.zone, ambiguous=first_pass, nonexistent=skip).tz_convert("UTC")
