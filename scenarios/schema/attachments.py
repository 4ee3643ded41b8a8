"""Follows a document's references to files: tables are read in, and other paths made absolute."""

import os
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from feederlab.core.errors import in_section, nearest_name
from feederlab.core.fields import is_table, section_of
from feederlab.core.notes import Note
from feederlab.core.settings import Settings
from feederlab.readers.grids.files import converted_format
from feederlab.readers.tables.foreign import refuse_other_grids
from feederlab.readers.tables.records import read_records
from feederlab.readers.tables.sheets import FileSettings
from feederlab.scenarios.schema.yaml_text import Document, FieldPath, Origin, dotted_name

GRID_SUFFIXES = (".json", ".xlsx", ".m", ".dss", ".txt", ".xml", ".rdf", ".zip")
BUILT_IN_WEATHER = {"potsdam": "DWD's test reference year for north-east Germany, 1988 to 2007"}
TABLES = {
    "consumers-32": "One consumer at each bus of case33bw, 5,827 kW in all (Faria 2011)",
    "consumers-218": "The same load as 218 consumers of six types",
    "generators-66": "The generators of that feeder; their buses and sizes are stand-ins",
    "supplier-steps": "A supplier's price in three steps, for demand-response cases",
}


def attach(schema: type[Settings], data: Any, document: Document, path: FieldPath = ()) -> Any:
    """Return a section with its files followed. Rows of tables are entered in `document.places`."""
    if not isinstance(data, dict):
        return data
    data = dict(data)
    for name, value in data.items():
        field = schema.all_fields().get(name)
        here = (*path, name)
        section = section_of(field) if field else None
        if document.is_confined and name == "allow_outside" and value is not False:
            raise document.error(here, f"an upload cannot set {name}; leave it out")
        if field and section and is_table(field):
            if isinstance(value, str) or (isinstance(value, dict) and "file" in value):
                data[name] = _rows(section, value, document, here)
        elif section:
            if isinstance(value, str) and "file" in section.all_fields():
                value = {"file": value}
            data[name] = attach(section, value, document, here)
        elif here[-2:] == ("grid", "source") and isinstance(value, str) and not is_grid_file(value):
            folder = _located(value, document, here)
            with in_section(dotted_name(path), name):
                if converted_format(folder):
                    data[name] = os.path.abspath(folder)  # noqa: PTH100
                else:
                    refuse_other_grids(folder)
        elif names_a_file(name, value, str(path[-1]) if path else ""):
            data[name] = os.path.abspath(_located(value, document, here))  # noqa: PTH100
    return data


def names_a_file(field: str, value: Any, section: str = "grid") -> bool:
    """Whether a field's value is the path of a file that is read only when the run begins."""
    if not (isinstance(value, str) and value) or field not in ("file", "source"):
        return False
    if field == "file":
        return not (section in ("weather", "sun", "wind") and value in BUILT_IN_WEATHER)
    # A design's own `source` may be any text, such as an address.
    return is_grid_file(value) if section == "grid" else value.lower().endswith(GRID_SUFFIXES[:3])


def builtin_tables() -> dict[str, Path]:
    """Return the tables that a field can name in place of a file."""
    folder = Path(str(files("feederlab.scenarios"))) / "tables"
    return {name: folder / f"{name}.csv" for name in TABLES}


def is_grid_file(source: str) -> bool:
    """Whether a grid's source is a path rather than a name."""
    return source.lower().endswith(GRID_SUFFIXES) or "/" in source or "\\" in source


def _located(text: str, document: Document, path: FieldPath) -> Path:
    """Return a path from the document's folder, or from the working folder for an override."""
    folder = Path() if document.place(path).override else document.folder
    # A scenario written on Windows should work elsewhere.
    file = folder / os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111
    if document.is_confined and not Path(os.path.normpath(file)).is_relative_to(document.folder):
        raise document.error(
            path,
            f"{text} lies outside the scenario's folder; upload that file too, and give its name "
            "alone",
        )
    return file


def _rows(schema: type[Settings], value: Any, document: Document, path: FieldPath) -> list[Any]:
    given = {"file": value} if isinstance(value, str) else value
    inner = path if isinstance(value, str) else (*path, "file")
    try:
        name = str(given["file"])
        file = str(builtin_tables().get(name) or _located(name, document, inner))
        settings = FileSettings.model_validate(given | {"file": file})
    except ValidationError as error:
        problem = error.errors()[0]
        name = str(problem["loc"][0])
        unknown = problem["type"] == "extra_forbidden"
        advice = nearest_name(name, FileSettings.model_fields) if unknown else problem["msg"]
        raise document.error((*path, name), f"{name}: {advice}") from None
    with in_section(dotted_name(path)):
        return read_rows(settings, schema, document, path)


def read_rows(
    settings: FileSettings,
    schema: type[Settings],
    document: Document,
    path: FieldPath,
    notes: list[Note] | None = None,
) -> list[dict[str, Any]]:
    """Read the table for a document's field, and enter the line of each row in its `places`."""
    records = read_records(settings, schema, notes=notes)
    for row, place in enumerate(records):
        document.places[(*path, row)] = Origin(place.file, place.line)
    return list(records.values())
