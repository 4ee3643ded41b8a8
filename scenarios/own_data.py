"""The `data` section of a scenario: a user's own series and sessions, laid over the run's clock."""

import math
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from feederlab.agents.ev_sessions import Sessions
from feederlab.core.arrays import Floats
from feederlab.core.clock import Clock
from feederlab.core.errors import InputError
from feederlab.core.settings import Settings, setting
from feederlab.market.curves import MAX_WHOLESALE
from feederlab.scenarios.readers.dated import SeriesSettings
from feederlab.scenarios.readers.series import Reading, read_series
from feederlab.scenarios.readers.sessions import SessionSettings, read_sessions

_WEEK = pd.Timedelta(weeks=1)
_FULL_SUN_W_PER_M2 = 1000.0


class Shifted(Settings):
    """Data that may be from another time."""

    shift: Literal["none", "weeks"] = setting(
        "none", "", "`weeks` moves it by whole weeks, to the nearest season that it covers"
    )


class OwnSeries(Shifted, SeriesSettings):
    """A series for a run."""

    gaps: Literal["refuse", "interpolate", "zero"] = setting(
        "refuse", "", "What to do about missing values within the run"
    )
    scale: float | None = setting(
        None, "", "Multiplies it; for prices, the EUR in a unit of their money", gt=0
    )
    capacity_kw: float | None = setting(
        None, "kW", "For PV and wind: what is installed; null takes the file's highest value", gt=0
    )


class OwnSessions(Shifted, SessionSettings):
    """Sessions for a run."""


class DataSettings(Settings):
    """Your own files in place of the built-in data. Each is a path, or a section with `file`."""

    prices: OwnSeries | None = setting(None, "", "Wholesale prices")
    meters: OwnSeries | None = setting(
        None, "", "Homes' base load; several series are dealt out in turn"
    )
    pv: OwnSeries | None = setting(None, "", "The output or irradiance that all PV follows")
    wind: OwnSeries | None = setting(None, "", "The output that all wind follows")
    sessions: OwnSessions | None = setting(
        None, "", "Charging sessions; their cars are the run's EVs"
    )


def own_prices(settings: OwnSeries, clock: Clock) -> Floats:
    """Return the price of each step in EUR/kWh."""
    reading = _read(settings, several=False)
    factor = reading.factor("price")
    if reading.unit and reading.unit.currency != "EUR" and settings.scale is None:
        raise InputError(
            f"{reading.place(0)}: the prices are in {reading.unit.name}, and a run's money is EUR; "
            "set scale to the exchange rate, or to 1 to keep the figures"
        )
    prices = factor * _on_the_clock(reading, settings, clock, follows_people=True)[:, 0]
    if np.abs(prices).max() > MAX_WHOLESALE:
        raise InputError(
            f"{settings.file}: a price of {np.abs(prices).max():,.0f} EUR/kWh; check unit"
        )
    return prices


def own_loads(settings: OwnSeries, clock: Clock) -> Floats:
    """Return each meter's kW, (steps, meters). Several columns need a `column` with a star."""
    reading = _read(settings, several=settings.column is not None or bool(settings.where))
    if (below := (reading.values < 0).any(axis=1).to_numpy()).any():
        raise InputError(
            f"{reading.place(int(below.argmax()))}: a negative load; give consumption alone, and "
            "generation as data.pv"
        )
    return reading.factor("power") * _on_the_clock(reading, settings, clock, follows_people=True)


def own_yield(settings: OwnSeries, clock: Clock) -> Floats:
    """Return the share of its capacity that PV or wind gives in each step."""
    reading = _read(settings, several=False)
    full = float(reading.values.max(axis=None))
    if reading.unit and reading.unit.name.lower() in ("w/m2", "w/m²", "w/m^2"):
        full = _FULL_SUN_W_PER_M2
    elif settings.capacity_kw:
        full = settings.capacity_kw / reading.factor("power")
    values = _on_the_clock(reading, settings, clock, follows_people=False)[:, 0]
    return np.asarray(np.clip(values / max(full, 1e-12), 0.0, 1.0))


def own_sessions(settings: OwnSessions, clock: Clock, charger_kw: float) -> Sessions:
    """Return the sessions that begin within the run, with a column for each car.

    A car whose sessions overlap, or share a step, counts as several.
    """
    table = read_sessions(settings).table
    days = table.arrival.iloc[[0, -1]].dt.tz_convert(clock.zone).dt.normalize()
    weeks = _weeks(settings, clock, days.iloc[0], days.iloc[1] + pd.DateOffset(days=1))
    moved = _moved(pd.DatetimeIndex(table.arrival), weeks, clock)
    arrival = ((moved - clock.times[0]) / pd.Timedelta(minutes=1)).to_numpy()
    departure = arrival + (table.departure - table.arrival).dt.total_seconds().to_numpy() / 60
    lanes: dict[str, list[list[int]]] = {}
    for row in np.argsort(arrival, kind="stable").tolist():
        if 0 <= arrival[row] < clock.steps * clock.step_minutes:
            own, step = lanes.setdefault(table.vehicle[row], []), arrival[row] // clock.step_minutes
            free = (lane for lane in own if departure[lane[-1]] // clock.step_minutes < step)
            if (lane := next(free, None)) is None:
                own.append(lane := [])
            lane.append(row)
    cars = [lane for own in lanes.values() for lane in own]
    shape = max(map(len, cars), default=0), len(cars)
    begins, ends, wanted_kwh = np.full(shape, np.inf), np.full(shape, np.inf), np.zeros(shape)
    possible_kwh = np.zeros(shape)
    for car, rows in enumerate(cars):
        at = slice(len(rows)), car
        begins[at], ends[at], wanted_kwh[at] = arrival[rows], departure[rows], table.kwh[rows]
        possible_kwh[at] = charger_kw * (departure[rows] - arrival[rows]) / 60
    return Sessions(begins, ends, wanted_kwh, np.minimum(wanted_kwh, possible_kwh))


def _read(settings: OwnSeries, several: bool) -> Reading:
    path = Path(settings.file)
    return _read_once(
        settings.model_dump_json(), several, path.exists() and path.stat().st_mtime_ns
    )


@lru_cache(maxsize=8)
def _read_once(settings: str, several: bool, _saved: int) -> Reading:
    return read_series(OwnSeries.model_validate_json(settings), several)


def _on_the_clock(
    reading: Reading, settings: OwnSeries, clock: Clock, follows_people: bool
) -> Floats:
    """Return each step's mean, so that energy is kept. People keep their clock time in a shift."""
    values, step = reading.even(), pd.Timedelta(minutes=reading.step_minutes)
    first = values.index[0]
    weeks = _weeks(settings, clock, first, values.index[-1] + step)
    apart = (first - clock.times[0]) // pd.Timedelta(minutes=1)
    minutes = math.gcd(clock.step_minutes, reading.step_minutes, apart, 60)
    parts = clock.step_minutes // minutes
    times = pd.date_range(clock.times[0], periods=clock.steps * parts, freq=f"{minutes}min")
    times = _moved(times, -weeks, clock) if follows_people else times - weeks * _WEEK
    rows = np.clip((times - first) // step, 0, len(values) - 1)
    if settings.gaps != "refuse":
        values = (
            values.fillna(0.0)
            if settings.gaps == "zero"
            else values.interpolate(limit_area="inside")
        )
    chosen = values.to_numpy()[rows]
    if np.isnan(chosen).any():
        row, column = np.argwhere(np.isnan(chosen))[0]
        time = values.index[rows[row]]
        line = min(reading.values.index.searchsorted(time), len(reading.values) - 1)
        cure = (
            "set gaps: interpolate or gaps: zero"
            if settings.gaps == "refuse"
            else "nothing lies beyond it to interpolate from, so move the run"
        )
        raise InputError(
            f"{reading.place(line)}: {values.columns[column]} has no value for "
            f"{time.tz_convert(clock.zone):%Y-%m-%d %H:%M %Z}; {cure}"
        )
    return np.asarray(chosen.reshape(clock.steps, parts, -1).mean(axis=1) * (settings.scale or 1.0))


def _weeks(
    settings: OwnSeries | OwnSessions, clock: Clock, first: pd.Timestamp, end: pd.Timestamp
) -> int:
    """Return by how many weeks data must move ahead to cover the run."""
    start, stop = clock.times[0], clock.times[-1] + pd.Timedelta(minutes=clock.step_minutes)
    if first <= start and stop <= end:
        return 0
    start, stop, first, end = (
        time.tz_convert(clock.zone).tz_localize(None) for time in (start, stop, first, end)
    )
    fitting = range(math.ceil((stop - end) / _WEEK), math.floor((start - first) / _WEEK) + 1)
    if fitting and settings.shift == "weeks":
        return min(
            fitting,
            key=lambda weeks: (round(abs(math.remainder(7 * weeks, 365.25)) / 7), abs(weeks)),
        )
    cure = "set start and days within it" + ", or set shift: weeks" * bool(fitting)
    raise InputError(
        f"{settings.file} runs from {first:%a %Y-%m-%d %H:%M} to {end:%a %Y-%m-%d %H:%M}, which "
        f"does not cover the run from {start:%a %Y-%m-%d} to {stop:%a %Y-%m-%d}; {cure}"
    )


def _moved(times: pd.DatetimeIndex, weeks: int, clock: Clock) -> pd.DatetimeIndex:
    """Return the same clock times, some weeks later."""
    if not weeks:
        return times
    wall = times.tz_convert(clock.zone).tz_localize(None) + weeks * _WEEK
    first_pass, skip = np.ones(len(wall), dtype=bool), pd.Timedelta(hours=1)
    return wall.tz_localize(clock.zone, ambiguous=first_pass, nonexistent=skip).tz_convert("UTC")
