"""Finds what is wrong with measurements, or no normal day of the feeder, before it is fitted."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.core.clock import Clock
from feederlab.studies.calibrate.regression import fitted_by, hour_columns

Cause: TypeAlias = Literal["outage", "switched", "clock", "change"]
# A cause, its first day of the run, and one past its last.
Period: TypeAlias = tuple[Cause, int, int]
_NIGHT_HOURS = 4
# So many hours at zero, or at any one value, are an outage. So is a multiple of the usual peak.
_ZERO_HOURS, _STUCK_HOURS, _WILD = 2, 12, 5.0
_SHIFTS = [hours for hours in range(-12, 13) if hours]
# A shift must remove this share of the squared error even if the day may have any shape. Failing
# that, it must be of several hours and remove the second share.
_SURE_GAIN, _LARGE_GAIN, _LARGE_HOURS = 0.08, 0.2, 3
_LEAST_SHIFTED_DAYS, _NEARLY_ALL = 14, 0.85
# A step in the load, between so many days on each side, must be this share of it and so many
# standard deviations of a day's error. Less will do over a whole season, and one day needs more.
_EDGE_DAYS, _STEP, _DEVIATIONS = 5, 0.2, 2.5
_OVER_A_SEASON, _ODD, _ODD_MEDIANS = 0.15, 0.5, 9.0
# A turn of the weather takes days, where a switch makes this step from one day to the next.
_OVERNIGHT = 0.15
_MOST_STEPS, _LIKELIEST, _MOST_PERIODS, _MOST_SHIFTS = 30, 5, 20, 4
_LEAST_DAYS, _YEAR_DAYS = 28, 365


@dataclass
class Screened:
    """What is amiss.

    Attributes:
        late_hours: By how much all the file's times are late.
        periods: The days to leave out.
    """

    is_reversed: bool = False
    late_hours: int = 0
    periods: list[Period] = field(default_factory=list)


def screen(measured: Floats, simulated: Floats, parts: Floats, clock: Clock) -> Screened:
    """Screen one hourly series.

    Args:
        measured: With NaN in its gaps.
        simulated: The same under the scenario as it is.
        parts: The shape of each kind of load and of PV, (hours, parts).
        clock: That of the hours.
    """
    found = Screened()
    day = np.repeat(np.arange(clock.days), np.diff(clock.day_starts))
    kw = measured.copy()

    def leave_out(cause: Cause, first: int, end: int) -> None:
        found.periods.append((cause, first, end))
        kw[(day >= first) & (day < end)] = np.nan

    for first, end in _runs(np.bincount(day, _is_out(kw)) > 0):
        leave_out("outage", first, end)
    if np.isnan(kw).all():
        return found
    found.is_reversed = _is_reversed(kw, simulated, clock.local_hours() < _NIGHT_HOURS)
    kw *= -1 if found.is_reversed else 1
    is_dark = np.abs(clock.local_hours() - 12) > 6
    for _ in range(_MOST_PERIODS):
        if np.isfinite(kw).sum() < 24 * _LEAST_SHIFTED_DAYS:
            break
        days = _Days(kw, parts, day)
        # PV can cancel the mean of a whole day, but not that of its dark hours.
        nights = _Days(np.where(is_dark, kw, np.nan), parts, day)
        period = days.of_another_year() or days.at_another_level() or nights.at_another_level()
        if period and period[0] == "change" and "change" in (known[0] for known in found.periods):
            # One change says that the feeder is not steady. More would leave nothing to fit.
            period = None
        if not (period := period or days.odd()):
            break
        leave_out(*period)
    for _ in range(_MOST_SHIFTS):
        if not (shifted := _shifted_days(kw, parts, day, clock)):
            break
        hours, first, end = shifted
        is_known = np.isfinite(kw)
        if is_known[(day >= first) & (day < end)].sum() >= _NEARLY_ALL * is_known.sum():
            found.late_hours += hours
            kw[:] = _earlier(kw, hours)
        else:
            leave_out("clock", first, end)
    return found


def _runs(marks: Bools) -> Iterator[tuple[int, int]]:
    """Yield the first of each run of marks, and one past its last."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def _is_out(kw: Floats) -> Bools:
    run = np.cumsum(np.diff(kw, prepend=np.nan) != 0)
    hours = np.bincount(run)[run]
    is_wild = np.abs(kw) > _WILD * np.nanquantile(np.abs(kw), 0.99)
    return np.asarray((hours >= np.where(kw == 0, _ZERO_HOURS, _STUCK_HOURS)) | is_wild)


def _is_reversed(kw: Floats, simulated: Floats, is_night: Bools) -> bool:
    """Whether it exports on most nights, which the scenario has nothing to do that with."""
    at_night = is_night & np.isfinite(kw)
    return bool(at_night.any() and np.median(kw[at_night]) < 0 < np.median(simulated[at_night]))


def _earlier(kw: Floats, hours: int) -> Floats:
    return np.asarray(pd.Series(kw).shift(-hours))


def _shifted_days(
    kw: Floats, parts: Floats, day: Ints, clock: Clock
) -> tuple[int, int, int] | None:
    """Return by how many hours which days are late, if any clearly are."""

    def squares(series: Floats, columns: Floats) -> Floats:
        """Return each day's squared error, leaving its level aside."""
        both = pd.DataFrame(np.column_stack([series, columns])).mask(
            pd.Series(series).isna(), axis=0
        )
        swings = (both - both.groupby(day).transform("mean")).to_numpy()
        errors = swings[:, 0] - fitted_by(swings[:, 1:], swings[:, 0])
        return np.bincount(day, np.nan_to_num(errors) ** 2).astype(float)

    # Every shift is judged on the same hours.
    moved = np.array([_earlier(kw, hours) for hours in [0, *_SHIFTS]])
    moved[:, np.isnan(moved).any(axis=0)] = np.nan
    if np.isfinite(moved[0]).sum() < 24 * _LEAST_SHIFTED_DAYS / 2:
        return None
    by_day = np.array([squares(series, parts) for series in moved])
    gains = np.cumsum(np.insert(by_day[0] - by_day[1:], 0, 0.0, axis=1), axis=1)
    rises = gains - np.minimum.accumulate(gains, axis=1)
    best, end = map(int, np.unravel_index(rises.argmax(), rises.shape))
    first = int(gains[best, : end + 1].argmin())
    if end - first < min(_LEAST_SHIFTED_DAYS, clock.days - 3):
        return None
    mended = np.where((day >= first) & (day < end), moved[1 + best], moved[0])
    any_shape = np.column_stack([parts, hour_columns(clock)])
    before, after = squares(moved[0], any_shape), squares(mended, any_shape)
    # The gain counts against some weeks' error at least, since a short stretch may gain by chance.
    at_stake = max(before[first:end].sum(), before.sum() * min(_LEAST_DAYS / clock.days, 1))
    # Habits change with the season too, so a part of the days needs twice the gain.
    needed = 1 if end - first >= _NEARLY_ALL * clock.days else 2
    is_sure = (before - after).sum() > needed * _SURE_GAIN * at_stake
    is_large = rises[best, end] > needed * _LARGE_GAIN * by_day[0, first:end].sum()
    if is_sure or (is_large and abs(_SHIFTS[best]) >= _LARGE_HOURS):
        return _SHIFTS[best], first, end
    return None


class _Days:
    """The daily means of the days that were measured.

    Attributes:
        numbers: Each one's day of the run.
        errors: What the parts, in their best sizes, leave of the load.
        typical: The load that a difference is held against: that of the season, or the mean.
    """

    def __init__(self, kw: Floats, parts: Floats, day: Ints) -> None:
        is_known = np.isfinite(kw)
        hours = pd.DataFrame(np.column_stack([kw, np.abs(kw), np.ones(len(kw)), parts])[is_known])
        by_day = hours.groupby(day[is_known])
        means = by_day.mean()[by_day.size() >= _NEARLY_ALL * by_day.size().median()]
        self.numbers = means.index.to_numpy()
        self._load, self._columns = means[0].to_numpy(), means.iloc[:, 2:].to_numpy()
        self.errors = self._load - fitted_by(self._columns, self._load)
        season = means[1].rolling(_LEAST_DAYS, 1, center=True).median()
        self.typical = np.maximum(season.to_numpy(), means[1].mean())

    def at_another_level(self) -> Period | None:
        """Return the days between two sudden steps, or before or after one.

        Seasons change gradually, and so make no step.
        """
        count = len(self.numbers)
        steps = self._steps(self.errors, _EDGE_DAYS)
        steps = steps[steps == steps.rolling(3, 1, center=True).max()].nlargest(_MOST_STEPS)
        edges = [0, *sorted(steps.index[steps > _STEP / 2]), count]
        stretches = [(first, end) for first, end in combinations(edges, 2) if end - first < count]
        stretches.sort(key=lambda ends: self._with_level(*ends)[1].var())
        clear = (ends for ends in stretches[:_LIKELIEST] if self._stands_apart(*ends))
        if not (found := next(clear, None)):
            return None
        first, end = found
        if first > 0 and end < count:
            return self._period("switched", first, end)
        # The feeder of today is the later one, if there is enough of it.
        split = first or end
        is_enough = count - split >= min(_LEAST_DAYS, split)
        return self._period("change", *((0, split) if is_enough else (split, count)))

    def odd(self) -> Period | None:
        """Return a single day that stands far apart from those around it."""
        around = pd.Series(self.errors).rolling(2 * _EDGE_DAYS + 1, 1, center=True).median()
        apart = np.abs(self.errors - around.to_numpy()) / self.typical
        worst = int(apart.argmax())
        is_odd = apart[worst] > max(_ODD, _ODD_MEDIANS * np.median(apart))
        return self._period("switched", worst, worst + 1) if is_odd else None

    def of_another_year(self) -> Period | None:
        """Return all before the last year, if a season then had another load in like weather."""
        errors = pd.Series(self.errors / self.typical, self.numbers)
        rises = (errors - errors.set_axis(self.numbers + _YEAR_DAYS)).dropna()
        if rises.rolling(2 * _LEAST_DAYS).median().abs().max() > _OVER_A_SEASON:
            return "change", 0, int(self.numbers[-1]) + 1 - _YEAR_DAYS
        return None

    def _stands_apart(self, first: int, end: int) -> bool:
        change, errors = self._with_level(first, end)
        size = np.sqrt(np.mean(change[first:end] ** 2))
        # The mean of a few days strays further by chance.
        chance = (
            _DEVIATIONS
            * errors.std()
            * (1 + 1 / np.sqrt(min(end - first, len(errors) - end + first)))
        )
        is_large = size > max(_STEP * self.typical[first:end].mean(), chance)
        edges = {first, end} - {0, len(errors)}
        has_room = all(_EDGE_DAYS <= edge <= len(errors) - _EDGE_DAYS for edge in edges)
        lasting, overnight = (self._steps(errors + change, days) for days in (_EDGE_DAYS, 2))
        is_sudden = all(lasting[at] > _STEP and overnight[at] > _OVERNIGHT for at in edges)
        return bool(is_large) and has_room and is_sudden

    def _steps(self, errors: Floats, days: int) -> pd.Series:
        """Return by what share of the load the errors step on each day, between so many days."""
        before = pd.Series(errors).rolling(days, 2).mean().shift()
        after = pd.Series(errors[::-1]).rolling(days, 2).mean().to_numpy()[::-1]
        return (after - before).abs() / self.typical

    def _with_level(self, first: int, end: int) -> tuple[Floats, Floats]:
        """Return what some days' own level and scale add to them, and the errors that are left."""
        level_and_scale = np.zeros((len(self._load), 2))
        level_and_scale[first:end, 0] = 1.0
        if end - first > _LEAST_DAYS:
            level_and_scale[first:end, 1] = (self._load - self.errors)[first:end]
        columns = np.column_stack([level_and_scale, self._columns])
        sizes = np.linalg.lstsq(columns, self._load, 1e-9)[0]
        return level_and_scale @ sizes[:2], self._load - columns @ sizes

    def _period(self, cause: Cause, first: int, end: int) -> Period:
        return cause, int(self.numbers[first]), int(self.numbers[end - 1]) + 1
