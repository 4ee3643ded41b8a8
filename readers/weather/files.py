"""Reads a weather file in any of the known formats, or as a plain table with headings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from feederlab.core.errors import InputError
from feederlab.core.notes import Note
from feederlab.readers.tables.account import HOW_READ
from feederlab.readers.tables.places import error_at, offering
from feederlab.readers.tables.sheets import Sheet
from feederlab.readers.tables.stated import opened_table
from feederlab.readers.weather import dwd, pvlib_formats
from feederlab.readers.weather import formats as weather_formats
from feederlab.readers.weather.headings import headed_table
from feederlab.readers.weather.settings import NO_COLUMN
from feederlab.readers.weather.settings import WeatherFile as WeatherFile
from feederlab.readers.weather.table import (
    DIFFUSE,
    GLOBAL,
    Weather,
    solar_minutes,
)

_FORMATS = (
    weather_formats.epw,
    pvlib_formats.tmy3,
    pvlib_formats.pvgis_json,
    weather_formats.pvgis,
    weather_formats.open_meteo,
    weather_formats.knmi,
    dwd.stations,
    dwd.reference_year,
)
# By so many hours the sun's course may miss noon before there is a note, and before it is refused.
_ODD_HOURS, _WRONG_HOURS = 0.6, 2.5
_LEAST_DAYS = 20


def known_weather(sheet: Sheet) -> Weather | None:
    """Return the weather of a sheet that is in one of the publishers' formats."""
    return next(filter(None, (read(sheet) for read in _FORMATS)), None)


def read_weather(settings: WeatherFile) -> Weather:
    """Read a file.

    Raises:
        InputError: It is no weather, is damaged, or its sun does not fit its site.
    """
    with opened_table(settings) as sheet:
        weather = None if settings.is_plain_table else known_weather(sheet)
        if weather:
            wanted = {q: s for q, s in weather.series.items() if settings.column_of(q) != NO_COLUMN}
            weather = replace(weather, series=wanted)
            weather = replace(weather, notes=[*weather.notes, *_format_notes(weather)])
        else:
            with offering(WeatherFile.model_fields):
                weather = headed_table(sheet, settings)
        if not weather.series.keys() - {DIFFUSE}:
            raise error_at(
                settings.place(),
                "no heading names a temperature, a global irradiance or a wind speed; set "
                "temperature_column, irradiance_column or wind_column",
                cures=("temperature_column", "irradiance_column", "wind_column"),
            )
    if weather.account:
        weather.notes.append(weather.account.note())
    weather = replace(weather, wind_height_m=settings.wind_height_m or weather.wind_height_m)
    stated = weather.site or (None, None)
    latitude, longitude = (
        theirs if ours is None else ours
        for ours, theirs in zip((settings.latitude, settings.longitude), stated, strict=True)
    )
    is_known = latitude is not None and longitude is not None
    if not (is_known and abs(latitude or 0) <= 90 and abs(longitude or 0) <= 360):
        return replace(weather, site=None)
    weather = replace(weather, site=(latitude or 0.0, longitude or 0.0))
    return replace(weather, notes=weather.notes + _noon_notes(weather))


def _format_notes(weather: Weather) -> Iterator[Note]:
    """Yield what a publisher's format has given."""
    quantities = ", ".join(weather.series)
    text = f"Read as {weather.format} defines its columns and times: {quantities}"
    yield Note.info(HOW_READ, f"{text}. All other columns are left out")


def _noon_notes(weather: Weather) -> list[Note]:
    """Check that the sun is highest at noon, which a wrong time zone or longitude would upset."""
    sun = weather.series.get(GLOBAL)
    if sun is None or not sun.any() or weather.plane or not weather.site:
        return []
    times = pd.DatetimeIndex(sun.index)
    days = len(sun) * weather.step_of(GLOBAL) / 1440
    minutes = (
        60 * times.hour + times.minute + solar_minutes(times.dayofyear.to_numpy(), weather.site[1])
    )
    phasor = -sun.to_numpy() @ np.exp(2j * np.pi * np.asarray(minutes) / 1440)
    late = float(np.angle(phasor)) * 12 / np.pi
    what = (
        f"irradiance peaks {abs(late):.1f} h {'after' if late > 0 else 'before'} solar noon at the "
        f"longitude {weather.site[1]:g}; check longitude, and for a plain table timezone and stamps"
    )
    if days >= 3 and abs(late) > _WRONG_HOURS:
        raise InputError(
            f"its {what}", file=weather.file, cures=("longitude", "timezone", "stamps")
        )
    if days >= _LEAST_DAYS and abs(late) > _ODD_HOURS:
        return [Note.decisive("sun-misses-noon", f"Its {what}")]
    return []
