"""The `data` section of a scenario: a user's own series and sessions."""

import datetime as dt
from typing import Annotated, Literal

from pydantic import Field

from feederlab.core.settings import Settings, setting
from feederlab.readers.series.dated import SeriesSettings
from feederlab.readers.series.sessions import SessionSettings
from feederlab.readers.weather.files import WeatherFile
from feederlab.scenarios.schema.inputs import SHA256
from feederlab.scenarios.schema.measured_settings import Measured


class Shifted(Settings):
    """Data that may be from another time."""

    shift: Literal["none", "weeks"] = setting(
        "none", "", "`weeks` moves it by whole weeks, to the nearest season that it covers"
    )
    sha256: str | None = setting(None, "", SHA256)


class OwnSeries(Shifted, SeriesSettings):
    """A series for a run."""

    gaps: Literal["refuse", "interpolate", "zero"] = setting(
        "refuse", "", "What to do about missing values within the run"
    )
    scale: float | None = setting(
        None, "", "Multiplies it; for prices, the run's money in a unit of theirs", gt=0
    )
    capacity_kw: float | None = setting(
        None, "kW", "For PV and wind: what is installed; null takes the file's highest value", gt=0
    )
    max_kw: float = setting(
        250.0, "kW", "For meters: more than this cannot be one home, and is refused", gt=0
    )
    net: bool | list[Annotated[int, Field(ge=1)]] | None = setting(
        None,
        "",
        "For meters: whether they include PV, or which do, from 1; null is those ever negative",
    )


class OwnSessions(Shifted, SessionSettings):
    """Sessions for a run."""

    covers: tuple[dt.date, dt.date] | None = setting(
        None, "", "The first and last day that the file covers; null takes those of its arrivals"
    )


class MoreWeather(WeatherFile):
    """A further weather file."""

    sha256: str | None = setting(None, "", SHA256)


class OwnWeather(Shifted, WeatherFile):
    """Weather for a run. A typical year fits any year by its dates."""

    file: str = setting(
        ...,
        "",
        "EPW, TMY3; PVGIS, Open-Meteo, KNMI or DWD; a table; or the built-in year `potsdam`",
    )
    gaps: Literal["refuse", "interpolate"] = setting(
        "refuse", "", "What to do about missing values; missing sun repeats the nearest day"
    )
    sun: MoreWeather | None = setting(None, "", "Another file for the irradiance, as DWD has it")
    wind: MoreWeather | None = setting(None, "", "Another file for the wind speed")


class DataSettings(Settings):
    """Your own files in place of the built-in data. Each is a path, or a section with `file`."""

    prices: OwnSeries | None = setting(None, "", "Wholesale prices")
    meters: OwnSeries | None = setting(
        None, "", "Homes' base load; several series are dealt out in turn"
    )
    pv: OwnSeries | None = setting(None, "", "The output or irradiance that all PV follows")
    wind: OwnSeries | None = setting(None, "", "The output that all wind follows")
    weather: OwnWeather | None = setting(
        None, "", "Temperature, sun and wind, for heat pumps, cars, PV and turbines"
    )
    sessions: OwnSessions | None = setting(
        None, "", "Charging sessions; their cars are the run's EVs"
    )
    measured: Measured | None = setting(
        None, "", "Power at the station or in the grid, to compare with and to calibrate to"
    )
