"""Reads numbers with either decimal mark, and refuses those that could have both."""

import re
from collections.abc import Iterable
from functools import lru_cache

from feederlab.readers.tables.places import error_at
from feederlab.readers.tables.sheets import Sheet

_MISSING = {"", "-", "--", "\u2013", "\u2014", "?", "n/e", "n/a", "n.a.", "na", "nan", "#n/a"}
_MISSING |= {"null", "none", "nat", "unavailable", "unknown"}
_SPACES = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "'": " ", "\u2019": " "})


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.lower() in _MISSING


@lru_cache(maxsize=2**16)
def is_number(cell: str) -> bool:
    """Whether a cell is a number with one decimal mark or the other."""
    return bool(_marks(cell))


def plain_number(cell: str, decimal: str) -> str | None:
    """Return a cell as Python spells numbers, or None if it is none."""
    text = cell.translate(_SPACES)
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    mark, group = ".," if decimal == "point" else ",."
    return text.replace(group, "").replace(" ", "").replace(mark, ".")


def decimal_mark(sheet: Sheet, cells: Iterable[tuple[int, str]]) -> str:
    """Return `point` or `comma` for some (row, cell) pairs, asking the whole sheet if need be.

    Raises:
        InputError: The cells contradict each other, or nothing settles a value such as 1,234.
    """
    cells = [(row, cell) for row, cell in cells if "." in cell or "," in cell]
    if cells and sheet.settings.decimal:
        return sheet.settings.decimal
    proofs: dict[str, tuple[int, str]] = {}
    open_cell = None
    for row, cell in cells:
        marks = _marks(cell)
        if len(marks) == 1:
            proofs.setdefault(marks[0], (row, cell))
        elif marks:
            open_cell = open_cell or (row, cell)
    if len(proofs) > 1:
        (_, first), (row, second) = sorted(proofs.values())
        raise error_at(
            sheet.place(row), f"{second} has another decimal mark than {first} above; use one"
        )
    if proofs or not open_cell:
        return next(iter(proofs), "point")
    row, cell = open_cell
    if sheet.separator == "," and "," not in cell:
        return "point"
    everywhere = ((_marks(other), other) for below in sheet.rows[row:] for other in below)
    # 1.10 may be a date or a version, so only 0.x counts as proof of a point elsewhere.
    elsewhere = {
        marks[0]
        for marks, other in everywhere
        if marks == ["comma"] or (marks == ["point"] and other.startswith("0."))
    }
    if len(elsewhere) == 1:
        return elsewhere.pop()
    setting = f"{sheet.settings.prefix}decimal"
    raise error_at(
        sheet.place(row),
        f"{cell} may have a decimal mark or a thousands separator; "
        f"set {setting}: point or {setting}: comma",
        cures=("decimal",),
        suggestions=("point", "comma"),
    )


def _marks(cell: str) -> list[str]:
    text = cell.translate(_SPACES)
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
