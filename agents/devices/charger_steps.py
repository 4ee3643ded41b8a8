"""The arithmetic of `chargers.py` that is done car by car."""

import numpy as np

from feederlab.core.arrays import Floats, Ints, at_least
from feederlab.core.blocks import blockwise
from feederlab.core.compiled import compiled

# Less than this at departure is rounding, not undelivered energy.
_ROUNDING_KWH = 1e-9


@blockwise
def step_rates(
    arrival: Floats,
    departure: Floats,
    charger_kw: Floats | float,
    start: Floats | float,
    minutes: float,
) -> tuple[Floats, Floats]:
    """Return `Chargers._rates_of` for the step that lasts some `minutes` from `start`."""
    since = np.maximum(arrival, start)
    left = departure - since
    present = at_least(np.minimum(left, start + minutes - since), 0.0)
    present *= 1 / minutes
    per_hour = 60 * present
    per_hour /= at_least(left, 1e-9)
    present *= charger_kw
    return present, per_hour


@blockwise
@compiled
def range_in_stay(
    owed_kwh: Floats,
    hours: float,
    arrival: Floats,
    departure: Floats,
    charger_kw: Floats,
    start: float,
    minutes: float,
) -> tuple[Floats, Floats]:
    """Return the least and most power in a step, by the rates that `step_rates` gives."""
    least_kw = np.empty(len(owed_kwh))
    most_kw = np.empty(len(owed_kwh))
    for car in range(len(owed_kwh)):
        since = max(arrival[car], start)
        left = departure[car] - since
        present = max(min(left, start + minutes - since), 0.0) * (1 / minutes)
        per_hour = 60 * present / max(left, 1e-9)
        most_kw[car] = min(present * charger_kw[car], owed_kwh[car] * (1 / hours))
        least_kw[car] = min(owed_kwh[car] * per_hour, most_kw[car])
    return least_kw, most_kw


@blockwise
def up_to(kw: Floats, most_kw: Floats) -> Floats:
    return np.minimum(at_least(kw, 0.0), most_kw)


@blockwise
@compiled
def still_owed(owed_kwh: Floats, kw: Floats, hours: float) -> Floats:
    left_kwh = np.empty(len(owed_kwh))
    for car in range(len(owed_kwh)):
        left_kwh[car] = max(owed_kwh[car] - kw[car] * hours, 0.0)
    return left_kwh


@compiled
def take_in(
    stays: tuple[Floats, Floats, Floats],
    present: tuple[Floats, Floats, Floats],
    session: Ints,
    next_arrival: Floats,
    end: float,
) -> Ints:
    """Move the cars that come before the minute `end` on to their next stay, and return them.

    `stays` has the arrival, departure and kWh of all sessions, and `present` of each car's own.
    """
    arrivals, departures, requests_kwh = stays
    arrival, leaves, owed_kwh = present
    came = np.empty(len(session), np.intp)
    count = 0
    for car in range(len(session)):
        if next_arrival[car] < end:
            session[car] = number = session[car] + 1
            arrival[car] = next_arrival[car]
            leaves[car] = departures[number, car]
            owed_kwh[car] = requests_kwh[number, car]
            has_more = number + 1 < len(arrivals)
            next_arrival[car] = arrivals[number + 1, car] if has_more else np.inf
            came[count] = car
            count += 1
    return came[:count]


@compiled
def send_off(
    owed_kwh: Floats,
    leaves: Floats,
    session: Ints,
    end: float,
    by_session_kwh: Floats,
    by_car_kwh: Floats,
) -> float:
    """Write off what is owed to the cars that leave by the minute `end`, and return its sum."""
    unserved_kwh = 0.0
    for car in range(len(owed_kwh)):
        if leaves[car] <= end and owed_kwh[car] > 0:
            short_kwh = owed_kwh[car] if owed_kwh[car] >= _ROUNDING_KWH else 0.0
            by_session_kwh[session[car], car] = short_kwh
            by_car_kwh[car] += short_kwh
            unserved_kwh += short_kwh
            owed_kwh[car] = 0.0
    return unserved_kwh
