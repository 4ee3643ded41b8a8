"""EV chargers."""

import numpy as np
import pandas as pd

from feederlab.agents.devices.base import Devices, Envelope, Shifting
from feederlab.agents.world.ev_sessions import Sessions
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats, at_least, clip
from feederlab.core.devices import EvSpec

# Less than this at departure is rounding, not undelivered energy.
_ROUNDING_KWH = 1e-9


class Evs(Devices):
    """The state is the energy still owed to the car that is plugged in, in kWh.

    A driver states the departure on arrival; later arrivals are unknown to every plan. A car that
    comes or goes within a step charges for its part of the step.
    """

    name = "ev"
    shifting = Shifting(directions=(1,), coefficient=1.0, window_hours=16.0)

    def __init__(self, world: World, spec: EvSpec, sessions: Sessions) -> None:
        self.spec = spec
        self.charger_kw = world.population.size("charger_kw", spec.charger_kw)
        self._clock = world.clock
        self.sessions = sessions
        self._undelivered_kwh = np.zeros(sessions.arrival.shape)
        self.owner = world.population.ev_owner
        self.state = np.zeros(len(self.owner))
        self.arrival = np.zeros(len(self.owner))
        self.departure = np.zeros(len(self.owner))
        self._session = np.full(len(self.owner), -1)
        self._next_arrival = sessions.arrival[:1].min(axis=0, initial=np.inf)
        self._came = np.zeros(0, dtype=np.intp)
        self._rates: dict[int, tuple[Floats, Floats]] = {}

    def begin(self, step: int) -> None:
        sessions = self.sessions
        self._came = came = (self._next_arrival < (step + 1) * self._clock.step_minutes).nonzero()[
            0
        ]
        if len(came):
            self._session[came] = number = self._session[came] + 1
            self.arrival[came] = self._next_arrival[came]
            self.departure[came] = sessions.departure[number, came]
            self.state[came] = sessions.requested_kwh[number, came]
            following = sessions.arrival[np.minimum(number + 1, len(sessions.arrival) - 1), came]
            self._next_arrival[came] = np.where(
                number + 1 < len(sessions.arrival), following, np.inf
            )
        self._rates.clear()

    def envelope(self, step: int, state: Floats, forecast: bool) -> Envelope:
        """The least power spreads what is owed evenly over the rest of the stay."""
        charger_kw, per_hour = self._rates_of(step)
        most_kw = np.minimum(charger_kw, state * (1 / self._clock.step_hours))
        return Envelope(np.minimum(state * per_hour, most_kw), most_kw, most_kw)

    def after(self, step: int, state: Floats, kw: Floats) -> Floats:
        return at_least(state - kw * self._clock.step_hours, 0.0)

    def feasible(self, envelope: Envelope, kw: Floats) -> Floats:
        return np.minimum(at_least(kw, 0.0), envelope.most_kw)

    def rated_kw(self) -> Floats:
        return np.full(len(self.owner), self.charger_kw)

    def reach(self, step: int, envelope: Envelope) -> tuple[Floats, Floats]:
        return np.zeros(len(self.owner)), self._rates_of(step)[0]

    def run(self, step: int, envelope: Envelope, kw: Floats) -> dict[str, float]:
        super().run(step, envelope, kw)
        end = (step + 1) * self._clock.step_minutes
        left = ((self.departure <= end) & (self.state > 0)).nonzero()[0]
        owed_kwh = self.state[left]
        owed_kwh[owed_kwh < _ROUNDING_KWH] = 0.0
        self._undelivered_kwh[self._session[left], left] = owed_kwh
        self.state[left] = 0.0
        return {"ev_unserved_kwh": float(owed_kwh.sum())}

    def last_chance_kw(self, step: int, state: Floats) -> Floats:
        """Return the least power after which full power until departure still delivers all."""
        later_hours = at_least(self.departure - (step + 1) * self._clock.step_minutes, 0.0) / 60
        return at_least(state - self.charger_kw * later_hours, 0.0) / self._clock.step_hours

    def stored_kwh(self) -> float:
        return -float(self.state.sum())

    def stored_by_device(self) -> Floats:
        return -self.state

    def beyond_reach_kwh(self, step: int) -> float:
        """Return the energy still owed that even full power until departure cannot deliver."""
        hours = at_least(self.departure - step * self._clock.step_minutes, 0.0) / 60
        short_kwh = self.state - self.charger_kw * hours
        return float(short_kwh[short_kwh > 1e-6].sum())

    def session_table(self, steps: int) -> pd.DataFrame:
        """Return the sessions that began in the first `steps` steps, which have been run."""
        sessions, clock = self.sessions, self._clock
        owed_kwh = np.zeros(sessions.arrival.shape)
        owed_kwh[self._session, np.arange(len(self.owner))] = self.state
        real = (sessions.wanted_kwh > 0) & (sessions.arrival < steps * clock.step_minutes)
        requested_kwh, unserved_kwh = sessions.requested_kwh[real], self._undelivered_kwh[real]
        return pd.DataFrame(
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

    def _rates_of(self, step: int) -> tuple[Floats, Floats]:
        """Return the charger's mean power over a step, and the even rate for each kWh owed."""
        if step in self._rates:
            return self._rates[step]
        minutes, came = float(self._clock.step_minutes), self._came
        left = self.departure - step * minutes
        present = clip(left, 0.0, minutes)
        # Only the latest arrivals can have missed the step's beginning.
        missed = np.maximum(self.arrival[came] - step * minutes, 0.0)
        left[came] -= missed
        present[came] = np.maximum(present[came] - missed, 0.0)
        present *= 1 / minutes
        self._rates[step] = self.charger_kw * present, 60 * present / at_least(left, 1e-9)
        return self._rates[step]
