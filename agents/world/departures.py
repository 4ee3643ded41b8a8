"""Drivers who leave earlier than they said, and the margin that planners keep for that."""

from dataclasses import replace

import numpy as np

from feederlab.agents.world.ev_sessions import Sessions
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats
from feederlab.core.devices import EvSpec
from feederlab.core.reads import Occasion, in_case_of
from feederlab.core.streams import stream


def with_early_departures(
    sessions: Sessions, spec: EvSpec, world: World, charger_kw: Floats | float
) -> tuple[Sessions, Floats | None]:
    """Return the sessions as they really end, and the minute by which planners fill each car.

    That deadline is None if every car is planned for its real departure. No driver leaves, and no
    deadline falls, before charging on arrival would have filled the car.
    """
    usual_hours = spec.early_hours if spec.early_share else 0.0
    with in_case_of(Occasion.PLAN):
        margin_hours = usual_hours if spec.ready_hours is None else spec.ready_hours
    if not (spec.early_share or margin_hours):
        return sessions, None
    stated = sessions.departure
    full_at = np.minimum(sessions.arrival + 60 * sessions.requested_kwh / charger_kw, stated)
    people = world.population
    draws = np.empty(stated.shape)
    for number in range(len(draws)):
        draws[number] = stream(world.seed, "early departures", number).random(len(people))[
            people.ev_owner
        ]
    early = np.maximum(stated - 60 * spec.early_hours, full_at)
    leaves = np.where(draws < spec.early_share, early, stated)
    # Deadlines lie between steps, so that a car can still use all of the step that holds one.
    minutes = world.clock.step_minutes
    wanted_step = np.floor((stated - 60 * margin_hours) / minutes)
    deadline = minutes * np.maximum(wanted_step, np.ceil(full_at / minutes))
    return replace(sessions, departure=leaves), np.minimum(
        deadline, stated
    ) if margin_hours else stated
