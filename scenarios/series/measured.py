"""Reads `data.measured`, and lays it over a run's clock. It is never moved or filled in."""

import datetime as dt
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from feederlab.core.arrays import Floats
from feederlab.core.clock import Clock
from feederlab.core.currency import currency
from feederlab.core.errors import in_section
from feederlab.grid.gauges import Gauge, gauge_at
from feederlab.grid.network import Network
from feederlab.readers.series.dated import SeriesSettings
from feederlab.readers.series.reading import Reading
from feederlab.readers.tables.places import error_at
from feederlab.readers.tables.sheets import MAX_MEGABYTES
from feederlab.readers.tables.text import read_bytes
from feederlab.scenarios.schema.inputs import Input, InputLog, digest_of
from feederlab.scenarios.schema.measured_settings import Measured, MeasuringPoint
from feederlab.scenarios.series.own_data import read_once

SECTION = "data.measured"
# Currents are compared as kVA: their sum over the phases, times the nominal voltage.
Quantity: TypeAlias = Literal["kW", "kvar", "kVA"]
_REACTIVE_UNIT = re.compile(r"(?<![a-z])([km]?) ?var ?(h?)(?![a-z])", re.I)
_KILOAMPERES = re.compile(r"(?<![A-Za-z])kA(?![A-Za-z])")
_KVAR = {"": 1e-3, "k": 1.0, "m": 1e3}


@dataclass(frozen=True)
class Channel:
    """One quantity at one place.

    Attributes:
        values: By the start of each interval in UTC, with NaN in the gaps.
        step_minutes: The length of the file's intervals.
    """

    gauge: Gauge
    unit: Quantity
    values: pd.Series
    step_minutes: int

    def by_step(self, clock: Clock) -> Floats:
        """Return its mean in each step of a run, or NaN where any part of that is missing."""
        first = self.values.index[0]
        apart = (first - clock.times[0]) // pd.Timedelta(minutes=1)
        minutes = math.gcd(clock.step_minutes, self.step_minutes, apart, 60)
        count = clock.steps * clock.step_minutes // minutes
        times = pd.date_range(clock.times[0], periods=count, freq=f"{minutes}min")
        reach = pd.Timedelta(minutes=self.step_minutes) - pd.Timedelta(seconds=1)
        samples = self.values.reindex(times, method="ffill", tolerance=reach)
        return np.asarray(samples.to_numpy().reshape(clock.steps, -1).mean(axis=1))


@in_section(SECTION)
def measured_channels(
    settings: Measured, network: Network, zone: str, log: InputLog
) -> list[Channel]:
    """Return all that the file has, the first place's active power or currents first."""
    content = read_bytes(Path(settings.file), MAX_MEGABYTES)
    digest = digest_of(settings.file, settings.sha256, content)
    log.inputs.append(Input(SECTION, settings.file, digest, content, settings))
    file = _File(settings, digest, zone, log)
    return [channel for point in settings.points for channel in file.channels(point, network)]


class _File:
    def __init__(self, settings: Measured, digest: str, zone: str, log: InputLog) -> None:
        self._settings = settings
        self._digest = digest
        self._zone = zone
        self._log = log

    def channels(self, point: MeasuringPoint, network: Network) -> Iterator[Channel]:
        gauge = gauge_at(network, point.at, bool(point.current_columns))
        scale = self._settings.scale
        factor = None
        if point.column or not point.current_columns:
            reading = self._read(point.column)
            factor = reading.factor("power")
            yield self._channel(gauge, "kW", reading, scale * factor * _only(reading))
        if point.current_columns:
            readings = [self._read(column) for column in point.current_columns]
            amperes = sum(map(_amperes, readings)) * (3 if len(readings) == 1 else 1)
            yield self._channel(gauge, "kVA", readings[0], abs(scale) * gauge.phase_kv * amperes)
        if point.reactive_column:
            reading = self._read(point.reactive_column)
            kvar = scale * _kvar_factor(reading, factor) * _only(reading)
            yield self._channel(gauge, "kvar", reading, kvar)

    def _read(self, column: str | None) -> Reading:
        settings = self._settings.model_copy(update={"column": column})
        key = settings.cache_key(SeriesSettings.model_fields)
        reading = read_once(key, False, self._digest, currency()).take()
        for note in reading.notes:
            self._log.note(settings.file, note)
        return reading

    def _channel(
        self, gauge: Gauge, unit: Quantity, reading: Reading, values: pd.Series
    ) -> Channel:
        values = values.shift(freq=pd.Timedelta(minutes=-self._settings.late_minutes))
        wall = values.index.tz_convert(self._zone).tz_localize(None)
        for first, last in self._settings.leave_out:
            end = last + dt.timedelta(days=1)
            values = values.mask((wall >= pd.Timestamp(first)) & (wall < pd.Timestamp(end)))
        return Channel(gauge, unit, values, reading.step_minutes)


def _only(reading: Reading) -> pd.Series:
    return reading.values.iloc[:, 0]


def _amperes(reading: Reading) -> pd.Series:
    values = _only(reading)
    if reading.unit and reading.unit.kind != "other":
        raise error_at(
            reading.place(0),
            f"'{values.name}' is in {reading.unit.name}, and no current; name it as column",
            cures=("column", "current_columns"),
        )
    return values.abs() * (1000 if _KILOAMPERES.search(str(values.name)) else 1)


def _kvar_factor(reading: Reading, of_active_power: float | None) -> float:
    """Return what makes kvar of a column. Without a unit, it has that of the active power."""
    heading = str(_only(reading).name)
    if unit := _REACTIVE_UNIT.search(heading.replace("_", " ")):
        return _KVAR[unit[1].lower()] * (60 / reading.step_minutes if unit[2] else 1)
    if of_active_power is None:
        raise error_at(reading.place(0), f"'{heading}' names no unit; add one such as (kvar) to it")
    return of_active_power
