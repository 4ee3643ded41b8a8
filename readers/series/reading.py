"""Reads time series: from the chosen cells to values on one time axis, with their unit."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.core.currency import currency
from feederlab.core.notes import Note
from feederlab.core.reads import recording
from feederlab.core.words import counted
from feederlab.readers.series.columns import companion_of, sorted_out, unit_of, without_invalid
from feederlab.readers.series.dated import DatedRows, SeriesSettings, settle_bad_rows
from feederlab.readers.series.formats import special_format
from feederlab.readers.series.layouts import dated_rows
from feederlab.readers.series.left_out import rows_lost
from feederlab.readers.series.registers import added_up, per_interval
from feederlab.readers.series.rules import Rule, rule_notes
from feederlab.readers.series.selection import kept_rows, labelled_series, selected
from feederlab.readers.series.stacked import refuse_stacked_tables
from feederlab.readers.series.timeline import timeline
from feederlab.readers.tables.account import Account
from feederlab.readers.tables.headings import listed
from feederlab.readers.tables.numbers import decimal_mark, is_missing, plain_number
from feederlab.readers.tables.places import Place, error_at
from feederlab.readers.tables.sheets import Sheet
from feederlab.readers.tables.stated import opened_table
from feederlab.readers.tables.units import Unit, find_unit
from feederlab.readers.tables.zones import UTC, zone_of_offsets

__all__ = ["MAX_INTERVALS", "Reading", "kept_rows", "read_series"]

MAX_INTERVALS = 20_000_000
# What loggers write for a missing value.
_MARKERS = (-999, -999.9, -9999, -9999.9, -99999)
_JITTER_S = 14
_HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True)
class Reading:
    """Series on one time axis, as a file has them.

    Attributes:
        values: A column for each series, by the start of the interval in UTC. What is empty is
            NaN, and what the file leaves out has no row.
        lines: The line of each row.
        zone: The local zone; None if nobody names one, and the times are simply as written.
        notes: What was assumed or left out.
        account: The rows and columns that were read.
    """

    file: str
    values: pd.DataFrame
    lines: Ints
    step_minutes: int
    unit: Unit | None
    zone: str | None
    notes: list[Note]
    account: Account | None = None

    def even(self) -> pd.DataFrame:
        """Return the values with a row for every interval."""
        return self.values.asfreq(f"{self.step_minutes}min")

    def in_equal_steps(self) -> "Reading":
        """Return the reading, by the hour if it has days and a clock change makes them unequal."""
        starts = pd.DatetimeIndex(self.values.index)
        if not ((starts - starts[0]) % pd.Timedelta(minutes=self.step_minutes)).to_numpy().any():
            return self
        hours = np.append((starts[1:] - starts[:-1]) // _HOUR, 24)
        hours = np.where(hours > 25, 24, hours)
        rows = np.repeat(np.arange(len(starts)), hours)
        times = starts[rows] + _HOUR * (np.arange(len(rows)) - (hours.cumsum() - hours)[rows])
        is_energy = self.unit is not None and self.unit.kind == "energy"
        values = self.values.div(hours if is_energy else 1, axis=0).iloc[rows].set_axis(times)
        return replace(self, values=values, lines=self.lines[rows], step_minutes=60)

    def factor(self, kind: str) -> float:
        """Return what turns the values into mean kW (`power`), or a `price` for each kWh."""
        unit = self.unit
        wanted = f"{currency()}/MWh" if kind == "price" else "kW, or kWh for each interval"
        if unit is None:
            raise error_at(
                self.place(0),
                f"the file names no unit; set unit, such as {wanted}",
                cures=("unit",),
            )
        if unit.kind == "energy" and kind == "power":
            return unit.factor * 60 / self.step_minutes
        if unit.kind != kind:
            raise error_at(
                self.place(0),
                f"{unit.name} is no {kind}; set another column, or unit if the heading is wrong",
                cures=("column", "unit"),
            )
        return unit.factor

    def place(self, row: int) -> Place:
        """Return a row's place."""
        return Place(self.file, int(self.lines[row]))


def read_series(settings: SeriesSettings, several: bool = False, zoned: bool = True) -> Reading:
    """Read a file.

    Args:
        settings: The file, and what the user says of it.
        several: Whether to take all series that the settings leave, rather than insist on one.
        zoned: Whether the times' zone has to be known.

    Raises:
        InputError: The file is wrong, or leaves something open. Its `cures` are the settings.
    """
    with opened_table(settings) as sheet:
        return series_in(sheet, settings, several, zoned)


def series_in(
    sheet: Sheet, settings: SeriesSettings, several: bool = False, zoned: bool = True
) -> Reading:
    """Do what `read_series` does, with a file that has been opened."""
    problems: dict[int, str] = {}
    is_described = sheet.heading is not None or settings.time_format
    dated = None if is_described else special_format(sheet)
    dated = dated or dated_rows(sheet, settings, problems)
    timeless = list(problems)
    if not len(dated.rows):
        settle_bad_rows({sheet.place(row): why for row, why in problems.items()}, settings)
        raise error_at(settings.place(), "it has no usable row")
    with recording(None):
        # Whether there is anything to add up shows further down.
        takes_several = several or bool(settings.add)
    dated, names = selected(sorted_out(dated), settings, takes_several)
    zone = _zone(dated, settings, zoned)
    dated, rounded = _on_whole_minutes(dated)
    # A running total is read at a moment, so its times are no intervals' starts or ends.
    marks = settings.stamps or dated.marks or ("start" if settings.cumulative else None)
    groups, labels = labelled_series(dated, names, settings, takes_several)
    dated = without_invalid(dated, names, settings)
    found = _Found(
        settings, problems, list(dated.notes), MAX_INTERVALS // len(groups) // len(names)
    )
    found.touched[Rule.ROUNDED] = rounded
    for label, entries in groups.items():
        part = dated if len(groups) == 1 else dated.take(entries)
        refuse_stacked_tables(part, names, settings, timeless)
        found.take(part, label, names, zone, marks)
    if len(found.steps) > 1 or len(found.units) > 1:
        what = "step" if len(found.steps) > 1 else "unit"
        raise error_at(
            dated.place(0),
            f"the series differ in their {what}; "
            f"set column or where to choose among {listed(found.parts)}",
            cures=("column", "where"),
            suggestions=found.parts,
        )
    unit = found.units.pop()
    notes = [*found.notes, *rule_notes(found.touched)]
    if problems:
        notes += settle_bad_rows(
            {dated.sheet.place(row): problems[row] for row in sorted(problems)},
            settings,
            loss=str(rows_lost(dated, names, set(problems), settings)),
            cures=("timezone",) if found.doubts_zone else (),
        )
    if settings.timezone and zone != settings.timezone:
        text = (
            f"The file says that its times are in {zone}, which timezone does not overrule unless "
            "time_format is stated too"
        )
        notes.append(Note.assumed("zone-of-the-file", text))
    if marks is None:
        text = "Each time is taken as the start of its interval; if not, set stamps: end"
        notes.append(Note.assumed("times-taken-as-starts", text))
    values = added_up(pd.DataFrame(found.parts), unit, settings, dated.place(0), notes)
    if values.empty:
        raise error_at(settings.place(), "it has no usable row")
    if values.shape[1] > 1 and not several:
        raise error_at(
            settings.place(),
            f"it has several series; set where or column to keep one of {listed(values.columns)}",
            cures=("where", "column"),
            suggestions=values.columns,
        )
    lines = pd.concat(found.lines).groupby(level=0).first().reindex(values.index).to_numpy()
    account = _account(dated, names, labels, problems, zone, marks, settings)
    if settings.timezone or (zone is None and not np.isnan(dated.offsets).any()):
        utc = pd.DatetimeIndex(dated.wall - (60 * np.nan_to_num(dated.offsets)).astype("m8[s]"))
        zone = settings.timezone or zone_of_offsets(utc.tz_localize(UTC), dated.offsets) or UTC
    notes = list(dict.fromkeys([*notes, account.note()]))
    return Reading(settings.file, values, lines, found.steps.pop(), unit, zone, notes, account)


def _account(
    dated: DatedRows,
    names: list[str],
    labels: list[str],
    problems: dict[int, str],
    zone: str | None,
    marks: str | None,
    settings: SeriesSettings,
) -> Account:
    if settings.cumulative:
        rule = "Each value is a running total, and an interval gets its rise"
    elif dated.slot_minutes:
        rule = f"Each day is counted off in periods of {dated.slot_minutes} minutes"
        if settings.stamps:
            rule += f", whose stated times mark their {settings.stamps}"
    else:
        rule = f"Each time marks the {marks or 'start'} of its interval"
    if not np.isnan(dated.offsets).any():
        rule += ", at the offset from UTC that it states"
        rule += ", whatever timezone says" if settings.timezone else ""
    elif zone:
        rule += f", in {zone}"
    beside = [companion_of(dated, name, kind) for name in names for kind in ("unit", "status")]
    used = {
        "times": list(dated.time_columns),
        "values": names,
        "labels": [*settings.where, *labels],
        "units and statuses": list(dict.fromkeys(filter(None, beside))),
    }
    rows = set(dated.rows.tolist()) - set(problems)
    headings = [*dated.spare_times, *dated.columns]
    return Account.of(dated.sheet, dated.heading, rows, headings, used, rule)


class _Found:
    """The series that have been placed in time so far."""

    def __init__(
        self, settings: SeriesSettings, problems: dict[int, str], notes: list[Note], most: int
    ) -> None:
        self._settings = settings
        self._problems = problems
        self._most = most
        self.notes = notes
        self.doubts_zone = False
        self.touched = Counter[Rule]()
        self.parts: dict[str, pd.Series] = {}
        self.lines: list[pd.Series] = []
        self.steps: set[int] = set()
        self.units: set[Unit | None] = set()

    def take(
        self, dated: DatedRows, label: str, names: list[str], zone: str | None, marks: str | None
    ) -> None:
        """Add the columns of the rows that have one label."""
        numbers = np.column_stack([_numbers(dated, name, self._problems) for name in names])
        self._blank_markers(numbers, names)
        filled = ~np.isnan(numbers)
        is_coarser = [not dated.slot_minutes and _is_coarser(dated, column) for column in filled.T]
        if any(is_coarser):
            if not all(is_coarser):
                raise error_at(
                    dated.place(0),
                    f"'{names[is_coarser.index(True)]}' has a longer step than "
                    f"the others; set column to choose among {listed(names)}",
                    cures=("column",),
                    suggestions=names,
                )
            kept = np.flatnonzero(filled.any(axis=1))
            empty = counted(len(filled) - len(kept), "empty row")
            dated = dated.take(kept)
            numbers = numbers[kept]
            filled = filled[kept]
            text = f"{listed(names)} has a longer step than the rows, and is read without {empty}"
            self.notes.append(Note.assumed("longer-step", text))
        placed = timeline(dated, np.asarray(~filled.any(axis=1)), zone, marks)
        self._problems |= placed.problems
        self.doubts_zone |= placed.doubts_zone
        self.touched += placed.touched
        if np.ptp(placed.starts) // placed.step_s > self._most:
            raise error_at(
                dated.place(int(placed.entries[-1])),
                "the series spans more than "
                f"{MAX_INTERVALS:,} values; check this date, or keep only what is needed",
            )
        repeated = placed.entries.repeat(placed.spans)
        spans = placed.spans.repeat(placed.spans)
        within = np.arange(len(repeated)) - (placed.spans.cumsum() - placed.spans).repeat(
            placed.spans
        )
        starts = placed.starts.repeat(placed.spans) + placed.step_s * within
        times = pd.to_datetime(starts, unit="s", utc=True)
        lines = pd.Series(np.take(dated.sheet.lines, dated.rows[repeated]), times)
        self.lines.append(lines)
        self.steps.add(placed.step_s // 60)
        for at, name in enumerate(names):
            unit = unit_of(dated, name, self._settings)
            self._note_other_unit(name, unit)
            series = pd.Series(numbers[repeated, at], times)
            if self._settings.cumulative or (unit and unit.kind == "energy"):
                step = pd.Timedelta(seconds=placed.step_s)
                series = per_interval(
                    series, spans, step, lines, unit, self._settings, marks, self.notes
                )
            title = label.partition(": ")[2] if len(names) == 1 else f"{label} {name}".strip()
            self.parts[title or name] = series
            self.units.add(unit)

    def _blank_markers(self, numbers: Floats, names: list[str]) -> None:
        """Take -999 and the like for missing, in a column where nothing else comes near them."""
        marked = np.isin(numbers, _MARKERS)
        marked &= np.where(marked, 0.0, np.nan_to_num(numbers)).min(axis=0) > -100
        if marked.any():
            name = names[int(marked.any(axis=0).argmax())]
            first = numbers[marked][0]
            values = counted(int(marked.sum()), "value")
            text = f"{first:g} in '{name}' is taken for missing, in {values}"
            self.notes.append(Note.assumed("marker-for-missing", text))
            numbers[marked] = np.nan

    def _note_other_unit(self, name: str, unit: Unit | None) -> None:
        if not (self._settings.unit and unit):
            return
        stated = find_unit(name)
        money = re.search("USD|GBP|CHF|DKK|NOK|SEK|PLN|CZK|HUF|AUD|CAD", name)
        is_other_money = money and unit.kind == "price" and money[0] not in unit.currency
        if (stated and stated != unit) or is_other_money:
            text = f"'{name}' is read in {unit.name}, as unit says and against its heading"
            self.notes.append(Note.assumed("unit-against-heading", text))


def _on_whole_minutes(dated: DatedRows) -> tuple[DatedRows, int]:
    """Round the times of a logger that reads a few seconds early or late, and count them."""
    off_s = (dated.wall.astype(np.int64) + 30) % 60 - 30
    if len(set(off_s.tolist())) == 1 or np.abs(off_s).max() > _JITTER_S:
        return dated, 0
    rounded = replace(dated, wall=dated.wall - off_s.astype("timedelta64[s]"))
    return rounded, int(np.count_nonzero(off_s))


def _is_coarser(dated: DatedRows, filled: Bools) -> bool:
    """Whether a column has a value in every so-manieth row only, as hours among quarter-hours."""
    if filled.sum() < 3 or filled.mean() > 0.55:
        return False
    gaps, filled_gaps = (
        np.diff(np.unique(wall)).astype(np.intp) for wall in (dated.wall, dated.wall[filled])
    )
    return bool(
        len(filled_gaps) > 1
        and filled_gaps.min() > np.median(gaps)
        and np.mean(filled_gaps == np.median(filled_gaps)) > 0.8
    )


def _zone(dated: DatedRows, settings: SeriesSettings, zoned: bool) -> str | None:
    """Return the zone of times without an offset. A file that says UTC is not overruled."""
    is_fixed = dated.zone is not None and dated.zone.startswith(UTC)
    is_fixed &= not (settings.time_format and settings.timezone)
    zone = dated.zone if is_fixed else settings.timezone or dated.zone
    unmarked = np.flatnonzero(np.isnan(dated.offsets))
    if zone is None and len(unmarked) and (zoned or len(unmarked) < len(dated.offsets)):
        raise error_at(
            dated.place(int(unmarked[0])),
            "the file does not say which zone its times are in; "
            "set timezone, such as Europe/Berlin or UTC",
            cures=("timezone",),
            suggestions=("Europe/Berlin", UTC),
        )
    return zone


def _numbers(dated: DatedRows, name: str, problems: dict[int, str]) -> Floats:
    cells = dated.columns[name]
    first_rows = dict(zip(reversed(cells), reversed(dated.rows.tolist()), strict=True))
    decimal = decimal_mark(dated.sheet, sorted((row, cell) for cell, row in first_rows.items()))
    values = {cell: float(plain_number(cell, decimal) or "nan") for cell in first_rows}
    bad = {c for c, value in values.items() if not np.isfinite(value) and not is_missing(c)}
    for row, cell in zip(dated.rows.tolist(), cells, strict=True) if bad else ():
        if cell in bad:
            problems[row] = f"'{cell[:40]}' is no number"
    return np.array([np.nan if cell in bad else values[cell] for cell in cells])
