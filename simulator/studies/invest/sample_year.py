"""Chooses the weeks that stand for a year: the extreme ones, and typical ones for the rest."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats, Ints
from feederlab.core.errors import InputError
from feederlab.core.notes import Note
from feederlab.core.words import counted, listed
from feederlab.report.invest_page import ONE_SEASON
from feederlab.results.summary import Overrides
from feederlab.scenarios.build import build_world
from feederlab.scenarios.loading import load_scenario
from feederlab.scenarios.schema.scenario import Scenario

_WEEKS = 52
_YEAR_DAYS = 365.0
# The scenario's own days are checked too, unless they are as good as a year themselves.
_LONGEST_CHECKED_DAYS = 31
_ALL_DAYS_SCORED: Overrides = {"warm_up_days": 0, "cool_down_days": 0, "record.trace": []}


class Period(NamedTuple):
    """Some days to simulate.

    Attributes:
        fields: The overrides that select them.
        weight: How often they count in a year's cost.
        is_extreme: Whether the grid is most likely to fail in them.
    """

    fields: Overrides
    weight: float
    is_extreme: bool


def sample_year(base: Scenario) -> tuple[list[Period], Note]:
    """Return the periods for the 52 weeks from a scenario's start, and a note on them."""
    if not base.invest.weeks:
        return _scaled_up(base, "invest.weeks is 0")
    if base.data.sessions:
        return _scaled_up(base, "each week of data.sessions would have other cars")
    year = {"days": 7 * _WEEKS, "record.consumers": False, "record.devices": False}
    try:
        world = build_world(load_scenario(base, _ALL_DAYS_SCORED | year))
    except InputError as error:
        return _scaled_up(base, str(error))
    extreme, typical = _chosen_weeks(world, base.invest.weeks)
    periods = [
        Period(
            _ALL_DAYS_SCORED | {"start": str(base.start + dt.timedelta(weeks=week)), "days": 7},
            count * _YEAR_DAYS / (7 * _WEEKS),
            week in extreme,
        )
        for week, count in (extreme | typical).items()
    ]
    starts = listed(sorted(period.fields["start"] for period in periods))
    if base.days <= _LONGEST_CHECKED_DAYS:
        periods.append(Period({}, 0.0, True))
    return periods, Note.assumed(
        "year-sampled",
        "The year is sampled by the weeks with the coldest day, the sunniest day and the highest "
        f"base load, and by typical ones, from {starts}. A limit may still be reached in another "
        "week; invest.weeks: 52 runs them all.",
    )


def _scaled_up(base: Scenario, reason: str) -> tuple[list[Period], Note]:
    """Let the scenario's days stand for the year."""
    scored = base.days - base.warm_up_days - base.cool_down_days
    periods = [Period({}, _YEAR_DAYS / scored, True)]
    text = f"The year is the scenario's own {counted(scored, 'day')}, scaled up ({reason})."
    if scored >= 7 * _WEEKS:
        return periods, Note.info("year-scaled-up", text)
    caution = "Other seasons are not checked, and may cost and need something else entirely."
    return periods, Note.decisive(ONE_SEASON, f"{text} {caution}")


def _chosen_weeks(world: World, typical: int) -> tuple[dict[int, int], dict[int, int]]:
    """Return the extreme weeks and so many typical ones, each with the weeks that it stands for."""
    series, day_starts = world.series, world.clock.day_starts
    load_kw = world.profile_kw()
    by_step = np.array([series.outside_c, series.pv.mean(axis=1), series.wholesale, load_kw])
    daily = np.add.reduceat(by_step, day_starts[:-1], axis=1) / np.diff(day_starts)
    coldest_day = int(daily[0].argmin())
    sunniest_day = int(daily[1].argmax())
    peak_day = int(np.maximum.reduceat(load_kw, day_starts[:-1]).argmax())
    extreme = {day // 7: 1 for day in (coldest_day, sunniest_day, peak_day)}
    weekly = daily.reshape(len(by_step), _WEEKS, 7).mean(axis=2).T  # (weeks, features)
    rest = np.setdiff1d(np.arange(_WEEKS), list(extreme))
    chosen, counts = _typical(weekly[rest], typical)
    return extreme, dict(zip(rest[chosen].tolist(), counts.tolist(), strict=True))


def _typical(features: Floats, count: int) -> tuple[Ints, Ints]:
    """Return so many rows that lie nearest to all rows (medoids), and how many each stands for."""
    if count >= len(features):
        return np.arange(len(features)), np.ones(len(features), dtype=np.intp)
    scaled = features / np.maximum(features.std(axis=0), 1e-9)
    distances = ((scaled[:, None] - scaled) ** 2).sum(axis=2)
    chosen: list[int] = []
    # The first round picks them one by one, and the later ones swap each for a better one.
    for turn in range(4 * count):
        if turn >= count:
            del chosen[0]
        nearest = distances[chosen].min(axis=0, initial=np.inf)
        chosen.append(int(np.minimum(distances, nearest).sum(axis=1).argmin()))
    return np.unique(np.array(chosen)[distances[chosen].argmin(axis=0)], return_counts=True)
