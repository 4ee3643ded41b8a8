"""SimBench's profiles of 2016 and the standard load profile, laid over any calendar.

People follow the clock and the week, so a load comes from the same clock time on the nearest
day of 2016 with the same weekday. The weather follows the sun, so PV and wind come from the
same date and standard time.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from feederlab.agents.world.base_load import from_quarter_hours
from feederlab.core.arrays import Floats, Ints
from feederlab.core.clock import Clock
from feederlab.readers.grids.shapes import Shape

PV_PROFILES = ("PV1", "PV3", "PV4", "PV7")
WIND_PROFILE = "WP4"
CONSTANT, STANDARD = "constant", "H25"
# BDEW's factor for the season, as a polynomial in the day of the year.
_SEASON = (-3.92e-10, 3.2e-7, -7.02e-5, 2.1e-3, 1.24)
_KINDS_OF_DAY = ("weekday", "saturday", "sunday")
_REGIONAL_LOADS = ("lv_rural2", "lv_semiurb4", "lv_urban6")
_ZONE = "Europe/Berlin"
_NEW_YEAR = pd.Timestamp("2016-01-01")
_QUARTER_HOUR = pd.Timedelta(minutes=15)
_SCALE = 10_000
# wholesale = mean * (1 + the sum of weight * (series / its mean of the year - 1)), at least 0.
_MEAN_WHOLESALE = 0.10
_LOAD_WEIGHT, _WIND_WEIGHT, _PV_WEIGHT = 0.7, -0.3, -0.18
# The mean yields that stand for those of a year under `data.weather`: the built-in year's.
_USUAL_WIND, _USUAL_PV = 0.16, 0.11


@cache
def _year() -> pd.DataFrame:
    """Return one row for each quarter-hour from midnight on 1 January, evenly spaced in UTC."""
    with (files("feederlab.scenarios") / "data" / "simbench-2016.parquet").open("rb") as data:
        year = pd.read_parquet(data) / _SCALE
    return year.assign(**{f"{CONSTANT} {part}": 1.0 for part in "pq"})


@cache
def _standard_days() -> Floats:
    """Return H25, (months, kinds of day, quarter-hours), at a mean of about 1 over a year."""
    with (files("feederlab.scenarios") / "data" / "bdew-h25.parquet").open("rb") as data:
        table = pd.read_parquet(data)
    names = [f"{month} {kind}" for month in range(1, 13) for kind in _KINDS_OF_DAY]
    # It is stated in Wh for each quarter-hour, for a million kWh a year. Its public holidays,
    # which are ordinary days here, make 0.5% of that.
    return np.asarray(table[names].to_numpy().T.reshape(12, 3, 96) * 4e-9 * 8760 / 0.995)


def quarter_hours(clock: Clock) -> pd.DatetimeIndex:
    """Return the local time at which each quarter-hour of a run begins."""
    count = clock.steps * clock.step_minutes // 15
    return pd.date_range(clock.times[0], periods=count, freq="15min").tz_convert(clock.zone)


def standard_profile(clock: Clock) -> Floats:
    """Return BDEW's profile H25 of many homes, for each quarter-hour of a run. Its mean is 1."""
    local = quarter_hours(clock)
    kind = np.maximum(local.dayofweek - 4, 0)
    quarter = 4 * local.hour + local.minute // 15
    season = np.polyval(_SEASON, local.dayofyear.to_numpy(dtype=float))
    return np.asarray(_standard_days()[local.month - 1, kind, quarter] * season)


def profiles_of(net: Any) -> pd.DataFrame:
    """Return the profiles that a SimBench grid brings along, laid out as the built-in ones.

    Those of generation have `feed-in` after their name.
    """
    columns = {}
    tables = net.get("profiles")
    for kind, table in tables.items() if isinstance(tables, dict) else ():
        if kind == "storage" or len(table) != len(_year()):
            continue
        for name in table.columns.drop("time", errors="ignore"):
            # Those of loads are called H0-A_pload and H0-A_qload.
            heading = f"{name[:-6]} {name[-5]}" if kind == "load" else f"{name} feed-in p"
            columns[heading] = table[name].to_numpy(dtype=float)
    return pd.DataFrame(columns)


def has_profile(column: str) -> bool:
    """Whether a profile is built in."""
    return column in _year()


def peak_of(column: str) -> float:
    """Return a profile's highest value of the year."""
    return float(_year()[column].max())


class Profiles:
    """The profiles on one clock: averaged over longer steps, and held over shorter ones."""

    def __init__(
        self,
        clock: Clock,
        grid_profiles: pd.DataFrame | None = None,
        shapes: Mapping[str, Shape] | None = None,
    ) -> None:
        """Take the built-in profiles, a grid's own from `profiles_of`, and its `shapes`."""
        self._grid_profiles = grid_profiles
        self._shapes = shapes or {}
        self._clock = clock
        minutes = math.gcd(clock.step_minutes, 15)
        self._samples = clock.step_minutes // minutes
        utc = pd.date_range(
            clock.times[0], periods=clock.steps * self._samples, freq=f"{minutes}min"
        )
        local = utc.tz_convert(clock.zone).tz_localize(None)
        offset = local - utc.tz_localize(None)
        year = clock.start.year
        standard = min(pd.Timestamp(year, month, 1, tz=clock.zone).utcoffset() for month in (1, 7))
        self._load_rows = _load_rows(local, np.asarray(offset > standard))
        self._weather_rows = _rows(_in_2016(utc.tz_localize(None) + standard) - _NEW_YEAR)

    def loads(self, names: Sequence[str], part: str = "p") -> Floats:
        """Return active (`p`) or reactive (`q`) load profiles, (steps, profiles)."""
        return self._on_the_clock(names, part, self._load_rows)

    def generation(self, names: Sequence[str]) -> Floats:
        """Return PV or wind profiles, (steps, profiles)."""
        peaks = [self._shapes[name].peak if name in self._shapes else 1.0 for name in names]
        return np.asarray(self._on_the_clock(names, "p", self._weather_rows) / peaks)

    def means(self, names: Sequence[str]) -> Floats:
        """Return some load profiles' means over a year."""
        usual = [CONSTANT if name in self._shapes else name for name in names]
        shapes = [self._shapes[name].p.mean() if name in self._shapes else 1.0 for name in names]
        return np.asarray(_columns(usual, "p", self._grid_profiles).mean(axis=0) * shapes)

    def wholesale(self, wind: Floats | None = None, pv: Floats | None = None) -> Floats:
        """Return a price that rises with regional load and falls with wind and PV, in EUR/kWh.

        Another weather's yields of `wind` and `pv` take the place of the built-in ones.
        """
        level = np.ones(len(self._load_rows))
        # One site's wind swings more than a region's, so it counts against the built-in mean.
        wind = (
            None if wind is None else 1 + (wind - _USUAL_WIND) / _year()[f"{WIND_PROFILE} p"].mean()
        )
        for weight, names, rows, from_weather in (
            (_LOAD_WEIGHT, _REGIONAL_LOADS, self._load_rows, None),
            (_WIND_WEIGHT, (WIND_PROFILE,), self._weather_rows, wind),
            (_PV_WEIGHT, PV_PROFILES, self._weather_rows, None if pv is None else pv / _USUAL_PV),
        ):
            series = _columns(names).mean(axis=1)
            relative = (
                series[rows] / series.mean()
                if from_weather is None
                else from_weather.repeat(self._samples)
            )
            level += weight * (relative - 1)
        return self._per_step(_MEAN_WHOLESALE * np.maximum(level, 0.0))

    def regional_yields(self, wind: Floats | None, pv: Floats | None) -> tuple[Floats, Floats]:
        """Return a weather's yields of wind and PV, or built-in ones with the usual means."""

        def built_in(names: Sequence[str], usual_mean: float) -> Floats:
            year = _columns(names).mean(axis=1)
            return self._per_step(year[self._weather_rows] * (usual_mean / year.mean()))

        return (
            built_in([WIND_PROFILE], _USUAL_WIND) if wind is None else wind,
            built_in(PV_PROFILES, _USUAL_PV) if pv is None else pv,
        )

    def _on_the_clock(self, names: Sequence[str], part: str, rows: Ints) -> Floats:
        usual = [CONSTANT if name in self._shapes or name == STANDARD else name for name in names]
        values = self._per_step(_columns(usual, part, self._grid_profiles)[rows])
        for at, name in enumerate(names):
            if name == STANDARD:
                quarters = standard_profile(self._clock)
                values[:, at] = from_quarter_hours(quarters, self._clock.step_minutes)
            elif name in self._shapes:
                values[:, at] = self._shapes[name].on(self._clock, part)
        return values

    def _per_step(self, samples: Floats) -> Floats:
        steps = len(samples) // self._samples
        return np.asarray(samples.reshape(steps, self._samples, *samples.shape[1:]).mean(axis=1))


def _columns(
    names: Sequence[str], part: str = "p", grid_profiles: pd.DataFrame | None = None
) -> Floats:
    values = np.empty((len(_year()), len(names)), order="F")
    for at, name in enumerate(f"{name} {part}" for name in names):
        values[:, at] = (
            grid_profiles if grid_profiles is not None and name in grid_profiles else _year()
        )[name]
    return values


def _in_2016(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    skipped_leap_day = ~times.is_leap_year & (times.month > 2)
    days = pd.to_timedelta(times.dayofyear - 1 + skipped_leap_day, unit="D")
    return _NEW_YEAR + days + (times - times.normalize())


def _load_rows(local: pd.DatetimeIndex, summer_time: np.ndarray) -> Ints:
    same_date = _in_2016(local)
    shift = np.asarray((local.dayofweek - same_date.dayofweek + 3) % 7 - 3)
    day = same_date.dayofyear + shift
    shift += 7 * (day < 1) - 7 * (day > 366)
    source = (same_date + pd.to_timedelta(shift, unit="D")).tz_localize(
        _ZONE, ambiguous=summer_time, nonexistent=pd.Timedelta(hours=1)
    )
    return _rows(source - _NEW_YEAR.tz_localize(_ZONE))


def _rows(since_new_year: pd.TimedeltaIndex) -> Ints:
    return np.asarray(since_new_year // _QUARTER_HOUR, dtype=np.intp)
