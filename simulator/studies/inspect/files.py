"""Shows how a file is read, and the scenario lines that would use it."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from feederlab.core.catalogue import installed, load_class
from feederlab.core.errors import InputError, nearest_name
from feederlab.core.fields import as_yaml, section_of
from feederlab.core.notes import Note
from feederlab.core.settings import Settings
from feederlab.readers.grids.files import converted_format
from feederlab.readers.grids.grid_tables import table_name
from feederlab.readers.grids.libraries import is_library_grid
from feederlab.readers.series.reading import Reading, read_series
from feederlab.readers.series.sessions import has_sessions, read_sessions
from feederlab.readers.tables.foreign import refuse_other_grids
from feederlab.readers.tables.headings import words_of
from feederlab.readers.tables.records import field_name
from feederlab.readers.tables.sheets import (
    MAX_MEGABYTES,
    FileSettings,
    Sheet,
    workbook,
)
from feederlab.readers.tables.stated import opened_table
from feederlab.readers.tables.text import read_bytes
from feederlab.readers.weather.files import known_weather, read_weather
from feederlab.readers.weather.headings import weather_headings
from feederlab.readers.weather.settings import PREFIXES
from feederlab.readers.weather.table import GLOBAL, TEMPERATURE, UNITS, WIND
from feederlab.scenarios.homes.equipment import OWNING
from feederlab.scenarios.network.grids import GRIDS
from feederlab.scenarios.schema.attachments import BUILT_IN_WEATHER, builtin_tables, read_rows
from feederlab.scenarios.schema.data_settings import OwnSeries, OwnSessions, OwnWeather
from feederlab.scenarios.schema.households import HouseholdSettings, Place
from feederlab.scenarios.schema.measured_settings import Measured
from feederlab.scenarios.schema.sections import TableFile
from feederlab.scenarios.schema.validation import validate
from feederlab.scenarios.schema.yaml_text import Document, Origin
from feederlab.scenarios.series.weather import built_in_year
from feederlab.studies.inspect.grids import inspect_grid
from feederlab.studies.inspect.inspection import Inspection

Schema = TypeVar("Schema", bound=Settings)
_PRICE_WORDS = re.compile(r"price|lmp|preis|prix|precio|\b(rrp|hoep|pun|spot)\b")
_PLANT_WORDS = re.compile(r"(?P<wind>wind|eolien)|sola[ir]|pv(?![a-z])|w/m|produced|yield|ertrag")
_STATION_WORDS = re.compile(r"station|trafo|transformer|feeder|abgang|busbar", re.I)
_AMPERES = re.compile(r"[(\[]k?A[)\]]")
# A series that mostly exceeds this is no single home's.
_MOST_HOME_KW = 8.0
_LOAD_WORDS = re.compile(r"load|consum|demand|usage|import|meter|verbr[au]")


def inspect_file(file: str, kind: str | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a file holds. Its `kind` is found from its content unless it is given."""
    found_kind = kind or kind_of_file(file, given)
    try:
        return inspect_as(file, found_kind, given).as_dict(found_kind, file)
    except InputError as error:
        if not kind and found_kind == "sessions":
            error.problem += "\nThe file is taken for sessions; if it is not, set kind: series"
            error.cures += ("kind",)
        raise


def inspect_as(file: str, kind: str, given: Mapping[str, Any]) -> Inspection:
    """Read a file of a known kind with the `given` settings."""
    readers: dict[str, Callable[[str, Mapping[str, Any]], Inspection]] = {
        "series": _series,
        "sessions": _sessions,
        "weather": _weather,
        "grid": inspect_grid,
        "homes": _homes,
        **{name: partial(_table, schema) for name, schema in _design_tables().items()},
    }
    if kind not in readers:
        advice = nearest_name(kind, readers)
        raise InputError(f"there is no kind of file '{kind}'. {advice}", field="kind")
    return readers[kind](file, given)


def kind_of_file(file: str, given: Mapping[str, Any]) -> str:
    """Return what a file seems to hold, as `inspect_file` names it."""
    path = Path(file)
    if file in BUILT_IN_WEATHER:
        return "weather"
    if not path.exists() and not path.suffix and (file in GRIDS or is_library_grid(file)):
        return "grid"
    if converted_format(path):
        return "grid"
    if table_name(path.stem) and converted_format(path.parent) in ("tables", "pypsa") and not given:
        raise InputError(f"it is one table of a grid; name its folder, {path.parent}", file=path)
    refuse_other_grids(path)
    data = read_bytes(path, MAX_MEGABYTES)
    is_json_grid = path.suffix.lower() == ".json" and re.search(
        rb'pandapower|"bus"\s*:\s*\{', data[:100_000].replace(b"\0", b"")
    )
    is_workbook = path.suffix.lower() == ".xlsx" and data.startswith(b"PK")
    if (
        path.suffix.lower() == ".m"
        or is_json_grid
        or (is_workbook and "bus" in workbook(path, data))
    ):
        return "grid"
    plain = {name: value for name, value in given.items() if name in FileSettings.model_fields}
    with opened_table(_settings(FileSettings, file, plain)) as sheet:
        return _kind_of_table(sheet, given)


def _kind_of_table(sheet: Sheet, given: Mapping[str, Any]) -> str:
    only_for_weather = set(OwnWeather.model_fields) - set(OwnSeries.model_fields)
    may_be_weather = set(given) <= set(OwnWeather.model_fields)
    if set(given) & only_for_weather or (may_be_weather and _is_weather(sheet)):
        return "weather"
    if set(given) <= set(FileSettings.model_fields) and any(
        _is_register(row) for row in sheet.rows[:20]
    ):
        return "homes"
    for kind, schema in _design_tables().items():
        if any(schema.headings <= set(map(field_name, row)) for row in sheet.rows[:20]):
            return kind
    only_for_sessions = set(OwnSessions.model_fields) - set(OwnSeries.model_fields)
    if set(given) & only_for_sessions:
        return "sessions"
    stated = _settings(OwnSeries, sheet.settings.file, {"time_format": given.get("time_format")})
    return "sessions" if has_sessions(sheet, stated.time_format) else "series"


def _is_weather(sheet: Sheet) -> bool:
    try:
        return known_weather(sheet) is not None or len(weather_headings(sheet)) > 1
    except InputError:
        # Only a file that is in one of the formats can be damaged as such.
        return True


def _is_register(headings: list[str]) -> bool:
    fields = {Place.synonyms.get(field_name(heading).replace("_", "")) for heading in headings}
    return "bus" in fields and not fields.isdisjoint(("yearly_kwh", *chain(*OWNING.values())))


def _settings(schema: type[Schema], file: str, given: Mapping[str, Any]) -> Schema:
    return validate(schema, Document(file, {"file": file}), given).model_copy(update={"file": file})


def _lines(field: str, settings: FileSettings) -> str:
    """Return the YAML that gives a field such as `data.prices` these settings."""
    section, _, name = field.partition(".")
    changed = settings.model_dump(mode="json", exclude_defaults=True)
    lines = [f"    {key}: {as_yaml(value)}" for key, value in changed.items()]
    return "\n".join([f"{section}:", f"  {name}:", *lines])


def _utc(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%SZ}"


def _series(file: str, given: Mapping[str, Any]) -> Inspection:
    settings = _settings(OwnSeries, file, given)
    reading = read_series(settings, several="*" in (settings.column or ""))
    values = reading.values.to_numpy()
    known = values[~np.isnan(values)]
    first, last = reading.values.index[[0, -1]]
    minutes = (last - first) / pd.Timedelta(minutes=1)
    figures = {
        "columns": list(reading.values.columns),
        "intervals": len(values),
        "step_minutes": reading.step_minutes,
        "first": _utc(first),
        "last": _utc(last),
        "missing": values.size - len(known),
        "absent": round(minutes / reading.step_minutes) + 1 - len(values),
        "timezone": reading.zone,
        "unit": reading.unit.name if reading.unit else None,
    }
    for name in ("mean", "sum", "min", "max"):
        figures[name] = float(getattr(known, name)()) if len(known) else None
    notes = list(reading.notes)
    if reading.unit is None:
        notes.append(
            Note.decisive("no-unit", "The file names no unit; a run needs it, so set unit")
        )
    field = _likely_field(reading, file)
    if field == "data.meters" and reading.unit and len(known):
        kw = np.abs(known) * reading.factor("power") * (settings.scale or 1.0)
        words = words_of(f"{Path(file).stem} {' '.join(reading.values.columns)}")
        is_large = np.median(kw) > _MOST_HOME_KW and "max_kw" not in given
        if reading.values.shape[1] == 1 and (is_large or _STATION_WORDS.search(" ".join(words))):
            field = "data.measured"
            text = (
                f"It takes about {np.median(kw):,.0f} kW, and seems to be a station's load and no "
                "home's meter. As data.measured, runs are compared with it, and feederlab "
                "calibrate fits the homes to it. As data.meters, every home would get all of it"
            )
            notes.append(
                Note.decisive("too-large-for-a-home" if is_large else "station-load", text)
            )
    if field is None and _AMPERES.search(reading.values.columns[0]):
        field = "data.measured"
        notes = [note for note in notes if note.code != "no-unit"]
        notes.append(Note.info("currents", "List each phase's heading under current_columns"))
        currents = {"column": None, "current_columns": list(reading.values.columns)[:3]}
        return Inspection(
            figures, notes, field, _measured_lines(settings, currents), reading.account
        )
    lines = _lines(field or "data.meters", settings)
    if field == "data.measured":
        lines = _measured_lines(settings, {})
    elif reading.unit and reading.unit.measure == "temperature":
        lines = "# A run takes no such series, unless as weather: --kind weather."
    elif field is None:
        choice = "# The file does not say what it is for. Put prices, meters, pv or wind for USE."
        lines = f"{choice}\n{_lines('data.USE', settings)}"
    return Inspection(figures, notes, field, lines, reading.account)


def _measured_lines(settings: OwnSeries, changes: Mapping[str, Any]) -> str:
    shared = settings.model_dump(include=set(Measured.model_fields), exclude_defaults=True)
    return _lines("data.measured", Measured.model_validate({**shared, **changes}))


def _likely_field(reading: Reading, file: str) -> str | None:
    """Say what a series is for, if its unit, its headings or its file's name tell."""
    unit = reading.unit
    words = headings = " ".join(reading.values.columns).lower()
    if unit and unit.kind != "energy":
        words += f" {' '.join(words_of(Path(file).stem))} {unit.name}".lower()
    plant = _PLANT_WORDS.search(words)
    is_price = unit.kind == "price" if unit else _PRICE_WORDS.search(headings)
    if is_price:
        return "data.prices"
    measure = unit.measure if unit else ""
    if measure == "speed" or (plant and plant["wind"]):
        return "data.wind"
    if measure != "temperature" and (measure or plant):
        return "data.pv"
    is_load = unit.kind in ("power", "energy") if unit else _LOAD_WORDS.search(headings)
    return "data.meters" if is_load else None


def _sessions(file: str, given: Mapping[str, Any]) -> Inspection:
    given = {"energy_column" if name == "column" else name: value for name, value in given.items()}
    settings = _settings(OwnSessions, file, given)
    reading = read_sessions(settings)
    table = reading.table
    figures = {
        **reading.columns,
        "sessions": len(table),
        "vehicles": int(table.vehicle[table.vehicle != ""].nunique()),
        "first": _utc(table.arrival.iloc[0]),
        "last": _utc(table.arrival.iloc[-1]),
        "energy_kwh": float(table.kwh.sum()),
        "mean_kwh": float(table.kwh.mean()),
        "skipped": reading.skipped,
        "skipped_kwh": reading.skipped_kwh,
    }
    lines = _lines("data.sessions", settings)
    return Inspection(figures, reading.notes, "data.sessions", lines, reading.account)


def _weather(file: str, given: Mapping[str, Any]) -> Inspection:
    settings = _settings(OwnWeather, file, given)
    weather = built_in_year() if file in BUILT_IN_WEATHER else read_weather(settings)
    figures: dict[str, Any] = {
        "format": weather.format,
        "typical_year": weather.is_typical,
        "step_minutes": weather.step_minutes,
    }
    if not weather.is_typical:
        figures["first"] = _utc(min(series.index[0] for series in weather.series.values()))
        figures["last"] = _utc(max(series.index[-1] for series in weather.series.values()))
    figures["latitude"], figures["longitude"] = weather.site or (None, None)
    for name, series in weather.series.items():
        statistics = {figure: float(series.agg(figure)) for figure in ("mean", "min", "max")}
        figures[f"{name} ({UNITS[name]})"] = {"values": len(series), **statistics}
    notes = list(weather.notes)
    for name in (TEMPERATURE, GLOBAL, WIND):
        if name not in weather.series:
            cure = f"; if a column has it, set {PREFIXES[name]}_column" if weather.account else ""
            notes.append(Note.info("weather-incomplete", f"It has no {name}{cure}"))
    if weather.plane:
        notes.append(Note.info("irradiance-on-plane", f"Its irradiance is on {weather.plane}"))
    elif GLOBAL in weather.series and not weather.site:
        text = "It does not say where it is from; a run needs latitude and longitude"
        notes.append(Note.decisive("no-site", text))
    lines = _lines("data.weather", settings)
    return Inspection(figures, notes, "data.weather", lines, weather.account)


def _homes(file: str, given: Mapping[str, Any]) -> Inspection:
    settings = _settings(FileSettings, file, given)
    notes: list[Note] = []
    places = _with_table(HouseholdSettings, "places", settings, notes).places
    figures = {
        "homes": sum(place.count for place in places),
        "buses": len({place.bus for place in places}),
    }
    for kind, columns in OWNING.items():
        owners = (place for place in places if any(getattr(place, name) for name in columns))
        figures[kind] = sum(place.count for place in owners)
    return Inspection(figures, notes, "households.places", _lines("households.places", settings))


def _table(schema: type[TableFile], file: str, given: Mapping[str, Any]) -> Inspection:
    settings = _settings(FileSettings, file, given)
    (name,) = schema.model_fields
    field = f"{schema.section}.{name}"
    lines = _lines(field, settings)
    if schema.also:
        lines += f"\n  {schema.also}"
    notes: list[Note] = []
    return Inspection(_with_table(schema, name, settings, notes).figures(), notes, field, lines)


def _with_table(
    schema: type[Schema], name: str, settings: FileSettings, notes: list[Note]
) -> Schema:
    """Return a section whose table of that name has the rows of a file."""
    row_schema = section_of(schema.model_fields[name])
    assert row_schema
    path = builtin_tables().get(settings.file) or Path(settings.file).expanduser()
    settings = settings.model_copy(update={"file": str(path)})
    document = Document(settings.file, places={(): Origin(settings.file)})
    document.data = {name: read_rows(settings, row_schema, document, (name,), notes)}
    return validate(schema, document, {})


def _design_tables() -> dict[str, type[TableFile]]:
    return {
        kind: load_class(entry, TableFile, "table") for kind, entry in installed("tables").items()
    }
