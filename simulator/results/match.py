"""How well a simulated power matches a measured one."""

from collections.abc import Iterator, Sequence

import numpy as np

from feederlab.core.arrays import Floats
from feederlab.core.notes import Note
from feederlab.core.words import listed
from feederlab.results.summary import Errors, Match

POOR_MATCH = "measured-poor-match"
# Beyond these, a match is poor.
_MOST_BIAS, _MOST_PEAK_ERROR, _MOST_CV_RMSE = 0.1, 0.2, 0.5


def errors_of(measured: Floats, simulated: Floats) -> Errors:
    """Return the errors of one run, or of several, (runs, steps). A gap in `measured` is NaN.

    Bias and CV(RMSE) are those of the runs' mean, as shares of the mean absolute measured power.
    The peak is the mean of the runs' own, in either direction.
    """
    is_known = ~np.isnan(measured)
    measured, runs = measured[is_known], np.atleast_2d(simulated)[:, is_known]
    typical = max(float(np.abs(measured).mean()), 1e-9)
    difference = runs.mean(axis=0) - measured
    peak = max(float(np.abs(measured).max()), 1e-9)
    return {
        "cv_rmse": float(np.sqrt(np.mean(difference**2))) / typical,
        "bias": float(difference.mean()) / typical,
        "peak_error": float(np.abs(runs).max(axis=1).mean()) / peak - 1,
    }


def faults_of(errors: Errors) -> list[str]:
    """Return in words what makes a match poor; nothing if it is fair."""
    faults = []
    for what, error, most in (
        ("mean", errors["bias"], _MOST_BIAS),
        ("peak", errors["peak_error"], _MOST_PEAK_ERROR),
    ):
        if error is not None and abs(error) > most:
            faults.append(f"a {what} that is {abs(error):.0%} too {'high' if error > 0 else 'low'}")
    if (errors["cv_rmse"] or 0) > _MOST_CV_RMSE:
        faults.append(f"a CV(RMSE) of {errors['cv_rmse']:.0%}")
    return faults


def place_in_words(match: Match) -> str:
    """Return such as `kW at trafo 0`."""
    return f"{match['unit']} at {match['point']}"


def match_notes(matches: Sequence[Match]) -> Iterator[Note]:
    """Judge the matches of an unsteered run. Reactive power is shown, and not judged."""
    for match in (match for match in matches if match["unit"] != "kvar"):
        place = place_in_words(match)
        if faults := faults_of(match):
            yield Note.decisive(
                POOR_MATCH,
                f"Unsteered, the simulated feeder is not the measured one: the {place} have "
                f"{listed(faults)}. Do not act on this answer before feederlab calibrate has "
                "fitted the scenario.",
            )
        elif match["bias"] is None and match["peak_error"] is None:
            yield Note.assumed(
                "measured-not-compared",
                f"The {place} are not compared with this run, since data.measured has nothing for "
                "just these days.",
            )
        else:
            named = {"bias": match["bias"], "error of the peak": match["peak_error"]}
            parts = [f"{name} {error:+z.0%}" for name, error in named.items() if error is not None]
            yield Note.info(
                "measured-fair-match",
                f"Unsteered, the {place} match what was measured: {listed(parts)}.",
            )
