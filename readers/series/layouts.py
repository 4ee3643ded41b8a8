"""Finds the times in a sheet: in one column or several, or with a day in each row."""

import re
from collections import Counter
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from feederlab.core.notes import Note
from feederlab.readers.series.columns import holds_values
from feederlab.readers.series.dated import DatedRows, SeriesSettings, no_offsets
from feederlab.readers.series.extent import (
    cell_at,
    find_extent,
    find_headings,
    kind_of,
    width_of,
)
from feederlab.readers.series.side_by_side import chosen_table
from feederlab.readers.tables.headings import UNIT_NAMES, matching, pick, words_of
from feederlab.readers.tables.numbers import is_missing
from feederlab.readers.tables.places import error_at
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
from feederlab.readers.tables.units import find_unit
from feederlab.readers.tables.zones import UTC, named_zone

_SAMPLE = 300
_END_WORDS = {"end", "ending", "ended", "until", "to", "bis", "ende", "tot", "fin", "he"}
_START_WORDS = {"start", "beginning", "begin", "from", "von"}
_SLOT_WORDS = {"hour", "he", "period", "interval", "stunde", "hora", "heure", "uur", "ptu", "isp"}
_SLOT_WORDS |= {"hr", "hh"}
_PERIODS_IN_A_DAY = (23, 24, 25, 46, 48, 50, 92, 96, 100)
_PART_WORDS = {"interval", "quarter"}
_SLOT = re.compile(r"(?:[a-z_ ]{0,12}?)0*(\d{1,3})[abx*]?(?:\.0)?", re.IGNORECASE)


def dated_rows(sheet: Sheet, settings: SeriesSettings, problems: dict[int, str]) -> DatedRows:
    """Return a sheet's cells by time, and enter the rows that have none in `problems`."""
    layout = _Layout(settings.with_times_written_out(sheet), settings, {})
    if one := chosen_table(layout.sheet, layout.header, layout.first, settings):
        layout = _Layout(one, settings, {})
    dated = layout.read()
    problems |= layout.problems
    times = [layout.header[at] for at in layout.time_places]
    if isinstance(settings.time_column, list):
        times += [
            pick(name, layout.header, settings.file, "time_column")
            for name in settings.time_column[1:]
        ]
    return replace(
        dated,
        notes=tuple(layout.notes),
        heading=layout.headings.row,
        time_columns=tuple(times),
        spare_times=tuple(layout.header[at] for at in layout.kinds if at not in layout.time_places),
    )


class _Layout:
    def __init__(self, sheet: Sheet, settings: SeriesSettings, problems: dict[int, str]) -> None:
        self.sheet = sheet
        self.settings = settings
        self.problems = problems
        self.notes = list(sheet.notes)
        self.time_places: list[int] = []
        extent = find_extent(sheet)
        self.first, self.last, anchor = extent
        self.headings = find_headings(sheet, extent)
        self.header = self.headings.names
        self.written_header = self.headings.written
        self.under = self.headings.under
        self.width = self.headings.width
        self.rows = self._body()
        sample = [sheet.rows[row] for row in self.rows[:_SAMPLE]]
        self.kinds = {}
        for at in range(len(self.header)):
            kinds = Counter(kind_of(cell_at(row, at)) for row in sample)
            if kinds[None] < len(sample) / 2:
                # A spreadsheet leaves the clock off at midnight.
                self.kinds[at] = "time" if kinds["time"] else kinds.most_common(1)[0][0]
        self.kinds.setdefault(anchor, "time")
        around = sheet.rows[: self.first] + sheet.rows[self.last + 1 :]
        # A title may be a small table of its own, with a unit or a zone below its heading.
        self.stated = {
            cell.lower(): cell_at(below, at)
            for row, below in pairwise(sheet.rows[: self.first])
            for at, cell in enumerate(row)
            if self.written_header not in (row, below)
        }
        self.remarks = [", ".join(filter(None, row)) for row in around if row != self.header]

    def read(self) -> DatedRows:
        at = self._time_column()
        self.time_places = [at]
        stamps = list(map(parse_stamp, self._cells(at)))
        heading = self.header[at]
        used = set(self.kinds)
        slot_minutes = marks = None
        zone = self._zone(at)
        # Spreadsheets and databases write a bare date as midnight.
        if self.kinds[at] == "date" or not any(
            stamp.seconds or stamp.zone for stamp in stamps if stamp
        ):
            clocks = [other for other, kind in self.kinds.items() if kind == "clock"]
            # Hours that are written as clock times and run to 25:00 are numbered ones.
            hours = [other for other in clocks if "25:00" in self._cells(other)]
            # So are ranges such as 24-25.
            ranges = [other for other in clocks if _are_hour_ranges(self._cells(other))]
            if slots := self._slot_headings():
                return self._day_in_each_row(stamps, slots, zone)
            if clocks and not hours:
                other = min(
                    clocks, key=lambda clock: (self._is_end(clock), clock < at, abs(clock - at))
                )
                stamps = list(map(joined, stamps, map(parse_stamp, self._cells(other))))
                slot_minutes = 60 if other in ranges else None
                at = other
                self.time_places.append(other)
                heading = f"{heading} {self.header[other]}"
                zone = zone or self._zone(other)
            elif (counted := hours[0] if hours else self._slot_column(at)) is not None:
                numbers = [_slot_number(cell.removesuffix(":00")) for cell in self._cells(counted)]
                if (within := self._part_column(counted)) is not None:
                    numbers = _counted_on(numbers, list(map(_slot_number, self._cells(within))))
                    used.add(within)
                    self.time_places.append(within)
                slot_minutes, seconds = self._slot_seconds(numbers)
                stamps = [
                    stamp._replace(seconds=start) if stamp and start is not None else None
                    for stamp, start in zip(stamps, seconds, strict=True)
                ]
                used.add(counted)
                self.time_places.append(counted)
                marks = "start"
                zone = zone or self._zone(counted)
        columns = {name: self._cells(n) for n, name in enumerate(self.header) if n not in used}
        stamps = in_zones(stamps, heading, columns)
        wall = wall_times(
            stamps, self.settings.date_order(stamps), lambda n: self.sheet.place(self.rows[n])
        )
        for entry in np.flatnonzero(np.isnat(wall)):
            row = self.rows[entry]
            self.problems[row] = f"'{cell_at(self.sheet.rows[row], at)[:60]}' is no date and time"
        known = [stamp for stamp in stamps if stamp]
        offsets = written_offsets(stamps)
        for stamp, offset in zip(stamps, offsets, strict=True):
            if stamp and stamp.zone and not zone and np.isnan(offset):
                zone = named_zone(stamp.zone)
        has_end = not _END_WORDS & words_of(heading) and any(map(self._is_end, self.kinds))
        if marks or has_end or any(stamp.is_range for stamp in known):
            marks = "start"
        elif _END_WORDS & words_of(heading) or any(s.seconds == DAY_SECONDS for s in known):
            marks = "end"
        elif _START_WORDS & words_of(heading):
            marks = "start"
        remarks = {name: self._remarks_on(name) for name in columns}
        found = DatedRows(
            self.sheet, np.array(self.rows), wall, offsets, columns, remarks, zone, marks
        )
        positions = {name: [n] for n, name in enumerate(self.header) if n not in used}
        days = wall - np.array(
            [(stamp and stamp.seconds) or 0 for stamp in stamps], "timedelta64[s]"
        )
        found = replace(
            found,
            days=days,
            slot_minutes=slot_minutes,
            positions=positions,
            aliases=self.headings.aliases,
        )
        return found.take(np.flatnonzero(~np.isnat(wall)))

    def _body(self) -> list[int]:
        body = []
        is_wide = bool(self._slot_headings())
        for row in range(self.first, self.last + 1):
            cells = self.sheet.rows[row]
            if cells in (self.written_header, self.under) or cells[0].startswith("#"):
                continue
            if self.written_header and not is_wide and width_of(cells) > self.width:
                self.problems[row] = (
                    f"{width_of(cells)} cells under {self.width} headings; a number with a decimal "
                    "comma needs quotation marks"
                )
            elif self._is_cut_short(row) and not is_wide:
                self.problems[row] = "the last line is cut short"
            else:
                body.append(row)
        return body

    def _is_cut_short(self, row: int) -> bool:
        rows = self.sheet.rows
        is_text = bool(self.sheet.separator)
        return (
            is_text
            and self.first < row == len(rows) - 1
            and len(rows[row]) < min(len(rows[row - 1]), self.width)
        )

    def _time_column(self) -> int:
        dated = [at for at, kind in self.kinds.items() if kind != "clock"]
        if name := self.settings.time_columns().get("time_column"):
            return self._stated_time_column(name, dated)
        has_clock = "clock" in self.kinds.values()

        def merit(at: int) -> tuple[object, ...]:
            cells = self._cells(at)[:_SAMPLE]
            stamp = parse_stamp(cells[0]) if cells else None
            is_fixed = self._zone(at) == UTC or bool(stamp and stamp.zone)
            detail = len(set(cells)) > 1, self.kinds[at] == "time" or has_clock
            return *detail, not self._is_end(at), is_fixed, -at

        at = max(dated, key=merit) if len(self.rows) > _SAMPLE or not has_clock else dated[0]
        return self._end_in_place_of(at)

    def _stated_time_column(self, name: str, dated: list[int]) -> int:
        headings = [self.header[at] for at in dated]
        if name in self.header or not matching(name, headings):
            headings = self.header
        place = self.sheet.place(max(self.first - 1, 0))
        at = self.header.index(pick(name, headings, place, "time_column"))
        if at not in dated:
            raise error_at(
                self.sheet.place(self.first),
                f"'{self._cells(at)[0][:60]}' in '{self.header[at]}' is no date that is known; set "
                "time_format, such as %d/%m/%Y %H:%M, or list all parts of the time under "
                "time_column",
                cures=("time_format", "time_column"),
            )
        return at

    def _end_in_place_of(self, at: int) -> int:
        """Return a column of ends, if the column `at` does not show that it has the starts."""
        ends = [n for n, kind in self.kinds.items() if kind == "time" and self._is_end(n)]
        words = words_of(self.header[at])
        if not ends or self.kinds[at] != "time" or words & (_START_WORDS | _END_WORDS):
            return at
        ours, theirs = (self._cells(column)[:_SAMPLE] for column in (at, ends[0]))
        if len(set(theirs)) < len(set(ours)) / 2:
            return at
        zone = named_zone(self.header[ends[0]])
        is_other_clock = zone is not None and zone != named_zone(self.header[at])
        return ends[0] if is_other_clock or ours == theirs else at

    def _is_end(self, at: int) -> bool:
        return bool(_END_WORDS & words_of(self.header[at]))

    def _zone(self, at: int) -> str | None:
        texts = [
            self.header[at],
            cell_at(self.under, at),
            *self._remarks_on(self.header[at], False),
        ]
        stated = (text for key, text in self.stated.items() if re.fullmatch("time.?zone", key))
        texts += [
            f"UTC{int(text):+}" if re.fullmatch(r"-?\d\d?", text) else text for text in stated
        ]
        texts += [
            t
            for t in self.remarks
            if re.search("time ?(zone|reference)|zeitzone|times are", t, re.I)
        ]
        zones = [zone for text in texts if (zone := named_zone(text))]
        # PVGIS documents all its times as UTC.
        return zones[0] if zones else UTC if any("PVGIS" in t for t in self.remarks) else None

    def _remarks_on(self, name: str, general: bool = True) -> list[str]:
        """Return what the row of units, a comment or a legend says of a column."""
        at = self.header.index(name) if name in self.header else len(self.under)
        pattern = re.compile(rf"(?<![\w(]){re.escape(name)}(?: in ([^,]+)| *: (.+))")
        found = [match[1] or match[2] for text in self.remarks if (match := pattern.search(text))]
        if not general:
            return [cell_at(self.under, at), *found]
        legend = re.compile(rf"#? *{re.escape(name)}(?: *=|  )(.+)")
        found += [match[1] for text in self.remarks if (match := legend.match(text))]
        keys = (f"{name.lower()} units", *sorted(UNIT_NAMES))
        found += [self.stated[key] for key in keys if key in self.stated]
        return [cell_at(self.under, at), *found, *self._unit_titles]

    @cached_property
    def _unit_titles(self) -> list[str]:
        """The titles that name a unit for all columns. A legend of several columns names none."""
        titles = [t for t in self.remarks if re.search(r"unit|einheit|uom|[(\[]", t, re.IGNORECASE)]
        names = "|".join(map(re.escape, self.header))
        is_legend = any(re.match(rf"#? *({names})( *: | *=|  )", text) for text in titles)
        units = {(unit.kind, unit.measure, unit.factor) for unit in map(find_unit, titles) if unit}
        return [] if is_legend or len(units) > 1 else titles

    def _cells(self, at: int) -> list[str]:
        rows = self.sheet.rows
        return [cell_at(rows[row], at) for row in self.rows]

    def _slot_column(self, dates: int) -> int | None:
        """Return the column that numbers a day's periods: by its heading, or by how it counts."""
        named = (at for at, name in enumerate(self.header) if _SLOT_WORDS & words_of(name))
        found = next((at for at in named if _slot_number(self._cells(at)[0]) is not None), None)
        day = [self.sheet.rows[row] for row in self.rows[:23]]
        if found is not None or len(day) < 23 or len({cell_at(row, dates) for row in day}) > 1:
            return found
        for at, name in enumerate(self.header):
            counts = [cell_at(row, at).lstrip("0") for row in day] == list(map(str, range(1, 24)))
            cells = self._cells(at) if counts else []
            if counts and holds_values(name, cells) and len(set(cells)) in _PERIODS_IN_A_DAY:
                text = f"'{name}' is taken to number the periods of each day"
                self.notes.append(Note.assumed("numbered-periods", text))
                return at
        return None

    def _part_column(self, hours: int) -> int | None:
        """Return the column that numbers the intervals within each hour, if there is one."""
        for at, name in enumerate(self.header):
            if at != hours and _PART_WORDS & words_of(name):
                numbers = set(map(_slot_number, self._cells(at)))
                if any(numbers == set(range(1, count + 1)) for count in (2, 4, 12)):
                    return at
        return None

    def _slot_seconds(self, numbers: list[int | None]) -> tuple[int, list[int | None]]:
        """Return the length of a day's numbered slots, and each one's start on an ordinary day."""
        known = [number for number in numbers if number is not None]
        first = min(min(known), 1)
        count = max(known) - first + 1
        minutes = next((m for m in (60, 30, 15, 10, 5) if 23 * 60 <= count * m <= 25 * 60), None)
        if minutes is None:
            raise error_at(
                self.sheet.place(self.first),
                f"the periods count to {max(known)}, which is no "
                "whole day; give whole days, or clock times",
            )
        return minutes, [None if n is None else 60 * minutes * (n - first) for n in numbers]

    def _slot_headings(self) -> dict[int, str]:
        header = self.written_header
        clocks = {at: name for at, name in enumerate(header) if kind_of(name) == "clock"}
        counted = {at: name for at, name in enumerate(header) if _slot_number(name) is not None}
        data = self.sheet.rows[self.first]
        stamps = (stamp for cell in data[:50] if (stamp := parse_stamp(cell)))
        is_daily = not any(stamp.seconds or not stamp.date for stamp in stamps)
        slots = clocks or counted
        return slots if is_daily and len(slots) >= 23 else {}

    def _day_in_each_row(
        self, dates: list[Stamp | None], slots: dict[int, str], zone: str | None
    ) -> DatedRows:
        clocks = [parse_stamp(name) for name in slots.values()]
        later_s = 0
        if all(clock and clock.seconds is not None for clock in clocks):
            starts = [clock.seconds or 0 for clock in clocks if clock]
            step = int(np.median(np.diff(starts)))
            # Headings that begin one step after midnight mark the ends.
            are_ends = starts[0] == step
            seconds = [(start - step * are_ends) % DAY_SECONDS for start in starts]
            if self.settings.stamps and not any(clock and clock.is_range for clock in clocks):
                later_s = step * (are_ends - (self.settings.stamps == "end"))
        else:
            minutes, counted = self._slot_seconds([_slot_number(n) for n in slots.values()])
            step = 60 * minutes
            seconds = [start or 0 for start in counted]
        days = wall_times(
            dates, self.settings.date_order(dates), lambda n: self.sheet.place(self.rows[n])
        )
        rows, walls, values = [], [], []
        for row, day in zip(self.rows, days, strict=True):
            cells = self.sheet.rows[row]
            if np.isnat(day):
                self.problems[row] = "it has no valid date"
                continue
            # The long day of the year may run on past the headings.
            extra = [cell for cell in cells[len(self.written_header) :] if not is_missing(cell)]
            day_seconds = [*seconds, *(seconds[-1] + step * n for n in range(1, len(extra) + 1))]
            values += [cell_at(cells, at) for at in slots] + extra
            walls += list(day + np.array(day_seconds, "timedelta64[s]"))
            rows += [row] * len(day_seconds)
        labels = {
            name: [cell_at(self.sheet.rows[row], at) for row in rows]
            for at, name in enumerate(self.header[: min(slots)])
            if at not in self.kinds
        }
        remarks = {"value": self._remarks_on("value")}
        wall = np.array(walls, "datetime64[s]")
        columns = labels | {"value": values}
        offsets = no_offsets(len(rows))
        return DatedRows(
            self.sheet,
            np.array(rows),
            wall,
            offsets,
            columns,
            remarks,
            zone,
            "start",
            step // 60,
            {"value": list(slots)},
            days=days[np.searchsorted(self.rows, rows)],
            later_s=later_s,
        )


def _are_hour_ranges(cells: list[str]) -> bool:
    """Whether a column counts a day's hours off as ranges, with no regard for the clock."""
    ranges = [
        re.fullmatch(r"(\d\d?)(?::00)? ?[-\u2013] ?(\d\d?)(:00)?", cell) for cell in set(cells)
    ]
    if not all(found and int(found[2]) == int(found[1]) + 1 for found in ranges):
        return False
    return any(found and (found[2] == "25" or not found[3]) for found in ranges)


def _counted_on(hours: list[int | None], parts: list[int | None]) -> list[int | None]:
    """Number intervals through the day, given their hours and their numbers within those."""
    first = min(1, *(hour for hour in hours if hour is not None))
    per_hour = max(part or 0 for part in parts)
    return [
        None if hour is None or part is None else (hour - first) * per_hour + part
        for hour, part in zip(hours, parts, strict=True)
    ]


def _slot_number(cell: str) -> int | None:
    found = _SLOT.fullmatch(cell)
    return int(found[1]) if found else None
