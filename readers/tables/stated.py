"""Reads a table as the user has described it, and shows it in every refusal."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from feederlab.core.errors import InputError
from feederlab.core.notes import Note
from feederlab.core.words import counted
from feederlab.readers.tables.numbers import is_number
from feederlab.readers.tables.places import error_at
from feederlab.readers.tables.sheets import FileSettings, Sheet, read_sheet
from feederlab.readers.tables.stamps import parse_stamp

_SHOWN_ROWS, _SHOWN_CELLS, _SHOWN_LETTERS = 4, 8, 44


@contextmanager
def opened_table(settings: FileSettings) -> Iterator[Sheet]:
    """Yield the rows that the settings leave. An error of the block shows them as they were split.

    Raises:
        InputError: The file cannot be read, or lacks a row that the settings name.
    """
    whole = read_sheet(settings)
    try:
        yield stated_rows(whole)
    except InputError as error:
        if error.file == settings.file:
            error.excerpt = _excerpt(whole, error.line)
        raise


def stated_rows(sheet: Sheet) -> Sheet:
    """Return a sheet with its stated heading, and without the data outside its stated rows."""
    settings = sheet.settings
    notes = list(sheet.notes)
    if (settings.heading_row, settings.first_row, settings.last_row) == (None, None, None):
        return replace(sheet, notes=tuple(notes))
    if settings.heading_row and settings.heading_row not in sheet.lines:
        raise _no_such_rows(sheet, "heading_row", f"line {settings.heading_row} is empty")
    first = settings.first_row or (settings.heading_row or 0) + 1
    last = settings.last_row or sheet.lines[-1]
    if not any(first <= line <= last for line in sheet.lines):
        field = "first_row" if settings.first_row else "last_row"
        raise _no_such_rows(sheet, field, f"it has no rows from line {first} to {last}")
    kept = [
        row
        for row, line in enumerate(sheet.lines)
        if first <= line <= last or (line < first and _may_describe(sheet, row))
    ]
    if gone := len(sheet.rows) - len(kept):
        text = f"first_row, last_row or heading_row leaves out {counted(gone, 'row')}"
        notes.append(Note.info("rows-outside", text))
    lines = [sheet.lines[row] for row in kept]
    heading = None
    if settings.heading_row is not None:
        heading = lines.index(settings.heading_row) if settings.heading_row else -1
    rows = [sheet.rows[row] for row in kept]
    return replace(sheet, rows=rows, lines=lines, heading=heading, notes=tuple(notes))


def first_data_row(sheet: Sheet) -> int | None:
    """Return the row that `first_row` names, if that is stated."""
    if (first := sheet.settings.first_row) is None:
        return None
    return next(row for row, line in enumerate(sheet.lines) if line >= first)


def _may_describe(sheet: Sheet, row: int) -> bool:
    """Whether a row above the stated data may be a title, the headings or their units."""
    heading_line = sheet.settings.heading_row
    if sheet.lines[row] == heading_line:
        return True
    stamps = map(parse_stamp, sheet.rows[row])
    if any(stamp and stamp.date for stamp in stamps):
        return False
    is_title = sheet.lines[row] < (heading_line or 0) or (row == 0 and heading_line is None)
    return is_title or not any(map(is_number, sheet.rows[row]))


def _no_such_rows(sheet: Sheet, field: str, problem: str) -> InputError:
    problem += f"; the lines run from 1 to {sheet.lines[-1]:,}, so correct {field}"
    return error_at(sheet.settings.place(), problem, field=field, cures=(field,))


def _excerpt(sheet: Sheet, line: int | None) -> str:
    """Return the first rows and the one at a line, with bars between their cells."""
    rows = list(range(min(_SHOWN_ROWS, len(sheet.rows))))
    if line in sheet.lines:
        at = sheet.lines.index(line)
        rows += range(at, min(at + 2, len(sheet.rows)))
    shown = [f"  line {sheet.lines[row]}: {_barred(sheet.rows[row])}" for row in sorted(set(rows))]
    fields = [f"{sheet.settings.prefix}{field}" for field in sheet.settings.layout_fields]
    advice = f"If they are split or headed wrongly, set {', '.join(fields[:-1])} or {fields[-1]}."
    return "\n".join(["Its rows, as they were split:", *shown, advice])


def _barred(cells: list[str]) -> str:
    texts = ["".join(filter(str.isprintable, cell[: _SHOWN_LETTERS + 1])) for cell in cells]
    texts = [text if len(text) <= _SHOWN_LETTERS else f"{text[:-1]}..." for text in texts]
    more = [f"({len(texts) - _SHOWN_CELLS:,} more)"] if len(texts) > _SHOWN_CELLS else []
    return " | ".join([*texts[:_SHOWN_CELLS], *more])
