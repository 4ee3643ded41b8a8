"""Calibrates to a year's energy and peak alone. Two figures fit two numbers, and test nothing."""

from collections.abc import Callable, Collection

import numpy as np

from feederlab.core.arrays import Floats
from feederlab.core.errors import InputError
from feederlab.core.notes import Note
from feederlab.results.calibration_summary import Estimate, Findings
from feederlab.results.summary import Errors, Overrides
from feederlab.scenarios.homes.fitted import unexplained_factor
from feederlab.scenarios.loading import load_scenario
from feederlab.scenarios.schema.measured_settings import FitSettings
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.scenarios.series.measured import SECTION
from feederlab.studies.calibrate.findings import quality_notes
from feederlab.studies.calibrate.hourly import Outcome, for_runs, without_fit
from feederlab.studies.calibrate.parameters import MEANINGS
from feederlab.studies.calibrate.runs import Run

_DAYS = 365
_SCALES = np.geomspace(0.1, 10, 461)
# The spreads that are tried, as shares of the mean base load.
_SPREADS = np.linspace(0, 0.6, 31)


def calibrate_to_a_year(
    scenario: Scenario,
    run: Callable[[Scenario], Run],
    stated: set[str],
    free: Collection[str],
    seeds: int,
) -> Outcome:
    """Scale all base load to the energy, or else the peak. A spread adds what the peak lacks."""
    measured = scenario.data.measured
    assert measured
    if stated & set(MEANINGS["base_load"].stated_by) and not {"all", "base_load"} & set(free):
        raise InputError(
            "yearly figures fit only the base load, which is stated; add --free base_load",
            field=SECTION,
            cures=("free",),
        )
    given = for_runs(scenario, {"days": _DAYS, "step_minutes": max(scenario.step_minutes, 15)})
    assumed = without_fit(given)
    before = _over_seeds(given, run, seeds)
    runs = before if given == assumed else _over_seeds(assumed, run, seeds)
    kw = np.array([each.kva.real[:, 0] for each in runs])
    base_kw = np.array([_base_kw(each) for each in runs])
    if measured.yearly_kwh is not None:
        scale = 1 + (measured.yearly_kwh / (24 * _DAYS) - kw.mean()) / max(base_kw.mean(), 1e-9)
    else:
        peaks = np.array([_peak_kw(kw + (scale - 1) * base_kw) for scale in _SCALES])
        scale = _SCALES[np.abs(peaks - (measured.peak_kw or 0.0)).argmin()]
    if not _SCALES[0] < scale < _SCALES[-1]:
        raise InputError(
            f"no size of the base load fits: the scenario has {kw.mean() * 24 * _DAYS:,.0f} kWh "
            f"and a peak of {_peak_kw(kw):,.0f} kW. Check the figures, the homes and their devices",
            field=SECTION,
        )
    people = runs[0].model.world.population
    has_loads = {
        "fit.home_scale": people.households > 0,
        "fit.business_scale": people.load_kw[people.kind > 0].any(),
    }
    fields: Overrides = {name: round(float(scale), 4) for name in has_loads if has_loads[name]}
    if measured.peak_kw and measured.yearly_kwh is not None:
        fields |= _spread(runs, kw - base_kw, scale * base_kw, float(scale), measured.peak_kw)
    after = _errors(_over_seeds(load_scenario(assumed, fields), run, seeds))
    found: Findings = {
        "first": str(scenario.start),
        "last": str(runs[0].model.clock.date(_DAYS - 1)),
        "fitted_days": _DAYS,
        "held_out_days": 0,
        "before": _errors(before),
        "after": after,
        "regression": None,
        "points": {},
        "parameters": [
            Estimate(
                name="base_load",
                what="all base load",
                unit="times the assumed",
                status="fitted",
                before=1.0,
                value=float(scale),
                low=None,
                high=None,
            )
        ],
        "parts_kwh": {},
        "left_out": [],
        "set": fields,
    }
    untested = Note.decisive(
        "fitted-to-yearly-figures",
        "Yearly figures fit only the base load's size and spread, and nothing is left to test the "
        "fit by. Heat pumps, cars and PV are as assumed, and any error in them is now in the base "
        "load. A measured series would tell them apart.",
    )
    return Outcome(found, [untested, *quality_notes(after, None, seeds)])


def _over_seeds(scenario: Scenario, run: Callable[[Scenario], Run], seeds: int) -> list[Run]:
    return [run(load_scenario(scenario, {"seed": scenario.seed + more})) for more in range(seeds)]


def _base_kw(run: Run) -> Floats:
    world = run.model.world
    return np.array([world.node_load_kw(step) @ run.shares[:, 0] for step in range(len(run.kva))])


def _peak_kw(kw: Floats) -> float:
    """Return the mean of some runs' peaks."""
    return float(np.abs(kw).max(axis=1).mean())


def _spread(
    runs: list[Run], other_kw: Floats, base_kw: Floats, scale: float, peak_kw: float
) -> Overrides:
    """Return the least unexplained load with which the peak is reached."""
    worlds = [run.model.world for run in runs]
    mean_kw = worlds[0].profile_kw().mean()
    for share in _SPREADS:
        # The worlds are not scaled yet, and so neither is this.
        fit = FitSettings(spread_kw=share * mean_kw)
        factors = [unexplained_factor(fit, w, w.profile_kw(), w.seed) for w in worlds]
        if _peak_kw(other_kw + np.array(factors) * base_kw) >= peak_kw:
            break
    return {"fit.spread_kw": round(float(scale * share * mean_kw), 2)} if share else {}


def _errors(runs: list[Run]) -> Errors:
    matches = [run.record.summary()[0] for run in runs]
    biases = [bias for match in matches if (bias := match["bias"]) is not None]
    peaks = [error for match in matches if (error := match["peak_error"]) is not None]
    return Errors(
        cv_rmse=None,
        bias=float(np.mean(biases)) if biases else None,
        peak_error=float(np.mean(peaks)) if peaks else None,
    )
