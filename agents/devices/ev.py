"""EV chargers, some of which can also discharge their car (vehicle-to-grid, V2G)."""

from typing import Any

import numpy as np
import pandas as pd

from feederlab.agents.devices.base import Devices, Envelope, Shifting
from feederlab.agents.world.ev_sessions import Sessions
from feederlab.agents.world.outcomes import World
from feederlab.agents.world.population import Population
from feederlab.core.arrays import Bools, Floats, Ints, at_least, clip, size_of
from feederlab.core.blocks import blockwise, is_long, total
from feederlab.core.devices import EvSpec

# Less than this at departure is rounding, not undelivered energy.
_ROUNDING_KWH = 1e-9
# A car discharges only while this share of its charger, until it leaves, still fills it.
V2G_CAUTION = 0.7


class CarEnvelope(Envelope):
    """An envelope with what V2G adds below it, as power of zero or less.

    Attributes:
        spare_kw: The deepest discharge that leaves time to fill the car again.
        lowest_kw: The deepest that the charger and the driver's reserve allow.
    """

    spare_kw: Floats
    lowest_kw: Floats


def spare_kw(envelope: Envelope) -> Floats:
    """Return the cars' deepest discharge that costs no driver anything; zero without V2G."""
    return envelope.spare_kw if isinstance(envelope, CarEnvelope) else 0 * envelope.most_kw


def v2g_depth_kwh(people: Population, spec: EvSpec) -> Floats:
    """Return what each car is owed at its reserve; 0 if it may not discharge."""
    empty_kwh = people.size("car_kwh", spec.battery_kwh) / spec.efficiency
    return np.asarray((1 - spec.v2g_reserve) * empty_kwh * people.marked("v2g", "ev"))


class Evs(Devices):
    """The state is the energy still owed to the car that is plugged in, in kWh.

    A driver states the departure on arrival; later arrivals are unknown to every plan. A car that
    comes or goes within a step charges for its part of the step. It is full when nothing is owed.

    Attributes:
        has_v2g: Marks the cars that may discharge, and `opts_out` those that nobody may steer.
        depth_kwh: What each is owed when its state of charge is at the reserve.
        may_discharge: Marks the V2G cars that came to their present stay above the reserve.
        unserved_kwh: What each has left without so far.
        round_trip: The share of a kWh that comes out again.
        wear: The cost of discharging, in EUR/kWh.
    """

    name = "ev"
    shifting = Shifting(directions=(1,), coefficient=1.0, window_hours=16.0)

    def __init__(self, world: World, spec: EvSpec, sessions: Sessions, wear: float = 0.0) -> None:
        self.spec, self.wear, people = spec, wear, world.population
        self.charger_kw = people.size("charger_kw", spec.charger_kw)
        self.has_v2g, self.opts_out = (people.marked(own, "ev") for own in ("v2g", "opt_out"))
        self.any_v2g, self.any_opts_out = bool(self.has_v2g.any()), bool(self.opts_out.any())
        self._empty_kwh = people.size("car_kwh", spec.battery_kwh) / spec.efficiency
        self.depth_kwh = v2g_depth_kwh(people, spec)
        self.round_trip, self.may_discharge = spec.efficiency**2, self.has_v2g & False
        self._discharged_kwh = np.zeros(sessions.arrival.shape if self.any_v2g else 0)
        self._clock = world.clock
        self.sessions = sessions
        self._undelivered_kwh = np.zeros(sessions.arrival.shape)
        self.owner = world.population.ev_owner
        self.state = np.zeros(len(self.owner))
        self.unserved_kwh = np.zeros(len(self.owner))
        self.arrival = np.zeros(len(self.owner))
        self.departure = np.zeros(len(self.owner))
        self._session = np.full(len(self.owner), -1)
        self._next_arrival = sessions.arrival[:1].min(axis=0, initial=np.inf)
        self._rates: dict[int, tuple[Floats, Floats]] = {}

    def begin(self, step: int) -> None:
        sessions = self.sessions
        came = (self._next_arrival < (step + 1) * self._clock.step_minutes).nonzero()[0]
        if len(came):
            self._session[came] = number = self._session[came] + 1
            self.arrival[came] = self._next_arrival[came]
            self.departure[came] = sessions.departure[number, came]
            self.state[came] = sessions.requested_kwh[number, came]
            if self.any_v2g:
                wanted_kwh = sessions.wanted_kwh[number, came]
                self.may_discharge[came] = (wanted_kwh > 0) & (wanted_kwh < self.depth_kwh[came])
            following = sessions.arrival[np.minimum(number + 1, len(sessions.arrival) - 1), came]
            self._next_arrival[came] = np.where(
                number + 1 < len(sessions.arrival), following, np.inf
            )
        self._rates.clear()

    def envelope(self, step: int, state: Floats, forecast: bool) -> Envelope:
        """The least power spreads what is owed evenly over the rest of the stay."""
        hours = self._clock.step_hours
        if forecast or not is_long(state):
            least_kw, most_kw = _range_at(state, hours, *self._rates_of(step))
        else:
            least_kw, most_kw = _range_in_stay(state, hours, *self._stays(step))
        if self.any_opts_out:
            least_kw = np.where(self.opts_out, most_kw, least_kw)
        if not self.any_v2g:
            return Envelope(least_kw, most_kw, most_kw)
        envelope, own = CarEnvelope(least_kw, most_kw, most_kw), self.may_discharge.nonzero()[0]
        envelope.spare_kw, envelope.lowest_kw = np.zeros((2, len(state)))
        charger_kw = self._rates_of(step)[0]
        later_kwh = V2G_CAUTION * size_of(self.charger_kw, own) * self._later_hours(step, own)
        for kw, owed_kwh in (
            (envelope.lowest_kw, self.depth_kwh[own]),
            (envelope.spare_kw, np.minimum(self.depth_kwh[own], later_kwh)),
        ):
            room_kw = (owed_kwh - state[own]) * (self.round_trip / self._clock.step_hours)
            kw[own] = 0.0 - clip(room_kw, 0.0, charger_kw[own])
        return envelope

    def stays_ahead(self, steps: range, own: Ints) -> tuple[Floats, Floats, Floats]:
        """Return what decides some cars' envelopes in the coming steps, apart from V2G.

        Returns:
            What each is owed, as the power that would deliver it in one step. Then, (steps, cars),
            its charger's mean power, and the share of what is owed by then that it takes at least.
        """
        minutes, hours = float(self._clock.step_minutes), self._clock.step_hours
        starts = minutes * np.arange(steps.start, steps.stop, dtype=float)[:, None]
        charger_kw, per_hour = _rates(
            self.arrival[own], self.departure[own], size_of(self.charger_kw, own), starts, minutes
        )
        even_share = per_hour * hours
        if self.any_opts_out:
            even_share[:, self.opts_out[own]] = 1.0
        return self.state[own] * (1 / hours), charger_kw, even_share

    def after(self, step: int, state: Floats, kw: Floats) -> Floats:
        if self.any_v2g:
            kw = np.minimum(kw, kw / self.round_trip)
        return _still_owed(state, kw, self._clock.step_hours)

    def feasible(self, envelope: Envelope, kw: Floats) -> Floats:
        if isinstance(envelope, CarEnvelope):
            return clip(kw, envelope.lowest_kw, envelope.most_kw)
        return _up_to(kw, envelope.most_kw)

    def selling_price(self, buying_price: Floats | float) -> Floats:
        """Return the price above which discharging pays, given that of charging again."""
        return np.asarray(np.maximum(buying_price, buying_price / self.round_trip) + self.wear)

    def state_of_charge(self) -> Floats:
        """Return that of each car in its present or last stay, from 0 to 1."""
        at = self._session, np.arange(len(self.owner))
        clipped_kwh = self.sessions.wanted_kwh[at] - self.sessions.requested_kwh[at]
        missing_kwh = (self.state + clipped_kwh + self._undelivered_kwh[at]) * (self._session >= 0)
        return at_least(1 - missing_kwh / self._empty_kwh, 0.0)

    def rated_kw(self) -> Floats:
        return np.full(len(self.owner), self.charger_kw)

    def reach(self, step: int, envelope: Envelope) -> tuple[Floats, Floats]:
        floor_kw, ceiling_kw = spare_kw(envelope), self._rates_of(step)[0]
        if self.any_opts_out:
            floor_kw, ceiling_kw = np.where(self.opts_out, envelope.most_kw, [floor_kw, ceiling_kw])
        return floor_kw, ceiling_kw

    def spare_kwh(self, states: Floats, direction: int) -> Floats:
        """What a V2G car would have charged can wait, and beyond that it has its battery."""
        stored_kwh = self.round_trip * (self.depth_kwh - states.max(axis=0))
        return np.where(self.may_discharge, np.ptp(states, axis=0) + stored_kwh, np.inf)

    def run(self, step: int, envelope: Envelope, kw: Floats) -> dict[str, float]:
        super().run(step, envelope, kw)
        end = (step + 1) * self._clock.step_minutes
        left = _leaves_short(self.state, self.departure, end).nonzero()[0]
        owed_kwh = self.state[left]
        owed_kwh[owed_kwh < _ROUNDING_KWH] = 0.0
        self._undelivered_kwh[self._session[left], left] = owed_kwh
        self.unserved_kwh[left] += owed_kwh
        self.state[left] = 0.0
        readings = {"ev_unserved_kwh": float(owed_kwh.sum())}
        if self.any_v2g:
            own = (kw < 0).nonzero()[0]
            self._discharged_kwh[self._session[own], own] -= kw[own] * self._clock.step_hours
            readings["ev_discharge_kw"] = 0.0 - float(kw[own].sum())
            self.may_discharge &= self.departure > end
        return readings

    def last_chance_kw(self, step: int, state: Floats) -> Floats:
        """Return the least power after which full power until departure still delivers all.

        A driver who has opted out takes full power now.
        """
        later_kwh = self.charger_kw * self._later_hours(step)
        kw = at_least(state - later_kwh, 0.0) / self._clock.step_hours
        if self.any_opts_out:
            full_kw = np.minimum(self._rates_of(step)[0], state / self._clock.step_hours)
            return np.where(self.opts_out, full_kw, kw)
        return kw

    def in_time_kw(self, step: int, state: Floats, kw: Floats) -> Floats:
        """Return `kw`, raised to the last chance of the cars for which that has come."""
        due_kw = self.last_chance_kw(step, state)
        return np.where(due_kw > 0, np.maximum(kw, due_kw), kw)

    def stored_kwh(self) -> float:
        return -total(self.state)

    def stored_by_device(self) -> Floats:
        return -self.state

    def beyond_reach_kwh(self, step: int) -> float:
        """Return the energy still owed that even full power until departure cannot deliver."""
        short_kwh = self.short_kwh(step)
        return float(short_kwh[short_kwh > 0].sum())

    def short_kwh(self, step: int) -> Floats:
        """Return the same for each car."""
        hours = at_least(self.departure - step * self._clock.step_minutes, 0.0) / 60
        short_kwh = self.state - self.charger_kw * hours
        return np.where(short_kwh > 1e-6, short_kwh, 0.0)

    def session_table(self, steps: int) -> pd.DataFrame:
        """Return the sessions that began in the first `steps` steps, which have been run."""
        sessions, clock = self.sessions, self._clock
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
            charge = 1 - (sessions.wanted_kwh / self._empty_kwh)[real]
            table["arrival_state_of_charge"] = at_least(charge, 0.0)
        if self.any_v2g:
            table["discharged_kwh"] = self._discharged_kwh[real]
        return table

    def _later_hours(self, step: int, own: Ints | slice = slice(None)) -> Floats:
        """Return for how long some cars stay after a step."""
        return at_least(self.departure[own] - (step + 1) * self._clock.step_minutes, 0.0) / 60

    def _rates_of(self, step: int) -> tuple[Floats, Floats]:
        """Return the charger's mean power over a step, and the even rate for each kWh owed."""
        if step not in self._rates:
            self._rates[step] = _rates(*self._stays(step))
        return self._rates[step]

    def _stays(self, step: int) -> tuple[Floats, Floats, Floats | float, float, float]:
        """Return the arguments of `_rates` for a step."""
        minutes = float(self._clock.step_minutes)
        return self.arrival, self.departure, self.charger_kw, step * minutes, minutes


@blockwise
def _rates(
    arrival: Floats,
    departure: Floats,
    charger_kw: Floats | float,
    start: Floats | float,
    minutes: float,
) -> tuple[Floats, Floats]:
    """Return `Evs._rates_of` for the step that lasts some `minutes` from the minute `start`."""
    since = np.maximum(arrival, start)
    left = departure - since
    present = at_least(np.minimum(left, start + minutes - since), 0.0)
    present *= 1 / minutes
    per_hour = 60 * present
    per_hour /= at_least(left, 1e-9)
    present *= charger_kw
    return present, per_hour


@blockwise
def _range_at(
    owed_kwh: Floats, hours: float, charger_kw: Floats, per_hour: Floats
) -> tuple[Floats, Floats]:
    """Return the least and most power in a step, given its rates."""
    most_kw = np.minimum(charger_kw, owed_kwh * (1 / hours))
    return np.minimum(owed_kwh * per_hour, most_kw), most_kw


@blockwise
def _range_in_stay(owed_kwh: Floats, hours: float, *stays: Any) -> tuple[Floats, Floats]:
    """Return the same for many cars, whose rates would take longer to keep than to work out."""
    return _range_at(owed_kwh, hours, *_rates(*stays))


@blockwise
def _up_to(kw: Floats, most_kw: Floats) -> Floats:
    return np.minimum(at_least(kw, 0.0), most_kw)


@blockwise
def _still_owed(owed_kwh: Floats, kw: Floats, hours: float) -> Floats:
    left_kwh = kw * -hours
    left_kwh += owed_kwh
    return at_least(left_kwh, 0.0)


@blockwise
def _leaves_short(owed_kwh: Floats, departure: Floats, end: float) -> Bools:
    return (departure <= end) & (owed_kwh > 0)
