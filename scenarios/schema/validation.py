"""Checks a parsed document against a schema, with errors that say where, what and how to mend."""

import itertools
import typing
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from feederlab.core.errors import InputError, Override, all_at_once, did_you_mean, nearest_name
from feederlab.core.fields import is_table, range_of, section_of, type_of, unit_of, walk
from feederlab.core.mixes import is_mix
from feederlab.core.settings import FieldError, RowError, Settings
from feederlab.scenarios.schema.attachments import BUILT_IN_WEATHER, attach
from feederlab.scenarios.schema.held import with_files
from feederlab.scenarios.schema.list_items import path_of, reaches_into_a_list, with_item
from feederlab.scenarios.schema.yaml_text import (
    Document,
    FieldPath,
    Origin,
    dotted_name,
    parse_yaml,
)

Schema = TypeVar("Schema", bound=Settings)
# A long table can have an error in every cell. The rest are only counted.
_MOST_EXPLAINED = 200


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    """Read overrides that are written as `key=value`. A value is YAML, so `[1, 2]` is a list."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        key = key.strip()
        if not equals or not key:
            raise InputError("write it as key=value, such as days=2", override=Override(assignment))
        is_yaml = text.lstrip().startswith(("[", "{", '"', "'")) or text in ("", "null")
        overrides[key] = _parse_value(text, Override(key)) if is_yaml else text
    return overrides


def parse_variations(variations: list[str]) -> dict[str, list[Any]]:
    """Read the values to vary, which are written as `key=a,b`."""
    found = {}
    for variation in variations:
        key, _, text = variation.partition("=")
        key = key.strip()
        if not key or not text.strip(", "):
            raise InputError(
                "write it as key=a,b, such as days=1,2", override=Override(variation, "vary")
            )
        found[key] = _parse_value(f"[{text}]", Override(key, "vary"))
    return found


def _parse_value(text: str, override: Override) -> Any:
    try:
        return parse_yaml(text, override.key).data
    except InputError as error:
        raise InputError(error.problem, field=override.key, override=override) from None


def combinations(vary: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Return the overrides for every combination of some fields' values."""
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def value_at(settings: Settings, dotted: str) -> Any:
    """Return a field's value as JSON would have it, or None if the settings do not keep it."""
    value: Any = settings.model_dump(mode="json", include={path_of(dotted)[0]})
    for name in path_of(dotted):
        if isinstance(value, list):
            value = {str(number): item for number, item in enumerate(value)}
        value = value.get(name) if isinstance(value, dict) else None
    return value


def validate(
    schema: type[Schema], document: Document, overrides: Mapping[str, Any], has_run: bool = False
) -> Schema:
    """Apply dotted overrides to a document and check it; against no file if it `has_run`.

    Raises:
        InputError: For the first field that is wrong, with the rest as its `others`.
    """
    if not isinstance(document.data, dict):
        found = "nothing" if document.data is None else "something else"
        raise document.error((), f"expected lines of 'field: value', but found {found}")
    items = {key: value for key, value in overrides.items() if reaches_into_a_list(schema, key)}
    fields = {key: with_files(value, key) for key, value in overrides.items() if key not in items}
    data = attach(schema, _overridden(document, fields), document)
    # By now, the tables that files hold are lists too.
    for key, value in items.items():
        data = with_item(schema, data, key, value)
        path = tuple(int(part) if part.isdecimal() else part for part in path_of(key))
        document.places[path] = Origin(override=Override(key))
    try:
        return schema.model_validate(data, context={"has_run": has_run})
    except ValidationError as refusal:
        problems = refusal.errors(include_url=False)
    explained = (_errors(schema, document, problem) for problem in problems[:_MOST_EXPLAINED])
    error = all_at_once(itertools.chain.from_iterable(explained))
    error.unlisted = len(problems[_MOST_EXPLAINED:])
    raise error


def error_in_rows(document: Document, refusal: RowError) -> InputError:
    """Return the error for rows of a document that fail a later check, each with its line."""
    return all_at_once(_row_errors(document, (), refusal))


def _overridden(document: Document, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return a document's fields with the overrides, and enter those in its `places`."""
    data = _expanded(document.data)
    for key, value in overrides.items():
        path = tuple(key.split("."))
        for name in reversed(path):
            value = {name: value}
        data = _merged(data, _expanded(value))
        origin = Origin(override=Override(key))
        untouched = {old: at for old, at in document.places.items() if old[: len(path)] != path}
        document.places = {path[:size]: origin for size in range(1, len(path) + 1)} | untouched
    return data


def _expanded(data: dict[str, Any]) -> dict[str, Any]:
    """Write out `grid: NAME`."""
    return data | {"grid": {"source": data["grid"]}} if isinstance(data.get("grid"), str) else data


def _merged(base: Any, change: Any) -> Any:
    if isinstance(base, str) and isinstance(change, dict) and "file" not in change:
        # A setting for a file that was named by its path alone.
        base = {"file": base} if Path(base).suffix or base in BUILT_IN_WEATHER else base
    if not (isinstance(base, dict) and isinstance(change, dict)) or is_mix(change):
        return change
    if not change.keys().isdisjoint(("file", "source")):
        # Another file has another digest.
        base = {key: value for key, value in base.items() if key != "sha256"}
    return base | {key: _merged(base.get(key), value) for key, value in change.items()}


def _errors(
    schema: type[Settings], document: Document, problem: ErrorDetails
) -> Iterable[InputError]:
    """Word one of pydantic's findings."""
    path: FieldPath = tuple(problem["loc"])
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, RowError):
        return _row_errors(document, path, cause)
    # In a table the place names the row, and so only the column is left to name.
    row_at = _last_row(path)
    is_checked = problem["type"] == "value_error"
    is_cell = row_at is not None and (row_at < len(path) - 1 or is_checked)
    name = dotted_name(path[row_at:] if is_cell else path)
    if is_checked:
        text = f"{name}: {cause}" if name else str(cause)
    else:
        text = _mismatch(schema, path, name, problem)
    if isinstance(cause, FieldError):
        path = (*path, *cause.field.split("."))
    return [_cell_error(document, path, text) if is_cell else document.error(path, text)]


def _row_errors(document: Document, section: FieldPath, refusal: RowError) -> Iterator[InputError]:
    for row, problem in refusal.problems.items():
        yield _cell_error(document, (*section, *refusal.table.split("."), row), problem)


def _last_row(path: FieldPath) -> int | None:
    """Return where in a path the number of the innermost row stands."""
    return max((at for at, part in enumerate(path) if isinstance(part, int)), default=None)


def _cell_error(document: Document, path: FieldPath, problem: str) -> InputError:
    """Return an error in a table, and name its row where that has no line of its own."""
    row_at = _last_row(path)
    if row_at is not None and document.place(path) == document.place(path[:row_at]):
        problem = f"item {int(path[row_at]) + 1} of {path[row_at - 1]}: {problem}"
    return document.error(path, problem)


def _mismatch(schema: type[Settings], path: FieldPath, name: str, problem: ErrorDetails) -> str:
    """Say how a value differs from what the schema declares."""
    kind = problem["type"]
    section, field = _declared(schema, path)
    if kind == "extra_forbidden" or field is None:
        advice = _where_else(schema, str(path[-1]))
        could_be_a_section = len(path) == 1 and isinstance(problem["input"], dict) and not advice
        advice += nearest_name(str(path[-1]), section.all_fields())
        if could_be_a_section:
            advice += " A plug-in's section needs --plugin FILE, or feederlab.register in Python."
        return f"there is no field '{name}'. {advice}"
    if kind == "missing":
        return f"{name} is missing or incomplete; expected {_expected(field)}"
    given = "empty" if problem["input"] is None else str(problem["input"])[:60]
    advice = ""
    if kind == "list_type" and not section_of(field):
        advice = "Write a list in brackets, as [a, b]"
    elif kind == "literal_error":
        advice = did_you_mean(given, _choices(field.annotation))
    return f"{name} is {given}; expected {_expected(field)}. {advice}".rstrip(". ")


def _declared(schema: type[Settings], path: FieldPath) -> tuple[type[Settings], FieldInfo | None]:
    """Return the innermost section on a path, and its field on that path if it has one."""
    section = schema
    field = None
    for name in (part for part in path if isinstance(part, str)):
        if field is not None:
            inner = section_of(field)
            if inner is None:
                break
            section = inner
        field = section.all_fields().get(name)
    return section, field


def _where_else(schema: type[Settings], name: str) -> str:
    """Name the fields of that name in other sections, those in tables last; or return nothing."""
    fields = dict(walk(schema))
    tables = tuple(f"{full}." for full, field in fields.items() if is_table(field))
    elsewhere = [full for full in fields if f".{full}".endswith(f".{name}")]
    elsewhere.sort(key=lambda full: full.startswith(tables))
    return f"There is {' and '.join(elsewhere[:3])}. " if elsewhere else ""


def _expected(field: FieldInfo) -> str:
    if section := section_of(field):
        what = "a file's path, or rows" if is_table(field) else "a section"
        return f"{what} with fields such as {', '.join(list(section.model_fields)[:3])}"
    if bounds := range_of(field):
        return f"{type_of(field.annotation)}, {bounds} {unit_of(field)}".strip()
    return type_of(field.annotation)


def _choices(annotation: Any) -> list[str]:
    """Return the literal values that a type allows."""
    parts = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Literal:
        return [str(part) for part in parts]
    return [choice for part in parts for choice in _choices(part)]
