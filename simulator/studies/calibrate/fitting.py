"""Fits the expected power to hourly measurements, and keeps it true to real runs."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from feederlab.core.arrays import Complexes, Floats
from feederlab.results.summary import Overrides
from feederlab.scenarios.homes.fitted import coldness, unexplained_factor
from feederlab.scenarios.schema.measured_settings import FitSettings
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.studies.calibrate.estimation import Fit, Parameter, Values, estimate
from feederlab.studies.calibrate.expected import Expected
from feederlab.studies.calibrate.parameters import Parameters, implausible
from feederlab.studies.calibrate.regression import fitted_by, hour_columns
from feederlab.studies.calibrate.runs import Run

# The measurements must scatter so many times as much as a run does, in variance, to need a spread.
_MORE_SCATTER = 1.1
# These are fitted only if the day's mean was below so many °C for so many hours.
_OF_WINTER = ("heat_pumps", "heat_loss", "free_heat", "heat_lag", "heating_hours")
_HEATING_C, _HEATING_HOURS = 10.0, 5 * 24
# Heat pumps that nobody has named are sought only if the days' means differ by so many K.
_CONTRAST_K = 8.0
_OTHER_HOUSES = {"heat_lag": 48.0, "free_heat": 1.0}
# A part's own days show if they explain as much as so many hours' variance.
_SHOWS = 40.0
_CORRELATIONS = 0.05, 0.98
_PARTS_OF_THE_SPREAD = np.linspace(0.3, 1.2, 10)
# The peaks are the mean of this share of the hours, over so many draws.
_PEAK_SHARE, _DRAWS = 0.002, 6


class Fitting:
    """One scenario's expected power on each measured channel. Arrays are (hours, channels)."""

    def __init__(
        self, scenario: Scenario, run: Run, stated: set[str], free: Collection[str]
    ) -> None:
        """`run` is one of that scenario."""
        channels = run.record.channels
        self._units = np.array([channel.unit for channel in channels])
        self._places = [list(run.record.gauges).index(channel.gauge.name) for channel in channels]
        self.expected = Expected(scenario, run.model.world, run.shares)
        self.parameters = Parameters(self.expected, stated, free, "kvar" in self._units)
        self.follow(run, self.parameters.starts)

    def follow(self, run: Run, values: Values) -> None:
        """Take what the expected power leaves out from a run that has these values."""
        expected_kva = self.expected.total(values, frozenset())
        self._run, self._run_values = run, values
        beside = run.devices_kva - expected_kva
        # Such as the homes' answer to a tariff. What is left of `beside` is chance.
        usual = self.expected.by_hour_of_the_week
        self._rest_kva = run.kva - run.devices_kva + usual(beside.real) + 1j * usual(beside.imag)
        self._unbalance = run.simulated - self._on_channels(run.kva)
        self._chance = run.simulated - self.predict(values)

    def predict(self, values: Values) -> Floats:
        """Return the expected value of each channel."""
        return self._on_channels(self.expected.total(values) + self._rest_kva) + self._unbalance

    def shapes(self, channel: int) -> Floats:
        """Return the course of each kind of load and of PV at a channel's place, (hours, parts)."""
        parts = self.expected.parts(self._with_some_of_each())
        lagged = self.expected.parts(self._with_some_of_each() | _OTHER_HOUSES)["heat_pumps"]
        kva = np.array([*parts.values(), lagged, self._rest_kva])
        return np.asarray(kva[:, :, self._places[channel]].real.T)

    def match_days(self, measured: Floats) -> None:
        """Find the parts whose own days do not show in the first channel, as built-in ones do not.

        Fitted day by day, such a part would come out too small, and others would stand in for it.
        """
        expected = self.expected
        has_standard_homes = expected.world.own_loads is not None
        names = ["businesses", "pv", *([] if has_standard_homes else ["homes"])]
        expected.by_season = frozenset(names)
        usual = expected.parts(self._with_some_of_each())
        daily = expected.parts(self._with_some_of_each(), frozenset())
        swings = {name: (daily[name] - usual[name]).real[:, self._places[0]] for name in names}
        common = np.column_stack([self.shapes(0), hour_columns(expected.world.clock)])

        def variance(chosen: list[str]) -> float:
            columns = np.column_stack([common, *(swings[name] for name in chosen)])
            return float(np.nanvar(measured - fitted_by(columns, measured)))

        clearly_more = variance(names) * (1 + _SHOWS / np.isfinite(measured).sum())
        expected.by_season = frozenset(
            name for name in names if variance([n for n in names if n != name]) <= clearly_more
        )
        self.parameters.blur_pv(float(np.nanmean(np.abs(measured))))
        self.follow(self._run, self._run_values)

    def _with_some_of_each(self) -> Values:
        starts = self.parameters.starts
        return starts | {
            name: 1.0 for name in ("heat_pumps", "cars", "pv") if starts.get(name) == 0
        }

    def fit(self, measured: Floats, first: Values | None = None) -> Fit:
        """Return the parameters that fit."""
        return self._estimate(self.parameters.all, measured, first)

    def as_if_freed(self, fit: Fit, measured: Floats) -> Fit:
        """Check a fit by a free one, if some stated value lies outside its interval.

        The stated values get the free fit's intervals. The others make up for them, but not with
        heat pumps that the free fit lacks, and not to the point of absurdity.
        """
        stated = [p for p in self.parameters.all if p.is_stated and p.name in fit.intervals]
        if all(fit.intervals[p.name][0] <= p.start <= fit.intervals[p.name][1] for p in stated):
            return fit
        free = self._estimate([replace(p, is_stated=False) for p in self.parameters.all], measured)
        has_false_pumps = "heat_pumps" in fit.moved and "heat_pumps" not in free.moved
        if not has_false_pumps and not implausible(fit.values):
            return replace(
                fit, intervals=fit.intervals | {p.name: free.intervals[p.name] for p in stated}
            )
        kept = [p for p in self.parameters.all if p.is_stated]
        groups = {p.group for p in kept}
        return Fit(
            free.values | {p.name: p.start for p in kept},
            [group for group in free.moved if group not in groups],
            free.intervals,
            {group: other for group, other in free.undetermined.items() if group not in groups},
        )

    def _estimate(
        self, parameters: list[Parameter], measured: Floats, first: Values | None = None
    ) -> Fit:
        has_values = np.isfinite(measured).any(axis=0)
        day_c = pd.Series(self.expected.world.series.outside_c).rolling(24).mean()
        day_c = day_c[np.isfinite(measured[:, 0])]
        has_winter = (day_c < _HEATING_C).sum() >= _HEATING_HOURS
        # A few cool nights say nothing of a winter, so their hint is not taken.
        blind = {p.name: p.start for p in parameters if p.group in _OF_WINTER and not has_winter}
        if (
            self.parameters.starts.get("heat_pumps") == 0
            and day_c.max() - day_c.min() < _CONTRAST_K
        ):
            blind["heat_pumps"] = 0.0
        return estimate(
            parameters,
            lambda values: self.predict(values | blind)[:, has_values],
            measured[:, has_values],
            first,
        )

    def spread(self, measured: Floats, values: Values) -> Overrides:
        """Return the unexplained load that makes runs scatter as the first channel does."""
        errors = measured - self.predict(values)[:, 0]
        errors -= np.nanmean(errors)
        chance = np.where(np.isnan(errors), np.nan, self._chance[:, 0])
        if np.nanvar(errors) < _MORE_SCATTER * np.nanvar(chance):
            return {}
        is_known = np.isfinite(errors)
        excess = (errors**2 - chance**2)[is_known]
        world = self.expected.world
        cold = coldness(world.series.outside_c)[is_known]
        variances = nnls(np.column_stack([np.ones(len(cold)), cold]), excess)[0]
        lasting = np.nanmean(errors[1:] * errors[:-1] - chance[1:] * chance[:-1]) / excess.mean()
        hours = round(float(-1 / np.log(np.clip(lasting, *_CORRELATIONS))), 2)
        # The spread is that of the whole feeder, of which the place may see only a part.
        seen_kw = (self.expected.homes + self.expected.businesses).real[:, self._places[0]].mean()
        if seen_kw <= 0:
            return {}
        feeder_over_seen = world.profile_kw().mean() / seen_kw
        mild_kw, cold_kw = np.sqrt(variances) * feeder_over_seen
        trials = [
            FitSettings(spread_kw=part * mild_kw, cold_spread_kw=part * cold_kw, spread_hours=hours)
            for part in _PARTS_OF_THE_SPREAD
        ]
        # Errors that a misfit leaves need not come with the peaks, so those decide how much counts.
        misses = [abs(self._peak_error(fit, measured, values, feeder_over_seen)) for fit in trials]
        best = trials[int(np.argmin(misses))]
        return {
            "fit.spread_kw": round(best.spread_kw, 2),
            "fit.cold_spread_kw": round(best.cold_spread_kw, 2),
            "fit.spread_hours": hours,
        }

    def _peak_error(
        self, fit: FitSettings, measured: Floats, values: Values, feeder_over_seen: float
    ) -> float:
        """Return by how much the highest hours of runs with a spread exceed the measured ones."""
        parts = self.expected.parts(values)
        base_kw = (parts["homes"] + parts["businesses"]).real[:, self._places[0]]
        run_kw = self.predict(values)[:, 0] + self._chance[:, 0]
        is_known = np.isfinite(measured)
        highest = slice(-max(round(_PEAK_SHARE * is_known.sum()), 3), None)
        peaks = []
        for draw in range(_DRAWS):
            factor = unexplained_factor(fit, self.expected.world, feeder_over_seen * base_kw, draw)
            peaks.append(np.sort((run_kw + (factor - 1) * base_kw)[is_known])[highest])
        return float(np.mean(peaks) - np.sort(measured[is_known])[highest].mean())

    def _on_channels(self, kva: Complexes) -> Floats:
        kva = kva[:, self._places]
        return np.select(
            [self._units == "kW", self._units == "kvar"], [kva.real, kva.imag], abs(kva)
        )
