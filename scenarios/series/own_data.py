"""Turns a user's own files into a run's prices, loads, yields and sessions.

Each has a last guard against values that cannot be physical, which mostly means a wrong unit.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from feederlab.agents.world.ev_sessions import Sessions
from feederlab.core.arrays import Bools, Floats
from feederlab.core.clock import Clock
from feederlab.core.currency import currency, in_currency
from feederlab.core.errors import in_section
from feederlab.core.notes import Note
from feederlab.core.reads import Shared, recording
from feederlab.core.words import counted
from feederlab.market.curves import MAX_WHOLESALE
from feederlab.readers.series.dated import SeriesSettings
from feederlab.readers.series.reading import Reading, read_series
from feederlab.readers.series.registers import EXPORT_WORDS
from feederlab.readers.series.sessions import SessionReading, read_sessions
from feederlab.readers.tables.headings import listed
from feederlab.readers.tables.places import error_at
from feederlab.readers.tables.units import Unit
from feederlab.scenarios.schema.data_settings import DataSettings, OwnSeries, OwnSessions, Shifted
from feederlab.scenarios.schema.held import is_held
from feederlab.scenarios.schema.inputs import Input, InputLog, digest_of, unchanged
from feederlab.scenarios.series.meters import meter_order, net_meters
from feederlab.scenarios.series.on_the_clock import (
    Samples,
    moved,
    sample,
    shift_notes,
    weeks_to_move,
)
from feederlab.scenarios.series.renewables import CUT_IN, CUT_OUT, RATED, turbine_yield

__all__ = [
    "DataSettings",
    "OwnSeries",
    "OwnSessions",
    "Shifted",
    "own_loads",
    "own_meters",
    "own_prices",
    "own_sessions",
    "own_yield",
]

_FULL_SUN_W_PER_M2 = 1000.0
# The most that each measure of the weather or of a yield can be.
_HIGHEST = {"speed": 115.0, "irradiance": 2000.0, "irradiation": 2000.0, "share": 1.5}
# Outside these bounds a run's typical price in EUR/kWh, or a home's mean load in kW, is possible
# but more likely a wrong unit.
_USUAL_PRICES, _USUAL_HOME_KW = (0.002, 2.0), (0.01, 20.0)
_WEATHER_WORDS = re.compile(
    r"speed|geschwindigkeit|snelheid|vitesse|temperat|direction|irradia", re.I
)


class _Cause(NamedTuple):
    """Why a value may be impossible: what to tell the user, and the settings that would mend it."""

    advice: str
    cures: tuple[str, ...] = ()


_ONE_BAD_ROW = _Cause("Mend that row; it may stand for a missing value")


@in_section("data.prices")
def own_prices(settings: OwnSeries, clock: Clock, log: InputLog | None = None) -> Floats:
    """Return the price of each step in EUR/kWh."""
    series = _Series("data.prices", settings, clock, log)
    reading = series.reading
    factor = reading.factor("price")
    unit = reading.unit.name if reading.unit else ""
    # A unit may stand for several currencies, as øre does.
    if reading.unit and currency() not in reading.unit.currency and settings.scale is None:
        raise error_at(
            reading.place(0),
            f"the prices are in {unit}, and a run's money is {currency()}; set scale to the "
            "exchange rate, or to 1 to keep the figures",
            cures=("scale",),
        )
    prices = factor * series.values(follows_people=True)
    typical = float(np.median(np.abs(prices)))
    if np.abs(prices).max() > MAX_WHOLESALE:
        at = int(np.abs(prices[:, 0]).argmax())
        if typical > _USUAL_PRICES[1]:
            likely = f"ct/kWh or {currency()}/MWh" if typical < 40 else f"{currency()}/MWh"
            cause = _wrong_unit(likely, unit)
        else:
            cause = _ONE_BAD_ROW
        raise error_at(
            series.samples.place(at),
            f"{prices[at, 0]:,.0f} {currency()}/kWh is more than any market's cap. {cause.advice}",
            cures=cause.cures,
        )
    if typical and not _USUAL_PRICES[0] <= typical <= _USUAL_PRICES[1]:
        text = f"Its typical price is {typical:.3g} {currency()}/kWh; check that its unit is {unit}"
        series.note(Note.decisive("unusual-prices", text))
    return series.used(prices, [f"price ({currency()}/kWh)"])[:, 0]


def own_loads(settings: OwnSeries, clock: Clock, log: InputLog | None = None) -> Floats:
    """Return each meter's kW, (steps, meters). Several columns need a `column` with a star."""
    return own_meters(settings, clock, log)[0]


@in_section("data.meters")
def own_meters(
    settings: OwnSeries, clock: Clock, log: InputLog | None, homes: Sequence[str] = ()
) -> tuple[Floats, Bools]:
    """Return the same, and mark the net meters, which include their home's PV.

    If the headings name all of a register's `homes`, the meters are theirs, in their order.
    """
    several = settings.column is not None or bool(settings.where) or is_held(settings.file)
    series = _Series("data.meters", settings, clock, log, several)
    reading = series.reading
    names = list(series.reading.values)
    is_net = net_meters(reading, settings, clock, series.note)
    kw = reading.factor("power") * series.values(follows_people=True)
    unit = reading.unit.name if reading.unit else ""
    if np.abs(kw).max() > settings.max_kw:
        at, meter = np.unravel_index(np.abs(kw).argmax(), kw.shape)
        worst = kw[at, meter]
        most = f"{worst / 1000:,.0f} MW" if abs(worst) >= 1e4 else f"{worst:,.0f} kW"
        cause = _likely_cause(np.abs(kw[:, meter]), unit)
        raise error_at(
            series.samples.place(int(at)),
            f"'{names[meter]}' comes to {most}, which no home takes. {cause.advice}. If it is "
            "that large, raise max_kw",
            cures=(*cause.cures, "max_kw"),
        )
    if not _USUAL_HOME_KW[0] <= np.abs(kw).mean() <= _USUAL_HOME_KW[1]:
        text = f"Its homes take {kw.mean():.3g} kW on average; check that its unit is {unit}"
        series.note(Note.decisive("unusual-loads", text))
    if exports := [name for name in names if EXPORT_WORDS.search(name)]:
        text = f"{listed(exports)} is run as a home's consumption, whatever its name says"
        series.note(Note.decisive("export-as-consumption", text))
    order = meter_order(names, homes, series.note)
    kw = np.where(is_net, kw, np.maximum(kw, 0.0))[:, order]
    is_net = is_net[order]
    headings = [f"meter {number + 1} (kW)" for number in range(len(order))]
    net = (np.flatnonzero(is_net) + 1).tolist() or None
    kw = series.used(kw, headings, column="meter *", add=False, max_kw=settings.max_kw, net=net)
    return kw, is_net


def _likely_cause(kw: Floats, unit: str) -> _Cause:
    if np.median(kw) < _USUAL_HOME_KW[1] and np.quantile(kw, 0.95) < 5 * _USUAL_HOME_KW[1]:
        return _ONE_BAD_ROW
    if unit.endswith("h") and np.mean(np.diff(kw) < 0) < 0.1 and kw[-1] > kw[0]:
        return _Cause("It is likely a running total; set cumulative: true", ("cumulative",))
    smaller = unit[1:] if unit.startswith("k") else re.sub(r"^[MG]", "k", unit)
    if smaller == unit:
        return _Cause("Check unit and scale", ("unit", "scale"))
    return _wrong_unit(smaller, unit)


def _wrong_unit(likely: str, stated: str) -> _Cause:
    advice = f"The values are likely in {likely} and not in {stated}; set unit, or check scale"
    return _Cause(advice, ("unit", "scale"))


def own_yield(
    settings: OwnSeries, clock: Clock, log: InputLog | None = None, plant: str = "pv"
) -> Floats:
    """Return the share of its capacity that a `pv` or `wind` plant gives in each step."""
    with in_section(f"data.{plant}"):
        series = _Series(f"data.{plant}", settings, clock, log)
        _check_fits_plant(series.reading, plant)
        unit = series.reading.unit
        if unit and unit.measure:
            share = _yield_of_weather(series, unit)
        else:
            share = _yield_of_output(series, settings.capacity_kw)
    by_step = series.used(share.clip(0.0, _HIGHEST["share"]), ["yield (pu)"])
    return np.asarray(by_step[:, 0].clip(0.0, 1.0))


def _check_fits_plant(reading: Reading, plant: str) -> None:
    unit = reading.unit
    name = str(reading.values.columns[0])
    fitting = ("share", "speed") if plant == "wind" else ("share", "irradiance", "irradiation")
    if unit:
        fits = unit.kind in ("power", "energy") or unit.measure in fitting
    else:
        fits = not _WEATHER_WORDS.search(name)
    if not fits:
        given = f"in {unit.name}" if unit else "without a unit"
        weather = "a wind speed in m/s" if plant == "wind" else "an irradiance in W/m2"
        raise error_at(
            reading.place(0),
            f"'{name}' is {given}, but data.{plant} takes a plant's output or {weather}; set "
            "another column, or set unit",
            cures=("column", "unit"),
        )


def _yield_of_weather(series: "_Series", unit: Unit) -> Floats:
    """Return the yield for a wind speed, an irradiance or a share of the capacity."""
    per_hour = 60 / series.reading.step_minutes if unit.measure == "irradiation" else 1
    values = series.values(follows_people=False) * unit.factor * per_hour
    if values.max() > _HIGHEST[unit.measure]:
        raise error_at(
            series.samples.place(int(values.argmax())),
            f"{series.samples.values.max():,g} {unit.name} is no possible {unit.measure}; mend "
            "that row, or set unit if the heading is wrong",
            cures=("unit",),
        )
    if unit.measure != "speed":
        return values if unit.measure == "share" else values / _FULL_SUN_W_PER_M2
    text = (
        f"The wind speed is taken as that at the hub of a turbine that starts at {CUT_IN:g} m/s, "
        f"gives all from {RATED:g} and stops at {CUT_OUT:g}. One measured at 10 m understates it"
    )
    series.note(Note.assumed("wind-at-hub", text))
    return turbine_yield(values)


def _yield_of_output(series: "_Series", capacity_kw: float | None) -> Floats:
    """Return the yield for a plant's power or energy."""
    values = series.values(follows_people=False)
    if not capacity_kw:
        text = "Its highest value is taken as the installed power; capacity_kw gives the real one"
        series.note(Note.assumed("capacity-from-peak", text))
        return values / max(float(series.reading.values.max(axis=None)), 1e-12)
    share = values * series.reading.factor("power") / capacity_kw
    if share.max() > _HIGHEST["share"]:
        raise error_at(
            series.samples.place(int(share.argmax())),
            f"the output is {share.max():,.1f} times capacity_kw; check that, which is in kW, and "
            "set unit if the heading is wrong",
            cures=("capacity_kw", "unit"),
        )
    return share


class _Series:
    """The file of one section, such as `data.prices`, on its way into a run."""

    def __init__(
        self,
        section: str,
        settings: OwnSeries,
        clock: Clock,
        log: InputLog | None,
        several: bool = False,
    ) -> None:
        self._section = section
        self._settings = settings
        self._clock = clock
        self._log = log or InputLog()
        self._digest = digest_of(settings.file, settings.sha256)
        key = settings.cache_key(SeriesSettings.model_fields)
        self.reading = read_once(key, several, self._digest, currency()).take()
        for note in self.reading.notes:
            self.note(note)

    def note(self, note: Note) -> None:
        self._log.note(self._settings.file, note)

    def values(self, follows_people: bool) -> Floats:
        """Return the run's samples in the file's unit, times the user's scale."""
        self.samples: Samples = sample(
            self.reading, self._settings, self._section, self._clock, follows_people
        )
        for note in self.samples.notes:
            self.note(note)
        return self.samples.values * (self._settings.scale or 1.0)

    def used(self, values: Floats, headings: list[str], **reader: object) -> Floats:
        """Log the samples that the run uses; return each step's mean, so that energy is kept."""
        table = pd.DataFrame(values, columns=headings)
        table.insert(0, "start (UTC)", self.samples.times)
        with recording(None):
            settings = OwnSeries.model_validate({"file": "", **reader})
        self._log.inputs.append(
            Input(self._section, self._settings.file, self._digest, table, settings)
        )
        return np.asarray(values.reshape(self._clock.steps, -1, len(headings)).mean(axis=1))


@lru_cache(maxsize=8)
def read_once(settings: str, several: bool, digest: str, money: str) -> Shared[Reading]:
    """Return the series that the `cache_key` of some settings names in a file of that digest."""
    parsed = SeriesSettings.from_cache_key(settings)
    with unchanged(parsed.file, digest), in_currency(money):
        return Shared(lambda: read_series(parsed, several).in_equal_steps())


@lru_cache(maxsize=2)
def _read_sessions(settings: str, digest: str) -> Shared[SessionReading]:
    parsed = OwnSessions.from_cache_key(settings)
    with unchanged(parsed.file, digest):
        return Shared(lambda: read_sessions(parsed))


@in_section("data.sessions")
def own_sessions(
    settings: OwnSessions, clock: Clock, charger_kw: float, log: InputLog | None = None
) -> Sessions:
    """Return the sessions that begin within the run, with a column for each car.

    A car whose sessions overlap, or share a step, counts as several.
    """
    log = log or InputLog()
    digest = digest_of(settings.file, settings.sha256)
    reading = _read_sessions(settings.cache_key(OwnSessions.model_fields), digest).take()
    table = reading.table
    days = settings.covers or table.arrival.iloc[[0, -1]].dt.tz_convert(clock.zone).dt.date
    first, end = (
        (pd.Timestamp(day) + pd.Timedelta(days=later)).tz_localize(
            clock.zone, True, "shift_forward"
        )
        for later, day in enumerate(days)
    )
    weeks = weeks_to_move(settings, "data.sessions", [settings.file], clock, first, end)
    arrivals = moved(pd.DatetimeIndex(table.arrival), weeks, clock)
    table = table.assign(arrival=arrivals, departure=arrivals + (table.departure - table.arrival))
    run_end = clock.times[-1] + pd.Timedelta(minutes=clock.step_minutes)
    table = table[table.arrival.between(clock.times[0], run_end, inclusive="left")]
    table = table.sort_values("arrival", kind="stable")
    within = f"Of its {counted(len(reading.table), 'session')}, {len(table):,} begin within the run"
    for note in (*reading.notes, *shift_notes(weeks), Note.info("sessions-in-run", within)):
        log.note(settings.file, note)
    reader = OwnSessions(file="", covers=(clock.date(0), clock.date(clock.days - 1)))
    log.inputs.append(Input("data.sessions", settings.file, digest, _carried(table, clock), reader))
    return _by_car(table.reset_index(drop=True), clock, charger_kw)


def _carried(table: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """Return a run's sessions with numbers in place of the cars' names."""
    if table.empty:
        # A file needs a session, so it gets an empty one from before the run.
        times = clock.times[:1] - pd.Timedelta(days=2), clock.times[:1] - pd.Timedelta(days=1)
        table = pd.DataFrame(
            {"arrival": times[0], "departure": times[1], "kwh": 0.0, "vehicle": ""}
        )
    cars = [f"car {number + 1}" for number in pd.factorize(table.vehicle)[0]]
    return table.assign(vehicle=cars).rename(columns={"kwh": "energy (kWh)"})


def _by_car(table: pd.DataFrame, clock: Clock, charger_kw: float) -> Sessions:
    arrival = ((table.arrival - clock.times[0]) / pd.Timedelta(minutes=1)).to_numpy()
    departure = arrival + (table.departure - table.arrival).dt.total_seconds().to_numpy() / 60
    lanes: dict[str, list[list[int]]] = {}
    for row in np.argsort(arrival, kind="stable").tolist():
        car_lanes = lanes.setdefault(table.vehicle[row], [])
        step = arrival[row] // clock.step_minutes
        free = (lane for lane in car_lanes if departure[lane[-1]] // clock.step_minutes < step)
        if (lane := next(free, None)) is None:
            lane = []
            car_lanes.append(lane)
        lane.append(row)
    cars = [lane for car_lanes in lanes.values() for lane in car_lanes]
    shape = max(map(len, cars), default=0), len(cars)
    begins, ends, wanted_kwh = np.full(shape, np.inf), np.full(shape, np.inf), np.zeros(shape)
    possible_kwh = np.zeros(shape)
    for car, rows in enumerate(cars):
        at = slice(len(rows)), car
        begins[at], ends[at], wanted_kwh[at] = arrival[rows], departure[rows], table.kwh[rows]
        possible_kwh[at] = charger_kw * (departure[rows] - arrival[rows]) / 60
    return Sessions(begins, ends, wanted_kwh, np.minimum(wanted_kwh, possible_kwh))
