"""Turns a CSV, Excel, Parquet or JSON file into rows of text, each with its line."""

import datetime as dt
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import pandas as pd
from pydantic import field_validator, model_validator

from feederlab.core.errors import InputError, nearest_name
from feederlab.core.notes import Note
from feederlab.core.settings import Settings, setting
from feederlab.readers.tables.delimited import checked_separator, split_text
from feederlab.readers.tables.foreign import refuse_other_formats
from feederlab.readers.tables.json_rows import json_table, looks_like_json
from feederlab.readers.tables.places import Place
from feederlab.readers.tables.text import read_bytes, text_of

MAX_MEGABYTES = 256
MAX_CELLS = 50_000_000
_MAX_UNPACKED_MEGABYTES = 1024
# A cell further right than this, in a row with hardly any others, is a stray one.
_STRAY_BEYOND = 1000


class FileSettings(Settings):
    """A table in a file, and what the file may not say about itself."""

    # What a message puts before the name of a setting.
    prefix: ClassVar[str] = ""
    is_of_a_grid: ClassVar[bool] = False
    # The settings with which a user says how the table is laid out.
    layout_fields: ClassVar[tuple[str, ...]] = ("separator", "heading_row", "first_row", "last_row")

    file: str = setting(..., "", "CSV, xlsx, Parquet or JSON, relative to the file that names it")
    sheet: str | None = setting(None, "", "The sheet of a workbook that has several")
    encoding: str | None = setting(None, "", "Of text that is not Unicode, such as cp1250")
    decimal: Literal["point", "comma"] | None = setting(
        None, "", "The decimal mark, where the numbers leave it open"
    )

    separator: str | None = setting(
        None, "", "What parts the cells of a text: one character, `tab` or `space`"
    )
    heading_row: int | None = setting(
        None, "", "The line with the headings; 0 names the columns `column 1` and so on", ge=0
    )
    first_row: int | None = setting(None, "", "The first line of data to read", ge=1)
    last_row: int | None = setting(None, "", "The last one", ge=1)

    _one_character = field_validator("separator")(checked_separator)

    @model_validator(mode="after")
    def _rows_in_order(self) -> Self:
        if self.first_row and self.first_row <= (self.heading_row or 0):
            raise ValueError("first_row must come after heading_row")
        if self.last_row and self.last_row < max(self.first_row or 0, (self.heading_row or 0) + 1):
            raise ValueError("last_row must come after heading_row, and not before first_row")
        return self

    def place(self, line: int | None = None) -> Place:
        """Return the place of the table, or of one of its lines."""
        # Naming the sheet is no use of that setting.
        return Place(self.file, line, vars(self)["sheet"])


@dataclass(frozen=True)
class Sheet:
    """A file's rows, without the empty ones.

    Attributes:
        rows: The cells, trimmed.
        lines: The line on which each row starts, from 1.
        separator: What separated the cells; empty unless the file is text.
        guessed_encoding: Set if the file is not Unicode and no encoding was given.
        nested: The headings that stand for values within a JSON record's own objects.
        notes: What was assumed in rewriting cells.
        heading: The row that the user has named for the headings; -1 if they say there is none.
    """

    settings: FileSettings
    rows: list[list[str]]
    lines: list[int]
    separator: str = ""
    guessed_encoding: str | None = None
    nested: frozenset[str] = frozenset()
    notes: tuple[Note, ...] = ()
    heading: int | None = None

    def place(self, row: int) -> Place:
        """Return a row's place."""
        return self.settings.place(self.lines[row])


def read_sheet(settings: FileSettings) -> Sheet:
    """Read a file by what it holds, whatever its name.

    Raises:
        InputError: It cannot be read, or is empty.
    """
    path = Path(settings.file)
    data = _unzipped(path, read_bytes(path, MAX_MEGABYTES))
    separator = ""
    guessed = None
    nested: frozenset[str] = frozenset()
    refuse_other_formats(path, data, settings.is_of_a_grid)
    if data.startswith(b"PK\x03\x04"):
        numbered = _worksheet(path, data, settings.sheet)
    elif data.startswith(b"PAR1"):
        numbered = _parquet(path, data)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("an old or encrypted Excel file; save it as xlsx or CSV", file=path)
    else:
        text, guessed = text_of(data, path, settings.encoding)
        # Read as a table, broken JSON would be refused for the wrong cause.
        is_json = path.suffix.lower() == ".json" and re.search(r'"\s*:', text[:2000])
        if looks_like_json(text) or is_json:
            numbered, nested = _json_table(path, text)
        else:
            separator, numbered = split_text(path, text, settings.separator)
    rows, lines = [], []
    for line, cells in numbered:
        if any(row := [_trimmed(cell) for cell in cells]):
            rows.append(row)
            lines.append(line)
    if not rows:
        raise InputError("it is empty", file=path)
    return Sheet(settings, rows, lines, separator, guessed, nested)


def _unzipped(path: Path, data: bytes) -> bytes:
    """Return the one text file in a zip file, or DWD's values among its metadata; else `data`."""
    if not data.startswith(b"PK\x03\x04") or b"[Content_Types].xml" in data:
        return data
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            found = [
                n
                for n in archive.namelist()
                if n.lower().endswith((".txt", ".csv", ".epw", ".dat"))
            ]
            found = [name for name in found if name.startswith("produkt_")] or found
            if len(found) != 1:
                problem = f"the archive has {len(found)} text files; unpack it, and name one file"
                raise InputError(problem, file=path)
            with archive.open(found[0]) as stream:
                content = stream.read(MAX_MEGABYTES * 2**20 + 1)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError):
        # The reader of workbooks names the damage.
        return data
    if len(content) > MAX_MEGABYTES * 2**20:
        raise InputError(f"larger than {MAX_MEGABYTES} MB; is this the right file?", file=path)
    return content


def sheet_names(path: Path) -> list[str]:
    """Return the names of a workbook's sheets without reading them; none if it is damaged."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as index:
            text = index.read(2**20).decode(errors="replace")
    except (OSError, KeyError, zipfile.BadZipFile, RuntimeError, zlib.error):
        return []
    return re.findall(r'<(?:\w+:)?sheet\s[^>]*?name="([^"]*)"', text)


def workbook(path: Path, data: bytes) -> dict[str, list[tuple[Any, ...]]]:
    """Return the stored values of every sheet. Formulas are not run."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_MEGABYTES * 2**20:
                raise InputError(f"unpacks to more than {_MAX_UNPACKED_MEGABYTES} MB", file=path)
        with warnings.catch_warnings():
            # They are about styles and extensions, which do not matter here.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {sheet.title: _values(path, sheet) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:
        # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(
            f"no readable xlsx workbook ({error}); unpack it, or save it as xlsx or CSV", file=path
        ) from error


def _values(path: Path, sheet: Any) -> list[tuple[Any, ...]]:
    # Some programs state a wrong size, at which reading would stop.
    sheet.reset_dimensions()
    rows: list[tuple[Any, ...]] = []
    cells = 0
    for row in sheet.iter_rows(values_only=True):
        row = tuple(row)
        filled = len(row) - row.count(None)
        if len(row) > _STRAY_BEYOND and filled < len(row) / 100:
            row = _without_stray_cells(path, row, len(rows) + 1)
        rows.append(row)
        if (cells := cells + len(row) + 1) > MAX_CELLS:
            raise InputError(f"more than {MAX_CELLS:,} cells; keep only what is needed", file=path)
    return rows


def _without_stray_cells(path: Path, row: tuple[Any, ...], line: int) -> tuple[Any, ...]:
    """Cut off the empty cells that formatting leaves far to the right; refuse a filled one."""
    from openpyxl.utils import get_column_letter

    far = row[_STRAY_BEYOND:]
    if far.count(None) == len(far):
        return row[:_STRAY_BEYOND]
    column = max(at for at, cell in enumerate(row, start=1) if cell is not None)
    raise InputError(
        f"the cell {get_column_letter(column)}{line} stands far to the right of all others; "
        "delete its column",
        file=path,
        line=line,
    )


def _worksheet(path: Path, data: bytes, name: str | None) -> Iterable[tuple[int, list[str]]]:
    sheets = {
        title: rows
        for title, rows in workbook(path, data).items()
        if any(cell is not None for row in rows for cell in row)
    }
    if name is None and len(sheets) > 1:
        raise InputError(
            f"it has several sheets; set sheet to one of: {', '.join(sheets)}",
            file=path,
            cures=("sheet",),
            suggestions=sheets,
        )
    if name is not None and name not in sheets:
        raise InputError(
            f"it has no sheet '{name}'. {nearest_name(name, sheets)}",
            field="sheet",
            file=path,
            cures=("sheet",),
            suggestions=sheets,
        )
    rows = sheets[name] if name else next(iter(sheets.values()), [])
    return enumerate(([_as_text(cell) for cell in row] for row in rows), start=1)


def _parquet(path: Path, data: bytes) -> Iterable[tuple[int, list[str]]]:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise InputError(f"more than {MAX_CELLS:,} cells; keep only what is needed", file=path)
        table = file.read()
        columns = [list(map(_as_text, column.to_pylist())) for column in table.columns]
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"no readable Parquet file ({error})", file=path) from None
    header = [re.sub(r"__index_level_\d+__", "", name) for name in table.column_names]
    return enumerate([header, *map(list, zip(*columns, strict=True))], start=1)


def _json_table(path: Path, text: str) -> tuple[Iterable[tuple[int, list[str]]], frozenset[str]]:
    table = json_table(path, text)
    names = list(dict.fromkeys(name for _, record in table.records for name in record))
    if len(names) * len(table.records) > MAX_CELLS:
        raise InputError(f"more than {MAX_CELLS:,} cells; keep only what is needed", file=path)
    head = [*([remark] for remark in table.remarks), names]
    body = ((line, [_as_text(record.get(n)) for n in names]) for line, record in table.records)
    return [*((1, row) for row in head), *body], frozenset(table.nested)


def _as_text(value: Any) -> str:
    """Spell a typed value so that it can be read in only one way."""
    if isinstance(value, float) and value == value:
        text = str(int(value)) if value.is_integer() else repr(value)
        # With three decimals, the point could be taken for a thousands separator.
        return f"{text}0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    if isinstance(value, dt.timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    if isinstance(value, dt.datetime):
        # Excel keeps times as fractions of a day, which are a hair off.
        return str((value + dt.timedelta(milliseconds=500)).replace(microsecond=0))
    return "" if value is None or (isinstance(value, float) and pd.isna(value)) else str(value)


def _trimmed(cell: str) -> str:
    cell = cell.strip().strip("\ufeff\u200b").replace("\xa0", " ")
    # Exports write ="007" to keep a spreadsheet from dropping the zeros.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
