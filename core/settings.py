"""The base of every section of a scenario."""

import re
from collections.abc import Container, Generator, Iterable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

from feederlab.core.arrays import Floats
from feederlab.core.reads import READS, recording


class Settings(BaseModel):
    """An immutable group of fields that refuses unknown names and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def all_fields(cls) -> dict[str, FieldInfo]:
        """Return its fields by name; for a scenario, with the sections that designs add."""
        return cls.model_fields

    if not TYPE_CHECKING:
        # A type checker that saw this would let any misspelt field pass.
        def __getattribute__(self, name: str) -> Any:
            if (reads := READS.get()) is not None:
                reads.add((section_key(self), name))
            return object.__getattribute__(self, name)

    def model_dump(self, **options: Any) -> dict[str, Any]:
        self._count_as_read(options.get("include"))
        return super().model_dump(**options)

    def model_dump_json(self, **options: Any) -> str:
        self._count_as_read(options.get("include"))
        return super().model_dump_json(**options)

    def __iter__(self) -> Generator[tuple[str, Any], None, None]:
        self._count_as_read(None)
        yield from super().__iter__()

    def cache_key(self, names: Iterable[str]) -> str:
        """Return some fields as JSON, which does not count as reading them."""
        return super().model_dump_json(include=set(names))

    @classmethod
    def from_cache_key(cls, key: str) -> Self:
        """Return the settings of a `cache_key`. Checking them does not count as reading them."""
        with recording(None):
            return cls.model_validate_json(key)

    def _count_as_read(self, names: Container[str] | None) -> None:
        """Count some fields or all as read, since pydantic hands them out without asking."""
        if (reads := READS.get()) is None:
            return
        for name, value in (vars(self) | (self.model_extra or {})).items():
            if names is None or name in names:
                reads.add((section_key(self), name))
                if isinstance(value, Settings):
                    value._count_as_read(None)

    @field_validator("*", mode="before")
    @classmethod
    def _as_meant(cls, value: Any, info: ValidationInfo) -> Any:
        """Read `1e3` as a whole number, and `17:30` as hours."""
        field = cls.model_fields[info.field_name or ""]
        if isinstance(value, str | list) and field.json_schema_extra == {"unit": "h"}:
            return list(map(_hours, value)) if isinstance(value, list) else _hours(value)
        if isinstance(value, str) and int in (field.annotation, *get_args(field.annotation)):
            return float(value) if re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d\d?", value) else value
        return value


def section_key(section: Settings) -> object:
    """Return what stands for a section and for its copies: the file that it reads, or its class."""
    return object.__getattribute__(section, "__dict__").get("file") or type(section)


def _hours(value: Any) -> Any:
    clock = re.fullmatch(r"(\d\d?):([0-5]\d)", value) if isinstance(value, str) else None
    return int(clock[1]) + int(clock[2]) / 60 if clock else value


class RowError(ValueError):
    """Raised by a section's check about rows of one of its tables, so that each gets its line."""

    def __init__(self, table: str, problems: dict[int, str]) -> None:
        super().__init__(table, problems)
        self.table = table
        self.problems = problems


class FieldError(ValueError):
    """Raised by a section's check about one of its fields, so that the error gets that line."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field = field
        self.problem = problem

    def __str__(self) -> str:
        return self.problem


def setting(default: Any, unit: str, meaning: str, **bounds: Any) -> Any:
    """Declare a field. The docs and the comments of `feederlab init` are made from this."""
    return Field(default, description=meaning, json_schema_extra={"unit": unit}, **bounds)


def one_or_several(given: object) -> object:
    """Read `3`, `3,5` or null as a list. It is for a field's validator."""
    if isinstance(given, str | int):
        return [part.strip() for part in str(given).split(",")]
    return [] if given is None else given


def require_order(settings: Settings, *names: str) -> None:
    """Refuse fields that do not rise strictly in the order given."""
    for lower, upper in pairwise(names):
        low, high = getattr(settings, lower), getattr(settings, upper)
        if low >= high:
            raise ValueError(f"{lower} ({low}) must be below {upper} ({high})")


def column(rows: Sequence[Settings], name: str, empty: float = np.nan) -> Floats:
    """Return one field of a table's rows as numbers, with `empty` for null."""
    values = (getattr(row, name) for row in rows)
    return np.array([empty if value is None else value for value in values], dtype=float)
