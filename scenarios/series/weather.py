"""Lays `data.weather` over a run's clock: the temperature, and the yield of PV and wind."""

import math
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.core.clock import Clock
from feederlab.core.devices import PvSpec
from feederlab.core.errors import InputError, in_section
from feederlab.core.notes import Note
from feederlab.core.reads import Shared
from feederlab.readers.tables.sheets import MAX_MEGABYTES
from feederlab.readers.tables.text import read_bytes
from feederlab.readers.weather.dwd import measured_minutes
from feederlab.readers.weather.files import WeatherFile, read_weather
from feederlab.readers.weather.table import (
    DIFFUSE,
    GLOBAL,
    MINUTE,
    TEMPERATURE,
    TYPICAL_YEAR,
    WIND,
    Weather,
)
from feederlab.scenarios.schema.attachments import BUILT_IN_WEATHER
from feederlab.scenarios.schema.data_settings import MoreWeather, OwnWeather
from feederlab.scenarios.schema.inputs import Input, InputLog, digest_of, unchanged
from feederlab.scenarios.series.on_the_clock import shift_notes, weeks_to_move
from feederlab.scenarios.series.renewables import CELL_WIND_M, at_height, pv_yield, turbine_yield

_SECTION = "data.weather"
_POTSDAM = 52 + 23 / 60, 13 + 4 / 60
_DAY, _YEAR = 1440.0, 365 * 1440.0
# What cools the modules where the weather does not say.
_USUAL = {TEMPERATURE: 15.0, WIND: 2.0}
_WITHOUT = {
    TEMPERATURE: "the temperature is the section weather's",
    GLOBAL: "PV follows the built-in profiles (data.weather.sun takes another file)",
    WIND: "wind follows the built-in profile",
}
_MOST_DAYS_REPEATED, _MOST_DAYS_OFF_SEASON, _ROOFS_AT_ONCE = 7, 31, 32
# A file by UTC days misses so much of a run by local days, which is filled in unasked.
_EDGE_HOURS = 3


class RunWeather:
    """The weather of each step. What the files lack is None.

    Attributes:
        outside_c: The air's temperature, and `year_c` its mean if the file has a whole year.
        wind: A turbine's yield.
    """

    def __init__(self, settings: OwnWeather, clock: Clock, log: InputLog) -> None:
        self._settings = settings
        self._clock = clock
        self._log = log
        main = _read(settings, _SECTION, log)
        self._sources = {name: main for name in (TEMPERATURE, GLOBAL, WIND) if name in main.series}
        # By quantity, the section that names its file.
        self._sections = dict.fromkeys(self._sources, _SECTION)
        for field, name in (("sun", GLOBAL), ("wind", WIND)):
            if more := getattr(settings, field):
                stated = settings.latitude, settings.longitude
                section = self._sections[name] = f"{_SECTION}.{field}"
                self._sources[name] = _read(more, section, log, main.site or stated)
                if name not in self._sources[name].series:
                    raise InputError(
                        f"it has no {name}; name another as {section}",
                        field=section,
                        file=more.file,
                    )
        for name, instead in _WITHOUT.items():
            if name not in self._sources:
                text = f"It has no {name}, so {instead}"
                log.note(settings.file, Note.assumed("weather-incomplete", text))
        # Each step is the mean of samples, which are at most five minutes apart.
        minutes = math.gcd(clock.step_minutes, 5)
        first = clock.times[0] + minutes / 2 * MINUTE
        self._times = pd.date_range(
            first, periods=clock.steps * clock.step_minutes // minutes, freq=f"{minutes}min"
        )
        self._weeks = self._weeks_to_move()
        self._sampled = {name: self._interpolated(name) for name in _USUAL if name in self._sources}
        self.outside_c: Floats | None = None
        self.wind: Floats | None = None
        self.year_c: float | None = None
        self.has_sun = GLOBAL in self._sources
        if TEMPERATURE in self._sampled:
            self.outside_c = self._by_step(self._sampled[TEMPERATURE])
            year = main.series[TEMPERATURE]
            if len(year) * main.step_of(TEMPERATURE) > 0.98 * _YEAR:
                self.year_c = float(year.mean())
        if WIND in self._sampled:
            height_m = self._sources[WIND].wind_height_m
            self.wind = self._by_step(turbine_yield(self._sampled[WIND], height_m))

    @property
    def is_southern(self) -> bool:
        """Whether the sun's site lies south of the equator."""
        site = self._sources[GLOBAL].site if self.has_sun else None
        return site is not None and site[0] < 0

    def pv(self, roofs: Floats, spec: PvSpec) -> Floats:
        """Return the yield of some roofs, (steps, roofs), given each one's tilt and azimuth."""
        source = self._sources[GLOBAL]
        if source.plane:
            text = (
                f"Its irradiance is on {source.plane}, so all roofs lie that way. With a slope of "
                "0 in PVGIS, households.pv.tilt and azimuth apply"
            )
            self._log.note(source.file, Note.assumed("irradiance-on-plane", text))
        elif not source.site:
            raise InputError(
                "it does not say where it is from, which the sun's position needs; set "
                "data.weather.latitude and data.weather.longitude",
                field=self._sections[GLOBAL],
                file=source.file,
                cures=("data.weather.latitude", "data.weather.longitude"),
            )
        sun = source.series[GLOBAL]
        moments = self._moments(source)
        rows, is_gap = _nearest(source, GLOBAL, moments)
        self._allow_gaps(source, GLOBAL, is_gap & ~self._at_edge(source, GLOBAL, is_gap))
        for days in range(1, _MOST_DAYS_REPEATED + 1):
            for way in (-1, 1) if is_gap.any() else ():
                rows[is_gap], is_gap[is_gap] = _nearest(
                    source, GLOBAL, moments[is_gap] + way * days * _DAY
                )
        self._allow_gaps(source, GLOBAL, is_gap, is_filled=True)
        used, place = np.unique(rows, return_inverse=True)
        table = pd.DataFrame({"ghi": sun.iloc[used]})
        table["dhi"] = source.series.get(DIFFUSE, sun * np.nan).reindex(table.index)
        for name, column in ((TEMPERATURE, "temp_air"), (WIND, "wind_speed")):
            other_file = self._sources.get(name)
            table[column] = _USUAL[name]
            if other_file and other_file.is_typical == source.is_typical:
                table[column] = _at(other_file, name, _minutes(table.index))
            elif other_file:
                table[column] = np.bincount(place, self._sampled[name]) / np.bincount(place)
        if wind_file := self._sources.get(WIND):
            table["wind_speed"] = at_height(table.wind_speed, wind_file.wind_height_m, CELL_WIND_M)
        per_step = len(rows) // self._clock.steps
        means = sparse.csr_matrix(
            (np.full(len(rows), 1 / per_step), (np.arange(len(rows)) // per_step, place))
        )
        site = None if source.plane else source.site
        batches = np.split(roofs, range(_ROOFS_AT_ONCE, len(roofs), _ROOFS_AT_ONCE))
        return np.hstack([means @ pv_yield(table, site, batch, spec) for batch in batches])

    def _weeks_to_move(self) -> int:
        """Return by how many weeks the files of real years are moved, all alike."""
        real = {name: source for name, source in self._sources.items() if not source.is_typical}
        if not real:
            return 0
        first = max(source.series[name].index[0] for name, source in real.items()).floor("h")
        end = min(source.series[name].index[-1] for name, source in real.items()).ceil("h")
        edge = _EDGE_HOURS * 60 * MINUTE
        if first - edge <= self._times[0] and self._times[-1] <= end + edge:
            return 0
        paths = list(dict.fromkeys(source.file for source in real.values()))
        weeks = weeks_to_move(self._settings, _SECTION, paths, self._clock, first, end)
        used = self._clock.date(-7 * weeks)
        if abs(math.remainder(7 * weeks, 365.25)) > _MOST_DAYS_OFF_SEASON:
            raise InputError(
                f"it has no weather of the run's season, as the nearest begins on {used}; set "
                "start to a time of year that it covers",
                field=_SECTION,
                file=paths[0],
                cures=("start",),
            )
        for note in shift_notes(weeks):
            self._log.note(
                self._settings.file, note.with_text(f"{note}, which begins with its {used}")
            )
        return weeks

    def _moments(self, source: Weather) -> Floats:
        """Return the time in a file of each of the run's samples."""
        if not source.is_typical:
            return _minutes(self._times) - self._weeks * 7 * _DAY
        # 29 February repeats the day before.
        day = self._times.dayofyear - (self._times.is_leap_year & (self._times.dayofyear > 59))
        new_year = _minutes(pd.DatetimeIndex([f"{TYPICAL_YEAR}-01-01"], tz="UTC"))
        return np.asarray(new_year + (np.asarray(day) - 1) * _DAY + _minutes(self._times) % _DAY)

    def _interpolated(self, name: str) -> Floats:
        source = self._sources[name]
        moments = self._moments(source)
        is_gap = _nearest(source, name, moments)[1]
        self._allow_gaps(source, name, is_gap & ~self._at_edge(source, name, is_gap))
        return _at(source, name, moments)

    def _at_edge(self, source: Weather, name: str, is_gap: Bools) -> Bools:
        """Mark the gaps that lie just before or after a file of a real year."""
        minutes = _known(source, name)[0]
        moments = self._moments(source)
        at_edge: Bools = is_gap & ((moments < minutes[0]) | (moments > minutes[-1]))
        at_edge &= not source.is_typical
        if at_edge.any():
            text = f"The run reaches up to {_EDGE_HOURS} h beyond it, where its nearest values hold"
            self._log.note(source.file, Note.assumed("weather-extended", text))
        return at_edge

    def _allow_gaps(
        self, source: Weather, name: str, is_gap: Bools, is_filled: bool = False
    ) -> None:
        if not is_gap.any():
            return
        hours = is_gap.mean() * self._clock.steps * self._clock.step_hours
        first = self._times[int(is_gap.argmax())].floor("h").tz_convert(self._clock.zone)
        if self._settings.gaps == "refuse" or is_filled or is_gap.all():
            can_fill = self._settings.gaps == "refuse" and not is_gap.all()
            cure = "set gaps: interpolate, or move the run" if can_fill else "move the run"
            raise InputError(
                f"it has no {name} for {hours:,.1f} hours of the run, first for "
                f"{first:%Y-%m-%d %H:%M %Z}; {cure}",
                field=self._sections[name],
                file=source.file,
                cures=("data.weather.gaps", "start") if can_fill else ("start",),
            )
        how = "taken from the nearest day" if name == GLOBAL else "interpolated"
        text = f"Its {name} is missing for {hours:,.1f} hours of the run, and {how}"
        self._log.note(source.file, Note.assumed("gaps-filled", text))

    def _by_step(self, samples: Floats) -> Floats:
        return np.asarray(samples.reshape(self._clock.steps, -1).mean(axis=1))


def _minutes(times: pd.DatetimeIndex) -> Floats:
    return np.asarray(times.as_unit("s").asi8 / 60)


def _known(source: Weather, name: str) -> tuple[Floats, Ints]:
    """Return the times of a quantity's values, and their rows. A typical year goes round."""
    minutes = _minutes(source.series[name].index)
    rows = np.arange(len(minutes))
    if not source.is_typical:
        return minutes, rows
    return np.concatenate([minutes - _YEAR, minutes, minutes + _YEAR]), np.tile(rows, 3)


def _at(source: Weather, name: str, moments: Floats) -> Floats:
    minutes, rows = _known(source, name)
    return np.asarray(np.interp(moments, minutes, source.series[name].to_numpy()[rows]))


def _nearest(source: Weather, name: str, moments: Floats) -> tuple[Ints, Bools]:
    """Return the row that is nearest to each moment, and mark the moments that lack a value."""
    minutes, rows = _known(source, name)
    at = ((minutes[1:] + minutes[:-1]) / 2).searchsorted(moments)
    is_inside = (minutes[0] < moments) & (moments < minutes[-1])
    reach = np.where(is_inside, 0.6, 1.0) * source.step_of(name)
    return rows[at], np.abs(moments - minutes[at]) > reach


def _read(
    settings: OwnWeather | MoreWeather,
    section: str,
    log: InputLog,
    site: tuple[float | None, float | None] = (None, None),
) -> Weather:
    """Return a file's weather, and have the result carry the file. `site` is for one with none."""
    if settings.file in BUILT_IN_WEATHER:
        return built_in_year()
    fields = WeatherFile.model_fields
    with in_section(section):
        content = read_bytes(Path(settings.file), MAX_MEGABYTES)
        digest = digest_of(settings.file, settings.sha256, content)
        weather = _read_once(settings.cache_key(fields), digest).take()
        if not weather.site and None not in site:
            placed = settings.model_copy(update={"latitude": site[0], "longitude": site[1]})
            weather = _read_once(placed.cache_key(fields), digest).take()
    log.inputs.append(Input(section, settings.file, digest, content, settings))
    for note in weather.notes:
        log.note(settings.file, note)
    if weather.is_typical:
        text = "It is read as a typical year, and laid onto the run by month and day"
        log.note(settings.file, Note.info("typical-year", text))
    return weather


@lru_cache(maxsize=4)
def _read_once(settings: str, digest: str) -> Shared[Weather]:
    parsed = WeatherFile.from_cache_key(settings)
    with unchanged(parsed.file, digest):
        return Shared(lambda: read_weather(parsed))


@cache
def built_in_year() -> Weather:
    """Return DWD's test reference year for Potsdam. Its first row is for 01:00 CET on 1 January."""
    with (files("feederlab.scenarios") / "data" / "try2010-potsdam.parquet").open("rb") as data:
        year = pd.read_parquet(data)
    times = pd.date_range(f"{TYPICAL_YEAR}-01-01", periods=len(year), freq="h", tz="UTC", unit="ns")
    later_s = np.round(60 * measured_minutes(times.tz_localize(None).to_numpy(), _POTSDAM[1]))
    sun = year.set_axis(times + pd.to_timedelta(later_s, unit="s")).astype(float)
    year = year.set_axis(times) / 10
    series = {TEMPERATURE: year.t, WIND: year.WG, GLOBAL: sun.B + sun.D, DIFFUSE: sun.D}
    return Weather("potsdam", "DWD TRY", series, 60, _POTSDAM, is_typical=True)
