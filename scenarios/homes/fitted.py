"""Applies a scenario's `fit` to the base load: its size, its shape and its unexplained part."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtr

from feederlab.agents.world.heating import hourly_factor
from feederlab.agents.world.outcomes import World
from feederlab.agents.world.population import KINDS, Population
from feederlab.core.arrays import Floats
from feederlab.core.forecast_errors import correlated_normals
from feederlab.core.notes import Note
from feederlab.core.streams import stream
from feederlab.core.words import listed
from feederlab.scenarios.schema.measured_settings import FitSettings

_SATURDAY = 5
_MILD_C = 15.0
# The unexplained load's standard deviation is at most this share of the base load.
_WIDEST = 0.75
# It leaves at least this share of the base load, since homes never switch everything off.
_LEAST_FACTOR = 0.5
_SCALED = {
    "home_scale": "the homes' base load",
    "business_scale": "the businesses' load",
    "heat_loss_scale": "every house's heat loss",
    "pv_scale": "the size of the homes' PV",
    "distance_scale": "every car's distance",
}


def with_fitted_sizes(people: Population, fit: FitSettings) -> Population:
    """Return the consumers with their base loads scaled."""
    is_home = people.kind == KINDS.index("household")
    home_scale = fit.home_scale if is_home.any() else 1.0
    business_scale = fit.business_scale if people.load_kw[~is_home].any() else 1.0
    if home_scale == business_scale == fit.reactive_scale == 1:
        return people
    scale = np.where(is_home, home_scale, business_scale)
    sizes = dict(people.sizes)
    if "yearly_kwh" in sizes:
        sizes["yearly_kwh"] = scale * sizes["yearly_kwh"]
    kvar = fit.reactive_scale * scale * people.load_kvar
    return replace(people, load_kw=scale * people.load_kw, load_kvar=kvar, sizes=sizes)


def shape_factor(fit: FitSettings, local_times: pd.DatetimeIndex) -> Floats:
    """Return the factor on the base load in the steps that begin at some local times."""
    is_weekend = np.asarray(local_times.dayofweek >= _SATURDAY)
    # A run without such days has no use for their shape.
    weekday = hourly_factor(None if is_weekend.all() else fit.weekday_shape, local_times)
    weekend = hourly_factor(fit.weekend_shape if is_weekend.any() else None, local_times)
    return np.where(is_weekend, weekend, weekday)


def coldness(outside_c: Floats) -> Floats:
    """Return 0 from 15 °C up, 1 at 0 °C, and more below."""
    return np.maximum(1 - outside_c / _MILD_C, 0.0)


def unexplained_factor(fit: FitSettings, world: World, base_kw: Floats, seed: int) -> Floats:
    """Draw each step's factor on the feeder's `base_kw`. Its mean is 1.

    It follows a gamma law above a floor, so the load never falls far, and leans to peaks.
    """
    clock = world.clock
    cold_kw = fit.cold_spread_kw * np.sqrt(coldness(world.series.outside_c))
    spread = np.hypot(fit.spread_kw, cold_kw) / np.maximum(base_kw, 1e-9)
    shape = (spread.clip(1e-3, _WIDEST) / (1 - _LEAST_FACTOR)) ** -2
    rng = stream(seed, "unexplained load", clock.start.toordinal())
    scores = correlated_normals(rng, (clock.steps, 1), np.exp(-clock.step_hours / fit.spread_hours))
    varying = gammaincinv(shape, ndtr(scores[:, 0])) / shape
    return np.asarray(_LEAST_FACTOR + (1 - _LEAST_FACTOR) * varying)


def fit_notes(fit: FitSettings) -> Iterator[Note]:
    """Say that the sizes are not those that the other settings give."""
    scales = {words: getattr(fit, name) for name, words in _SCALED.items()}
    if parts := [f"{words} by {scale:.3g}" for words, scale in scales.items() if scale != 1]:
        yield Note.assumed(
            "fit-applied",
            f"The section fit multiplies {listed(parts)}, whatever other settings give, and for "
            "devices that are added too.",
        )
