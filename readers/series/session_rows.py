"""Finds the columns of a table of charging sessions, and reads their times and energies."""

import re
from collections import Counter
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from feederlab.core.notes import Note
from feederlab.core.settings import setting
from feederlab.readers.series.columns import bare_numbers
from feederlab.readers.series.dated import DatedSettings
from feederlab.readers.series.extent import find_extent
from feederlab.readers.series.left_out import Share
from feederlab.readers.series.selection import kept_rows
from feederlab.readers.tables.durations import SECONDS, seconds_of, unit_in
from feederlab.readers.tables.headings import UNIT_NAMES, listed, matching, pick
from feederlab.readers.tables.numbers import decimal_mark, is_number, plain_number
from feederlab.readers.tables.places import Place, error_at
from feederlab.readers.tables.records import is_footer
from feederlab.readers.tables.sheets import Sheet
from feederlab.readers.tables.stamps import (
    DAY_SECONDS,
    Stamp,
    in_zones,
    joined,
    parse_stamp,
    wall_times,
    written_offsets,
)
from feederlab.readers.tables.stated import first_data_row
from feederlab.readers.tables.units import find_unit
from feederlab.readers.tables.zones import UTC, both_passes, named_zone

ARRIVAL = r"start|arriv|plug.?in|(?<!dis)connect|begin|from|ankunft"
_DEPARTURE = r"(?<![a-z])end|end(?![a-z])|depart|plug.?out|unplug|disconnect|stop|until|abfahrt"
_ENERGY = r"wh|energ|volume|verbrauch"
# In the order of preference: how long a car stayed, then how long anything lasted.
_DURATIONS = (
    r"(connect|park|plug|stay|dwell|total|session)\w*.?(time|dur|length|hours|min|sec)|standzeit",
    r"duration|dauer|duur|durée|(charg|lade)\w*.?(time|zeit)",
)
SAMPLE = 200
# No vehicle's battery holds the first, and the median of a fleet's sessions is below the second.
MOST_KWH, _MOST_USUAL_KWH = 3000.0, 500.0
_LONGEST_STAY_S = 366 * 86_400


class SessionSettings(DatedSettings):
    """Charging sessions in a file. Columns are found by their headings, unless they are named."""

    time_fields: ClassVar[tuple[str, ...]] = ("arrival_column", "departure_column")

    arrival_column: str | list[str] | None = setting(
        None, "", "When the car is plugged in; or its parts, such as [Date, Time]"
    )
    departure_column: str | list[str] | None = setting(None, "", "When it is unplugged; likewise")
    duration_column: str | None = setting(None, "", "Or how long it stays")
    duration_unit: Literal["s", "min", "h", "d"] | None = setting(
        None, "", "Of that, where neither its heading nor its cells say"
    )
    energy_column: str | None = setting(None, "", "The energy that it took")
    vehicle_column: str | None = setting(None, "", "What tells cars or chargers apart")


class SessionRows:
    """The cells of a table of sessions, by heading."""

    def __init__(self, sheet: Sheet, settings: SessionSettings) -> None:
        self.sheet = sheet = settings.with_times_written_out(sheet)
        self.settings = settings
        self.notes = list(sheet.notes)
        cells = sheet.rows
        self.heading, first = _heading_and_first_row(sheet)
        if self.heading is None:
            header = [f"column {at + 1}" for at in range(len(cells[first]))]
        else:
            header = cells[self.heading]
        self.top = sheet.place(self.heading or 0)
        end = len(cells)
        while end > first and not (settings.last_row or count_dates(cells[end - 1])):
            if not is_footer(cells[end - 1]):
                break
            end -= 1
        body = range(0 if self.heading is None else self.heading + 1, end)
        self.rows = [
            n
            for n in body
            if cells[n] != header
            and cells[n][0][:2] != "# "
            and (n >= first or any(map(is_number, cells[n])))
        ]
        self.columns = {
            name if header.index(name) == at else f"{name} ({at + 1})": [
                cells[n][at] if at < len(cells[n]) else "" for n in self.rows
            ]
            for at, name in enumerate(header)
        }
        self._units: dict[str, list[str]] = {}
        for name, column in self.columns.items():
            self.columns[name], self._units[name] = bare_numbers(column)
        if settings.where:
            kept = kept_rows(self.columns, settings.where, self.top, len(self.rows)).tolist()
            kwh = np.nan_to_num(self.energy_kwh(self.energy_column()), posinf=0, neginf=0)
            lost = Share(len(kwh) - len(kept), len(kwh), kwh.sum() - kwh[kept].sum(), kwh.sum())
            if lost.rows:
                self.notes.append(Note.info("rows-filtered", f"The filter leaves out {lost}"))
            self.rows = [self.rows[at] for at in kept]
            self.columns = {
                name: [column[at] for at in kept] for name, column in self.columns.items()
            }
        self.problems = {
            at: "it has more cells than there are headings"
            for at, row in enumerate(self.rows)
            if any(cells[row][len(header) :])
        }

    def place(self, at: int) -> Place:
        return self.sheet.place(self.rows[at])

    def with_its_clock(self, name: str) -> list[str]:
        """Return a heading with those of its other parts, such as the next column's clock times."""
        for field in self.settings.time_fields:
            parts = getattr(self.settings, field)
            if isinstance(parts, list) and parts and name in matching(parts[0], self.columns):
                return [name, *(matching(part, self.columns)[0] for part in parts[1:])]
        following = list(self.columns)[list(self.columns).index(name) + 1 :][:1]
        has_clock = following and _clocks(self.columns[following[0]][:SAMPLE])
        stamps = map(parse_stamp, self.columns[name][:SAMPLE])
        dates = [stamp for stamp in stamps if stamp and stamp.date]
        is_bare = dates and not any(stamp.seconds for stamp in dates)
        return [name, *following] if has_clock and is_bare else [name]

    def time_column(self, role: str, pattern: str) -> str:
        return self._chosen(role, *self._time_columns(pattern))

    def end_columns(self, arrival: str) -> dict[str, str]:
        """Return the heading of the `departure`, or else that of the `duration`."""
        settings = self.settings
        found, dated = self._time_columns(_DEPARTURE)
        found = [name for name in found if name != arrival]
        if not found:
            # A bare clock time is on the day of the arrival, or on the next.
            found, _ = self._time_columns(_DEPARTURE, clocks=True)
        numeric = [
            n
            for n, cells in self.columns.items()
            if n not in dated and any(c[:1].isdigit() or c[:1] == "P" for c in cells[:SAMPLE])
        ]
        stays = (
            [n for n in numeric if re.search(pattern, n, re.IGNORECASE)] for pattern in _DURATIONS
        )
        durations = next(filter(None, stays), [])
        if settings.duration_column or (durations and not found and not settings.departure_column):
            return {"duration": self._chosen("duration", durations, numeric)}
        others = [name for name in dated if name != arrival]
        if not (others or found or settings.departure_column):
            rest = [name for name in self.columns if name != arrival]
            raise error_at(
                self.top,
                "no column says when the car leaves; add one, or set duration_column to how long "
                f"it stays, among {listed(rest)}",
                cures=("duration_column",),
                suggestions=rest,
            )
        return {"departure": self._chosen("departure", found, others)}

    def energy_column(self) -> str:
        numeric = [
            name for name, cells in self.columns.items() if any(map(is_number, cells[:SAMPLE]))
        ]
        texts = {name: " ".join([name, *self._units[name]]) for name in numeric}
        found = [name for name in numeric if re.search(_ENERGY, texts[name], re.IGNORECASE)]
        found = [name for name in found if name not in self.sheet.nested] or found
        return self._chosen("energy", found, numeric)

    def stays(self, names: dict[str, str]) -> tuple[np.ndarray, np.ndarray]:
        """Return the arrivals and the departures in UTC."""
        if "departure" in names:
            (arrival, _), (departure, second_pass) = self.times(
                names["arrival"], names["departure"]
            )
            return arrival, np.where(departure < arrival, second_pass, departure)
        ((arrival, _),) = self.times(names["arrival"])
        name = names["duration"]
        cells = self.columns[name]
        unit = self.settings.duration_unit or unit_in(name)
        if unit is None and any(map(is_number, cells)):
            raise error_at(
                self.top,
                f"'{name}' names no unit of time; set duration_unit to s, min, h or d",
                cures=("duration_unit",),
                suggestions=SECONDS,
            )
        seconds = seconds_of(
            cells, unit, decimal_mark(self.sheet, zip(self.rows, cells, strict=True))
        )
        seconds[~(np.abs(seconds) <= _LONGEST_STAY_S)] = np.nan
        if not re.search(_DURATIONS[0], name, re.IGNORECASE):
            self.notes.append(
                Note.decisive(
                    "stay-may-be-charging-time",
                    f"A car is taken to leave after '{name}'. If that is only the time it charged, "
                    "the cars have less time to wait than they really had",
                )
            )
        return arrival, arrival + pd.to_timedelta(seconds.round(), "s").to_numpy("timedelta64[s]")

    def stamps(self, name: str, arrival: str | None = None) -> list[Stamp | None]:
        """Return a column's times, with the clock from the next column if it has only dates."""
        stamps, names = list(map(parse_stamp, self.columns[name])), list(self.columns)
        if arrival not in (None, name) and not any(stamp and stamp.date for stamp in stamps):
            return list(map(_after, self.stamps(str(arrival)), stamps))
        following = names[min(names.index(name) + 1, len(names) - 1)]
        seconds = {stamp.seconds for stamp in stamps if stamp} - {None}
        # Spreadsheets and databases write a bare date as midnight.
        if seconds - {0} or (seconds and not _clocks(self.columns[following][:SAMPLE])):
            return stamps
        clocks = (
            stamp if stamp and not stamp.date else None
            for stamp in map(parse_stamp, self.columns[following])
        )
        return list(map(joined, stamps, clocks))

    def _time_columns(self, pattern: str, clocks: bool = False) -> tuple[list[str], list[str]]:
        """Return the columns of dates, or of bare `clocks`, whose heading fits; and all of them."""
        count = _clocks if clocks else count_dates
        dated = [
            n
            for n, cells in self.columns.items()
            if count(cells[:SAMPLE]) > len(cells[:SAMPLE]) / 4
        ]
        spaced = {name: re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name) for name in dated}
        found = [name for name in dated if re.search(pattern, spaced[name], re.IGNORECASE)]
        if not found and not clocks and pattern == ARRIVAL and len(dated) == 1:
            found = [name for name in dated if not re.search(_DEPARTURE, spaced[name], re.I)]
        found = [name for name in found if name not in self.sheet.nested] or found
        # Of the same moment in UTC and on the local clock, the first is never in doubt.
        return [name for name in found if named_zone(name) == UTC] or found, dated

    def times(self, *names: str) -> list[list[np.ndarray]]:
        """Return each column in UTC, as of the first and the second pass of a repeated hour."""
        stamps = [
            stamp
            for name in names
            for stamp in in_zones(self.stamps(name, names[0]), name, self.columns)
        ]
        count = len(self.rows)
        found = []
        walls = wall_times(
            stamps, self.settings.date_order(stamps), lambda at: self.place(at % count)
        )
        parts = (np.split(times, len(names)) for times in (walls, written_offsets(stamps)))
        for name, wall, offsets in zip(names, *parts, strict=True):
            stated = named_zone(name)
            is_fixed = stated == UTC and not self.settings.time_format
            needs_zone = not is_fixed and np.isnan(offsets).any()
            zone = self.settings.timezone or stated if needs_zone else stated
            unmarked = np.flatnonzero(np.isnan(offsets) & ~np.isnat(wall))
            if zone is None and len(unmarked):
                raise error_at(
                    self.place(unmarked[0]),
                    "the file does not say which zone its times are "
                    "in; set timezone, such as Europe/Berlin or UTC",
                    cures=("timezone",),
                    suggestions=("Europe/Berlin", UTC),
                )
            marked = wall - (60 * np.nan_to_num(offsets)).astype("timedelta64[s]")
            passes = both_passes(wall, zone or UTC)
            found.append([np.where(np.isnan(offsets), utc, marked) for utc in passes])
        return found

    def energy_kwh(self, name: str) -> np.ndarray:
        cells = self.columns[name]
        beside = [n for n in self.columns if n.lower() in UNIT_NAMES]
        stated = [
            name,
            *self._units[name],
            *(text for n in beside[:1] for text in set(self.columns[n])),
        ]
        units = {unit for unit in map(find_unit, stated) if unit and unit.kind == "energy"}
        if len({unit.factor for unit in units}) > 1:
            mixed = listed(sorted(unit.name for unit in units))
            raise error_at(self.top, f"'{name}' mixes {mixed}; write all in one unit")
        unit = find_unit(self.settings.unit) if self.settings.unit else next(iter(units), None)
        if unit is None or unit.kind != "energy":
            raise error_at(
                self.top,
                f"'{name}' names no unit of energy; set unit, such as kWh or Wh",
                cures=("unit",),
            )
        decimal = decimal_mark(self.sheet, zip(self.rows, cells, strict=True))
        kwh = np.array(
            [unit.factor * float(plain_number(cell, decimal) or "nan") for cell in cells]
        )
        if (kwh > _MOST_USUAL_KWH).sum() > (kwh > 0).sum() / 2:
            at = int(np.argmax(kwh > _MOST_USUAL_KWH))
            raise error_at(
                self.place(at),
                f"{kwh[at]:,.0f} kWh is far more than a car takes, as in most "
                f"rows. The values are likely in {'Wh' if unit.factor <= 1 else 'kWh'}, not "
                f"{unit.name}; set unit to that",
                cures=("unit",),
            )
        return kwh

    def _chosen(self, role: str, found: list[str], possible: list[str]) -> str:
        if wanted := self.settings.column_named(f"{role}_column"):
            return pick(wanted, self.columns, self.top, f"{role}_column")
        if not possible and not found:
            raise error_at(
                self.top,
                f"no column holds what could be the {role}; set {role}_column, or add one",
                cures=(f"{role}_column",),
            )
        if len(found) != 1:
            raise error_at(
                self.top,
                f"the headings do not tell which is the {role}; "
                f"set {role}_column to one of {listed(found or possible)}",
                cures=(f"{role}_column",),
                suggestions=found or possible,
            )
        return found[0]


def _heading_and_first_row(sheet: Sheet) -> tuple[int | None, int]:
    """Return the row of headings, if there is one, and the first row of data."""
    cells = sheet.rows
    top = first_data_row(sheet) or (0 if sheet.heading is None else sheet.heading + 1)
    sample = enumerate(cells[top : top + SAMPLE], start=top)
    wide = [(n, count_dates(row)) for n, row in sample if len(row) > 2]
    # A title may hold a date too, but seldom as many as a session, or as many cells.
    usual = Counter((dates, len(cells[n])) for n, dates in wide if dates).most_common(1)
    least = min(usual[0][0][0], 2) if usual else 2
    dated = (
        n for n, dates in wide if dates >= least and (least > 1 or sum(map(bool, cells[n])) > 2)
    )
    if (first := next(dated, None)) is None:
        # This refuses a sheet without any date, and names the settings for that.
        find_extent(sheet)
    if sheet.heading is not None:
        return sheet.heading if sheet.heading >= 0 else None, first or top
    headers = [
        n
        for n in range(first or 0)
        if sum(len(cell) > 1 for cell in cells[n]) >= 3 and not count_dates(cells[n])
    ]
    if not headers:
        raise error_at(
            sheet.settings.place(),
            "sessions need a row of headings, and below it an arrival such as 2024-01-17 18:30, a "
            "departure or a duration, and an energy. Without headings, set heading_row: 0",
            cures=("heading_row", "time_format"),
        )
    return headers[-1], first or top


def _after(arrival: Stamp | None, clock: Stamp | None) -> Stamp | None:
    """Return the first time after an arrival at which the clock shows some time."""
    if not (arrival and clock and arrival.seconds is not None and clock.seconds is not None):
        return None
    seconds = clock.seconds + DAY_SECONDS * (clock.seconds < arrival.seconds)
    return arrival._replace(seconds=seconds, zone=clock.zone or arrival.zone)


def _clocks(cells: list[str]) -> int:
    return sum(bool(stamp and not stamp.date) for stamp in map(parse_stamp, cells))


def count_dates(cells: list[str]) -> int:
    """Return how many cells hold a date."""
    return sum(bool(stamp and stamp.date) for stamp in map(parse_stamp, cells))
