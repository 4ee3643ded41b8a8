"""When the day-ahead prices become known, and what is expected of them until then."""

import numpy as np

from feederlab.core.arrays import Ints
from feederlab.core.clock import Clock


class Publication:
    """Each day's prices are published at a clock `hour` of the day before."""

    def __init__(self, clock: Clock, hour: int) -> None:
        self._clock = clock
        minutes = np.array([clock.minutes_at(day, hour) for day in range(clock.days)])
        # The first day's prices are known from the start.
        self._steps = np.append(0, minutes // clock.step_minutes).astype(np.intp)

    def last(self, step: int) -> int:
        """Return the step in which prices were last published."""
        return int(self._steps[self._steps.searchsorted(step, side="right") - 1])

    def known_until(self, now: int) -> int:
        """Return the first step whose price is not yet known, or the run's end."""
        days = min(int(self._steps.searchsorted(now, side="right")), self._clock.days)
        return int(self._clock.day_starts[days])


def put_back(clock: Clock, steps: Ints, end: int) -> Ints:
    """Return steps, with those from `end` on put back by whole days, so the last day repeats."""
    day = 24 * 60 // clock.step_minutes
    beyond = np.maximum(steps - end + day, 0) // day
    return np.asarray(np.maximum(steps - beyond * day, 0))
