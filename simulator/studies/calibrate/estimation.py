"""Least squares with priors, for errors that last for days. It decides what the data can tell.

Each parameter is counted from its start, in units of its prior's standard deviation. The fit is
Gauss-Newton. Its covariance is the sandwich form, with the residuals' own autocorrelation.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from feederlab.core.arrays import Floats, Ints

Values: TypeAlias = dict[str, float]
# Intervals reach so many standard deviations to each side, for 90%.
REACH = 1.645
_SIDES = np.array([-1.0, 1.0])
_MOST_ROUNDS, _SETTLED = 8, 0.005
# The data determine a parameter if they leave less than this share of its prior's deviation.
_DETERMINED = 0.4
# An optional group moves only with this much evidence, as the logarithm of a Bayes factor.
_EVIDENCE = 3.0
# A shape that is kept still differs by this share of its prior, as each home has its habits.
_HABITS = 0.15
_MEMORY_HOURS, _SEASON_HOURS = 240, 720


@dataclass(frozen=True)
class Parameter:
    """One number that may be fitted.

    Attributes:
        group: The coefficients of a shape have one group. Any other parameter's is its name.
        doubt: The prior's standard deviation around `start`.
        is_optional: Whether it keeps its start unless the data clearly call for another value.
        blur: The standard deviation that no amount of data removes, since the model is not the
            feeder: other homes own the devices, and they have other habits.
        probe: The step, in doubts, over which its effect is taken as linear.
    """

    name: str
    group: str
    start: float
    doubt: float
    least: float = -np.inf
    most: float = np.inf
    is_optional: bool = False
    is_stated: bool = False
    blur: float = 0.0
    probe: float = 0.05


@dataclass
class Fit:
    """What the data say.

    Attributes:
        moved: The groups that were fitted. All others keep their start.
        intervals: By each single parameter's name. A stated one has what it would get if freed.
        undetermined: The groups that the data leave open, each with one that it is confused with.
    """

    values: Values
    moved: list[str] = field(default_factory=list)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    undetermined: dict[str, str | None] = field(default_factory=dict)


def estimate(
    parameters: Sequence[Parameter],
    predict: Callable[[Values], Floats],
    measured: Floats,
    first: Values | None = None,
) -> Fit:
    """Fit hourly series, (hours, channels), in which NaN marks what is not to count."""
    values = first or {parameter.name: parameter.start for parameter in parameters}
    for _ in range(_MOST_ROUNDS):
        linear = _Linear(parameters, values, predict, measured)
        fit = linear.fit()
        step = max(abs(fit.values[p.name] - values[p.name]) / p.doubt for p in parameters)
        values = fit.values
        if step < _SETTLED:
            break
    return fit


class _Linear:
    """The problem as it looks from some values."""

    def __init__(
        self,
        parameters: Sequence[Parameter],
        values: Values,
        predict: Callable[[Values], Floats],
        measured: Floats,
    ) -> None:
        self._parameters = parameters
        weight = np.isfinite(measured) / np.maximum(np.nanmean(np.abs(measured), axis=0), 1e-9)
        now = predict(values)
        slopes = np.stack(
            [predict(values | {p.name: values[p.name] + p.probe * p.doubt}) for p in parameters], -1
        )
        slopes = (slopes - now[..., None]) * weight[..., None] / [p.probe for p in parameters]
        here = np.array([(values[p.name] - p.start) / p.doubt for p in parameters])
        flat = slopes.reshape(-1, len(parameters))
        from_start = (np.nan_to_num(measured - now) * weight + slopes @ here).ravel()
        self._normal = flat.T @ flat
        self._pull = flat.T @ from_start
        # The noise is what no parameter could explain.
        ridge = 1e-6 * np.trace(self._normal) / len(parameters) * np.eye(len(parameters))
        best = np.linalg.solve(self._normal + ridge + 1e-12 * np.eye(len(ridge)), self._pull)
        residuals = (from_start - flat @ best).reshape(measured.shape)
        self._noise = _score_covariance(slopes, np.where(weight > 0, residuals, np.nan))

    def fit(self) -> Fit:
        """Choose the groups to move, and return their values and all intervals."""
        free = list(dict.fromkeys(p.group for p in self._parameters if not p.is_stated))
        called_for = self._called_for(free)
        moved, undetermined = self._determined(called_for, free)
        values = self._values(moved)
        changed = (p.group for p in self._parameters if abs(values[p.name] - p.start) > 1e-9)
        fit = Fit(values, list(dict.fromkeys(changed)), {}, undetermined)
        shapes = {p.group for p in self._parameters if p.group != p.name}
        narrow = shapes - set(called_for)
        for at, parameter in enumerate(self._parameters):
            if parameter.group in shapes:
                continue
            # One wrongly stated value must not be blamed on another.
            stated = {p.group for p in self._parameters} if parameter.is_stated else set()
            columns = self._columns({*free, *shapes, *stated})
            mean, covariance = self._posterior(columns, narrow, is_blurred=True)
            place = int(columns.searchsorted(at))
            deviation = float(np.sqrt(covariance[place, place]))
            ends = parameter.start + parameter.doubt * (mean[place] + REACH * deviation * _SIDES)
            low, high = np.clip(ends, parameter.least, parameter.most).tolist()
            # An estimate beyond its bound is no more certain for that.
            high = max(high, parameter.least + deviation * parameter.doubt)
            if not parameter.is_stated:
                low, high = (
                    min(low, fit.values[parameter.name]),
                    max(high, fit.values[parameter.name]),
                )
                if parameter.group not in called_for and deviation > _DETERMINED:
                    fit.undetermined[parameter.group] = None
            fit.intervals[parameter.name] = low, high
        return fit

    def _columns(self, groups: Iterable[str]) -> Ints:
        return np.flatnonzero(np.isin([p.group for p in self._parameters], list(groups)))

    def _information(self, columns: Ints, pull: Floats) -> tuple[Floats, Floats]:
        """Return the data's precision for some parameters, and that times their estimate."""
        block = np.ix_(columns, columns)
        weighed = self._normal[block] @ np.linalg.pinv(self._noise[block], 1e-12, hermitian=True)
        return weighed @ self._normal[block], weighed @ pull[columns]

    def _posterior(
        self, columns: Ints, narrow: Iterable[str] = (), is_blurred: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the mean and covariance of some parameters, with all others at their start."""
        precision, pull = self._information(columns, self._pull)
        if is_blurred:
            blurs = np.array([p.blur / p.doubt for p in self._parameters])[columns]
            damping = np.linalg.inv(np.eye(len(columns)) + precision * blurs**2)
            precision, pull = damping @ precision, damping @ pull
        prior = np.where(np.isin(columns, self._columns(narrow)), _HABITS**-2, 1.0)
        covariance = np.linalg.inv(precision + np.diag(prior))
        return covariance @ pull, covariance

    def _called_for(self, groups: list[str]) -> list[str]:
        """Drop the optional group with the least evidence, for as long as that is too little."""
        groups = list(groups)
        optional = {p.group for p in self._parameters if p.is_optional}
        while doubtful := [group for group in groups if group in optional]:
            columns = self._columns(groups)
            mean, covariance = self._posterior(columns, is_blurred=True)
            evidence = {}
            for group in doubtful:
                its = np.isin(columns, self._columns([group]))
                block = covariance[np.ix_(its, its)]
                distance = mean[its] @ np.linalg.solve(block, mean[its])
                evidence[group] = (distance + np.linalg.slogdet(block)[1]) / 2
            weakest = min(evidence, key=evidence.__getitem__)
            if evidence[weakest] > _EVIDENCE:
                break
            groups.remove(weakest)
        return groups

    def _determined(
        self, groups: list[str], free: list[str]
    ) -> tuple[list[str], dict[str, str | None]]:
        """Hold the vaguest parameter at its start, unless the data rule that out; and so on.

        The single parameters that are `free` but not called for are still in doubt, and count too.
        """
        in_doubt = [p.name for p in self._parameters if p.name in free and p.name not in groups]
        groups = list(groups)
        undetermined: dict[str, str | None] = {}
        while groups:
            columns = self._columns([*groups, *in_doubt])
            mean, covariance = self._posterior(columns)
            chosen = [self._parameters[at] for at in columns]
            deviation = np.sqrt(covariance.diagonal())
            may_hold = np.array([not p.is_optional for p in chosen]) & (abs(mean) < 2 * deviation)
            vaguest = int((deviation * may_hold).argmax())
            if (deviation * may_hold)[vaguest] <= _DETERMINED:
                break
            likeness = np.abs(covariance[vaguest]) / deviation
            likeness[vaguest] = 0.0
            is_seen_alone = np.linalg.inv(covariance)[vaguest, vaguest] > _DETERMINED**-2
            other = chosen[int(likeness.argmax())].group if is_seen_alone else None
            undetermined[chosen[vaguest].group] = other
            groups.remove(chosen[vaguest].group)
        return groups, undetermined

    def _values(self, groups: list[str]) -> Values:
        """Return the likeliest values. One that would pass its bound is pinned there."""
        start, doubt, least, most = np.array(
            [(p.start, p.doubt, p.least, p.most) for p in self._parameters]
        ).T
        values = start.copy()
        columns = self._columns(groups)
        while len(columns):
            values[columns] = start[columns]
            pinned = (values - start) / doubt
            precision, pull = self._information(columns, self._pull - self._normal @ pinned)
            steps = np.linalg.solve(precision + np.eye(len(columns)), pull)
            wanted = start[columns] + doubt[columns] * steps
            values[columns] = wanted.clip(least[columns], most[columns])
            beyond = np.abs(values[columns] - wanted) / doubt[columns]
            if not beyond.any():
                break
            columns = np.delete(columns, beyond.argmax())
        return dict(zip((p.name for p in self._parameters), values.tolist(), strict=True))


def _score_covariance(slopes: Floats, residuals: Floats) -> Floats:
    """Return the covariance of the slopes' products with noise that is like the residuals.

    Its size varies with the season and the hour. Its correlation in time is the same for all
    channels, and fades out over ten days.
    """
    # Importing it takes half a second, which every other command is spared.
    from scipy.signal import fftconvolve

    hours = len(residuals)
    squares = pd.DataFrame(residuals**2)
    by_season = squares.rolling(_SEASON_HOURS, min_periods=1, center=True).mean()
    by_hour = (squares / by_season).groupby(np.arange(hours) % 24).transform("mean")
    size = np.sqrt(np.nan_to_num(by_season * by_hour) + 1e-8)
    scores = np.nan_to_num(residuals) / size
    reach = min(_MEMORY_HOURS, hours // 3)
    lagged = fftconvolve(scores, scores[::-1], axes=0).sum(axis=1)[
        hours - 1 - reach : hours + reach
    ]
    in_time = np.bartlett(len(lagged)) * lagged / max(lagged[reach], 1e-12)
    in_time[reach] = 1.0
    lengths = np.maximum(np.linalg.norm(scores, axis=0), 1e-12)
    between = scores.T @ scores / np.outer(lengths, lengths)
    np.fill_diagonal(between, 1.0)
    sized = slopes * size[..., None]
    spread = between @ fftconvolve(sized, in_time[:, None, None], "same", axes=0)
    return np.asarray(np.tensordot(sized, spread, axes=((0, 1), (0, 1))))
