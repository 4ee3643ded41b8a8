"""The chargers of electric cars at homes, workplaces and the kerb."""

from typing import Self

import numpy as np
import pandas as pd

from feederlab.agents.devices.base import DeviceSettings
from feederlab.agents.devices.chargers import Chargers, V2g
from feederlab.agents.devices.chargers import spare_kw as spare_kw
from feederlab.agents.world.departures import with_early_departures
from feederlab.agents.world.ev_sessions import Sessions
from feederlab.agents.world.outcomes import World
from feederlab.agents.world.population import Population
from feederlab.core.arrays import Floats, at_least
from feederlab.core.devices import EvSpec


def v2g_depth_kwh(people: Population, spec: EvSpec) -> Floats:
    """Return what each car is owed at its reserve; 0 if it may not discharge."""
    if not (has_v2g := people.marked("v2g", "ev")).any():
        return np.zeros(len(has_v2g))
    return np.asarray((1 - spec.v2g_reserve) * _empty_kwh(people, spec) * has_v2g)


def _empty_kwh(people: Population, spec: EvSpec) -> Floats | float:
    return people.size("car_kwh", spec.battery_kwh) / spec.efficiency


class Evs(Chargers):
    """The cars of `households.ev`, each with a battery of known size."""

    name = "ev"
    word = "car"

    def __init__(self, world: World, spec: EvSpec, sessions: Sessions, wear: float = 0.0) -> None:
        people = world.population
        charger_kw = people.size("charger_kw", spec.charger_kw)
        has_v2g = people.marked("v2g", "ev")
        round_trip = spec.efficiency**2 if has_v2g.any() else 1.0
        v2g = V2g(has_v2g, v2g_depth_kwh(people, spec), round_trip, wear)
        opts_out = people.marked("opt_out", "ev")
        sessions, deadlines = with_early_departures(sessions, spec, world, charger_kw)
        owner = people.ev_owner
        super().__init__(world.clock, owner, sessions, charger_kw, v2g, opts_out, deadlines)
        self.spec = spec
        self._people = people

    @classmethod
    def build(cls, world: World, settings: DeviceSettings) -> Self:
        spec = settings.households.ev
        sessions = world.sessions or world.draw_sessions(spec, world.seed)
        has_v2g = world.population.marked("v2g", "ev").any()
        return cls(world, spec, sessions, settings.prices.v2g_wear if has_v2g else 0.0)

    def state_of_charge(self) -> Floats:
        """Return that of each car in its present or last stay, from 0 to 1."""
        at = self._session, np.arange(len(self.owner))
        clipped_kwh = self.sessions.wanted_kwh[at] - self.sessions.requested_kwh[at]
        missing_kwh = (self.state + clipped_kwh + self._undelivered_kwh[at]) * (self._session >= 0)
        return at_least(1 - missing_kwh / _empty_kwh(self._people, self.spec), 0.0)

    def session_table(self, steps: int) -> pd.DataFrame:
        """Return the sessions that began in the first `steps` steps, which have been run."""
        sessions = self.sessions
        clock = self._clock
        owed_kwh = np.zeros(sessions.arrival.shape)
        owed_kwh[self._session, np.arange(len(self.owner))] = self.state
        real = (sessions.wanted_kwh > 0) & (sessions.arrival < steps * clock.step_minutes)
        requested_kwh, unserved_kwh = sessions.requested_kwh[real], self._undelivered_kwh[real]
        table = pd.DataFrame(
            {
                "consumer": np.broadcast_to(self.owner, real.shape)[real],
                "arrival": clock.after_minutes(sessions.arrival[real]),
                "departure": clock.after_minutes(sessions.departure[real]),
                "clipped_kwh": sessions.wanted_kwh[real] - requested_kwh,
                "requested_kwh": requested_kwh,
                "delivered_kwh": requested_kwh - unserved_kwh - owed_kwh[real],
                "unserved_kwh": unserved_kwh,
                "owed_at_end_kwh": owed_kwh[real],
            },
            copy=False,
        )
        if self.any_v2g or self.spec.km_per_year:
            charge = 1 - (sessions.wanted_kwh / _empty_kwh(self._people, self.spec))[real]
            table["arrival_state_of_charge"] = at_least(charge, 0.0)
        if self.any_v2g:
            table["discharged_kwh"] = self._discharged_kwh[real]
        return table
