"""Calibrates to a measured series: screens it, fits three weeks in four, and judges by the rest."""

import datetime as dt
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from feederlab.core.arrays import Bools, Floats
from feederlab.core.clock import Clock
from feederlab.core.errors import InputError
from feederlab.core.notes import Note
from feederlab.market.tariffs.settings import ScenarioTariff
from feederlab.results.calibration_summary import Estimate, Findings, LeftOut
from feederlab.results.match import errors_of
from feederlab.results.summary import Errors, Overrides
from feederlab.scenarios.build import build_world
from feederlab.scenarios.loading import load_scenario
from feederlab.scenarios.network.grids import load_feeder
from feederlab.scenarios.schema.inputs import InputLog
from feederlab.scenarios.schema.measured_settings import FitSettings, Measured
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.scenarios.series.measured import SECTION, Channel, measured_channels
from feederlab.studies.calibrate import findings
from feederlab.studies.calibrate.estimation import Fit
from feederlab.studies.calibrate.fitting import Fitting
from feederlab.studies.calibrate.parameters import MEANINGS
from feederlab.studies.calibrate.regression import regression
from feederlab.studies.calibrate.runs import Run
from feederlab.studies.calibrate.screening import screen

# A scenario with so many measured days chooses them; any other is fitted to all that there are.
_CHOSEN_DAYS, _LEAST_DAYS, _MOST_DAYS = 28, 12, 3 * 366
_REAL_RUNS = 2
# Measurements of so many times the simulated power, or so small a part, have a wrong unit.
_MOST_APART = 20
_ONLY_THE_POWER: Overrides = {
    **{"warm_up_days": 0, "cool_down_days": 0},
    "record": {"consumers": False, "devices": False, "trace": []},
}
_HIGHER_PEAK = 1.1


class Outcome(NamedTuple):
    """What a calibration has found, with a row of `table` for each hour and channel."""

    findings: Findings
    notes: list[Note]
    table: pd.DataFrame | None = None


def without_fit(scenario: Scenario) -> Scenario:
    """Return a scenario as it was before any earlier calibration."""
    return scenario.model_copy(update={"fit": FitSettings()})


def for_runs(scenario: Scenario, fields: Overrides) -> Scenario:
    """Return it with some fields changed, and without what an unsteered run has no use for."""
    prices = {"data.prices": None} if scenario.tariff == ScenarioTariff() else {}
    return load_scenario(scenario, _ONLY_THE_POWER | prices | fields)


class HourlyCalibration:
    """The steps of one calibration. Arrays are (hours, channels)."""

    def __init__(
        self,
        scenario: Scenario,
        run: Callable[[Scenario], Run],
        stated: set[str],
        free: Collection[str],
    ) -> None:
        assert scenario.data.measured
        self._scenario = scenario
        self._run = run
        self._stated = stated
        self._free = free
        self._settings: Measured = scenario.data.measured
        self._notes: list[Note] = []
        self._left_out: list[LeftOut] = []
        self._changes: Overrides = {}
        self._channels = self._read(self._settings)
        start, days = _period(scenario, self._channels[0])
        self._clock = Clock(start, days, 60, scenario.timezone)
        self._period: Overrides = {"start": start, "days": days, "step_minutes": 60}
        self._day = np.repeat(np.arange(days), np.diff(self._clock.day_starts))
        self._measured = self._on_the_clock()

    def calibrate(self, seeds: int) -> Outcome:
        """Return the fit, judged by the runs of so many seeds."""
        given = for_runs(self._scenario, self._period)
        first_run = self._run(without_fit(given))
        self._notes += [note for note in first_run.model.world.notes if note.level != "info"]
        self._check_size(first_run.simulated[:, 0])
        fitting = Fitting(without_fit(given), first_run, self._stated, self._free)
        fitting.match_days(self._measured[:, 0])
        self._screen(fitting, first_run.simulated)
        is_held_out = self._held_out()
        seen = np.where(is_held_out[:, None], np.nan, self._measured)
        fitting.match_days(seen[:, 0])
        fitting = self._with_own_loads(fitting, seen)
        fitting, fit, found_first = self._with_heat_pumps_counted(fitting, seen)
        assumed = fitting.expected.scenario
        fit = self._held_to_real_runs(fitting, fit, seen)
        fields = fitting.parameters.overrides(fit.values) | fitting.spread(seen[:, 0], fit.values)
        fields["fit.intervals"] = fitting.parameters.intervals(fit)
        before = self._over_seeds(given, seeds, first_run if given == without_fit(given) else None)
        after = self._over_seeds(load_scenario(assumed, fields), seeds)
        points = self._errors(fitting, seen, is_held_out, before, after)
        main = next(iter(points.values()))
        counted = {row["name"] for row in found_first}
        rows = [row for row in findings.estimates(fitting, fit) if row["name"] not in counted]
        self._changes |= fields | self._own_days()
        days = pd.Series(is_held_out).groupby(self._day).any()
        is_measured = pd.Series(np.isfinite(self._measured[:, 0])).groupby(self._day).any()
        parts = fitting.expected.parts(fit.values)
        found: Findings = {
            "first": str(self._clock.start),
            "last": str(self._clock.date(self._clock.days - 1)),
            "fitted_days": int((is_measured & ~days).sum()),
            "held_out_days": int((is_measured & days).sum()),
            "before": main["before"],
            "after": main["after"],
            "regression": main["regression"],
            "points": points,
            "parameters": found_first + rows,
            "parts_kwh": {name: abs(float(kva.real[:, 0].sum())) for name, kva in parts.items()},
            "left_out": self._left_out,
            "set": self._changes,
        }
        notes = [
            *findings.quality_notes(main["after"], main["regression"], seeds),
            *findings.parameter_notes(fitting, fit, rows),
            *findings.left_out_notes(self._left_out),
            *findings.weather_notes(fitting, fit),
            *self._notes,
        ]
        outside_c = fitting.expected.world.series.outside_c
        return Outcome(found, notes, self._table(is_held_out, outside_c, before, after))

    def _with_heat_pumps_counted(
        self, fitting: Fitting, seen: Floats
    ) -> tuple[Fitting, Fit, list[Estimate]]:
        """Fit, and start again if that changes the number of heat pumps. Its row comes along."""
        fit = fitting.fit(seen)
        if "heat_pumps" in fit.moved:
            fit = fitting.as_if_freed(fit, seen)
        starts = fitting.parameters.starts
        if (
            "heat_pumps" not in fit.moved
            or abs(fit.values["heat_pumps"] - starts["heat_pumps"]) < 1
        ):
            return fitting, fit, []
        rows = findings.estimates(fitting, fit)
        notes = findings.parameter_notes(fitting, fit, rows)
        self._notes += [note for note in notes if note.code == "unregistered-heat-pumps"]
        fields = fitting.parameters.overrides(starts | {"heat_pumps": fit.values["heat_pumps"]})
        # Now that they are there, their houses can be fitted.
        self._free = {*(MEANINGS if "all" in self._free else self._free)} - {"heat_pumps"}
        fitting = self._anew(fitting, fields, seen)
        return fitting, fitting.fit(seen), [row for row in rows if row["name"] == "heat_pumps"]

    def _held_to_real_runs(self, fitting: Fitting, fit: Fit, seen: Floats) -> Fit:
        """Run the fitted scenario and fit again, until that changes little."""
        for _ in range(_REAL_RUNS):
            fields = fitting.parameters.overrides(fit.values)
            fitting.follow(self._run(load_scenario(fitting.expected.scenario, fields)), fit.values)
            earlier, fit = fit, fitting.fit(seen, fit.values)
            if _has_settled(fitting, earlier, fit):
                break
        return fitting.as_if_freed(fit, seen)

    def _anew(self, fitting: Fitting, fields: Overrides, seen: Floats) -> Fitting:
        """Start again from a scenario with other fields."""
        self._changes |= fields
        scenario = load_scenario(fitting.expected.scenario, fields)
        fitting = Fitting(scenario, self._run(scenario), self._stated, self._free)
        fitting.match_days(seen[:, 0])
        return fitting

    def _with_own_loads(self, fitting: Fitting, seen: Floats) -> Fitting:
        """Let homes draw their own loads, unless the shared profiles are wanted or do match."""
        expected = fitting.expected
        is_wanted = self._stated & {"base_load", "data.meters", "consumers"}
        if is_wanted or "homes" not in expected.by_season or not expected.homes.any():
            return fitting
        text = (
            "The shared profiles have peaks on days of their own, which were not measured. So the "
            "homes now draw their own loads: households.base_load is own."
        )
        self._notes.append(Note.assumed("own-base-loads", text))
        return self._anew(fitting, {"households.base_load": "own"}, seen)

    def _read(self, settings: Measured) -> list[Channel]:
        network = load_feeder(self._scenario.grid).network
        channels = measured_channels(settings, network, self._scenario.timezone, InputLog())
        if (minutes := max(channel.step_minutes for channel in channels)) > 60:
            raise InputError(
                f"its intervals last {minutes} minutes, and a fit needs at most 60. Give the "
                "year's energy as data.measured.yearly_kwh instead",
                field=SECTION,
                file=settings.file,
            )
        return channels

    def _on_the_clock(self) -> Floats:
        measured = np.column_stack([channel.by_step(self._clock) for channel in self._channels])
        if (days := np.isfinite(measured[:, 0]).sum() / 24) < _LEAST_DAYS:
            causes = " ".join(findings.left_out_notes(self._left_out))
            raise InputError(
                f"it has {days:.1f} usable days; give at least {_LEAST_DAYS}. {causes}",
                field=SECTION,
                file=self._settings.file,
            )
        return measured

    def _check_size(self, simulated: Floats) -> None:
        theirs, ours = np.nanmedian(np.abs(self._measured[:, 0])), np.median(np.abs(simulated))
        if theirs and not ours / _MOST_APART < theirs < ours * _MOST_APART:
            raise InputError(
                f"it is typically {theirs:,.1f} {self._channels[0].unit}, and the scenario "
                f"{ours:,.1f}. No fit should bridge that; check unit, scale and at, and the "
                "number of homes",
                field=SECTION,
                file=self._settings.file,
                cures=tuple(f"{SECTION}.{name}" for name in ("unit", "scale", "at")),
            )

    def _screen(self, fitting: Fitting, simulated: Floats) -> None:
        """Mend the sign and the clock by the first channel, and leave out the odd days of any."""
        settings, clock = self._settings, self._clock
        changes: dict[str, Any] = {}
        for at, channel in enumerate(self._channels):
            if channel.unit == "kvar" or np.isnan(self._measured[:, at]).all():
                continue
            shapes = fitting.shapes(at)
            if channel.unit == "kVA":
                # A current has no sign, so export folds upwards.
                shapes = np.column_stack([shapes, simulated[:, at]])
            found = screen(self._measured[:, at], simulated[:, at], shapes, clock)
            if at == 0 and found.late_hours:
                changes["late_minutes"] = settings.late_minutes + 60 * found.late_hours
            if at == 0 and found.is_reversed:
                changes["scale"] = -settings.scale
            elif channel.unit == "kW" and found.is_reversed != ("scale" in changes):
                raise InputError(
                    f"the power at {channel.gauge.name} has the opposite sign to that at "
                    f"{self._channels[0].gauge.name}; make consumption positive in both columns",
                    field=SECTION,
                    file=settings.file,
                )
            for cause, first, end in found.periods:
                first_day, last_day = str(clock.date(first)), str(clock.date(end - 1))
                point = channel.gauge.name
                self._left_out.append(
                    LeftOut(point=point, cause=cause, first=first_day, last=last_day)
                )
        if self._left_out:
            periods = [*settings.leave_out, *((p["first"], p["last"]) for p in self._left_out)]
            changes["leave_out"] = [list(map(str, period)) for period in periods]
        self._notes += _mending_notes(changes, settings)
        self._changes = {f"{SECTION}.{name}": value for name, value in changes.items()}
        self._channels = self._read(Measured.model_validate(settings.model_dump() | changes))
        whole_peak = np.nanmax(np.abs(self._of_this_feeder()))
        self._measured = self._on_the_clock()
        self._notes += _lost_peak_notes(whole_peak, self._measured[:, 0], self._channels[0].unit)

    def _of_this_feeder(self) -> Floats:
        """Return the first channel without the days of outages and of switched feeders."""
        kw = self._measured[:, 0].copy()
        for period in self._left_out:
            if period["cause"] in ("outage", "switched"):
                first, last = (dt.date.fromisoformat(period[end]) for end in ("first", "last"))
                days = range((first - self._clock.start).days, (last - self._clock.start).days + 1)
                kw[np.isin(self._day, days)] = 0.0
        return kw

    def _held_out(self) -> Bools:
        """Mark every fourth week that was measured, or of a few weeks every fourth day."""
        days = np.unique(self._day[np.isfinite(self._measured[:, 0])])
        blocks = days // 7 if len(days) >= 2 * _CHOSEN_DAYS else days
        return np.isin(self._day, days[np.unique(blocks, return_inverse=True)[1] % 4 == 3])

    def _over_seeds(self, scenario: Scenario, seeds: int, first: Run | None = None) -> Floats:
        """Return each seed's run, (seeds, hours, channels)."""
        others = (
            self._run(load_scenario(scenario, {"seed": scenario.seed + number})).simulated
            for number in range(1, seeds)
        )
        return np.array([(first or self._run(scenario)).simulated, *others])

    def _errors(
        self, fitting: Fitting, seen: Floats, is_held_out: Bools, before: Floats, after: Floats
    ) -> dict[str, dict[str, Errors]]:
        series = fitting.expected.world.series
        assert series.sun is not None
        points = {}
        for at, channel in enumerate(self._channels):
            unseen = np.where(is_held_out, self._measured[:, at], np.nan)
            if np.isfinite(unseen).any() and np.isfinite(seen[:, at]).any():
                plain = regression(seen[:, at], self._clock, series.outside_c, series.sun)
                runs = {"before": before[..., at], "after": after[..., at], "regression": plain}
                errors = {name: errors_of(unseen, kw) for name, kw in runs.items()}
                points[f"{channel.unit} at {channel.gauge.name}"] = errors
        return points

    def _own_days(self) -> Overrides:
        """Move a scenario that has no measured day to the week of the measured peak."""
        scenario, clock = self._scenario, self._clock
        if -scenario.days < (scenario.start - clock.start).days < clock.days:
            return self._days_with_data()
        days = min(scenario.days, clock.days)
        peak_day = int(self._day[np.nanargmax(np.abs(self._measured[:, 0]))])
        start = clock.date(min(max(peak_day - days // 2, 0), clock.days - days))
        self._notes.append(
            Note.assumed(
                "moved-to-the-peak",
                f"Nothing was measured on the scenario's own days, so the fitted one begins on "
                f"{start}, around the measured peak. Set start for any other days.",
            )
        )
        return {"start": str(start), "days": days}

    def _days_with_data(self) -> Overrides:
        """Cut a scenario to the fitted days, if its files do not cover the others."""
        scenario, clock = self._scenario, self._clock
        start = max(scenario.start, clock.start)
        end = min(scenario.start + dt.timedelta(days=scenario.days), clock.date(clock.days))
        if (days := (end - start).days) == scenario.days:
            return {}
        try:
            build_world(for_runs(scenario, {}))
        except InputError:
            text = (
                "The scenario's files do not cover all its days, so the fitted one has only the "
                f"{days} days from {start}."
            )
            self._notes.append(Note.assumed("cut-to-the-data", text))
            return {"start": str(start), "days": days}
        return {}

    def _table(
        self, is_held_out: Bools, outside_c: Floats, before: Floats, after: Floats
    ) -> pd.DataFrame:
        """Return the measurements beside the first seed's runs."""
        parts = [
            pd.DataFrame(
                {"time": self._clock.times, "point": channel.gauge.name, "unit": channel.unit}
                | {"measured": self._measured[:, at], "before": before[0, :, at]}
                | {"after": after[0, :, at], "is_held_out": is_held_out, "outside_c": outside_c}
            )
            for at, channel in enumerate(self._channels)
        ]
        return pd.concat(parts, ignore_index=True)


def _period(scenario: Scenario, channel: Channel) -> tuple[dt.date, int]:
    """Return the first day to fit, and the number of days."""
    times = channel.values.dropna().index.tz_convert(scenario.timezone)
    if times.empty:
        raise InputError("it has no value that counts; check leave_out", field=SECTION)
    # A day counts if it was measured from its first hours to its last.
    first = (times[0] + pd.Timedelta(hours=21)).date()
    end = (times[-1] + pd.Timedelta(hours=4)).date()
    own_first = max(first, scenario.start)
    own_end = min(end, scenario.start + dt.timedelta(days=scenario.days))
    if (own_end - own_first).days >= _CHOSEN_DAYS:
        first, end = own_first, own_end
    days = min(max((end - first).days, 1), _MOST_DAYS)
    return end - dt.timedelta(days=days), days


def _has_settled(fitting: Fitting, earlier: Fit, later: Fit) -> bool:
    """Whether the last real run has changed the expected power by less than 2%."""
    now = fitting.predict(later.values)
    return bool(np.abs(now - fitting.predict(earlier.values)).mean() < 0.02 * np.abs(now).mean())


def _lost_peak_notes(whole_peak: float, kept: Floats, unit: str) -> Iterator[Note]:
    if whole_peak > _HIGHER_PEAK * (kept_peak := np.nanmax(np.abs(kept))):
        yield Note.decisive(
            "peak-left-out",
            f"The days that are left out reach {whole_peak:,.0f} {unit}, and the fitted ones only "
            f"{kept_peak:,.0f}. If such days can come again, the fitted scenario is too mild.",
        )


def _mending_notes(changes: Overrides, settings: Measured) -> Iterator[Note]:
    if "scale" in changes:
        yield Note.decisive(
            "measured-sign-reversed",
            "The measured power is negative at night, so consumption is taken to have that sign, "
            f"and data.measured.scale is now {changes['scale']:g}. If the feeder does export at "
            "night, give the scenario its plants.",
        )
    if "late_minutes" in changes:
        hours = (changes["late_minutes"] - settings.late_minutes) // 60
        yield Note.decisive(
            "measured-clock-shifted",
            f"The measured days run {abs(hours)} h {'behind' if hours > 0 else 'ahead of'} the "
            "simulated ones, and data.measured.late_minutes now makes up for that. The likely "
            "cause is a wrong timezone or stamps, of these measurements or of the weather.",
        )
