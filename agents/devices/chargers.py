"""Chargers, which owe each vehicle energy by its departure, and may discharge it (V2G)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from feederlab.agents.devices.base import Envelope, Shifting, Stretch, UserCosts
from feederlab.agents.devices.charger_steps import (
    range_in_stay,
    send_off,
    step_rates,
    still_owed,
    take_in,
    up_to,
)
from feederlab.agents.devices.shiftable import Deferrable, Periods, PeriodStore, Store
from feederlab.agents.world.ev_sessions import Sessions
from feederlab.core.arrays import Bools, Floats, Ints, at_least, clip, on_vectors, size_of
from feederlab.core.blocks import total
from feederlab.core.clock import Clock

# A car discharges only while this share of its charger, until it leaves, still fills it.
V2G_CAUTION = 0.7
# A car that is behind waits no longer once it needs this share of its charger until it leaves.
_URGENT_SHARE = 0.5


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


def presence(steps: Ints, minutes: int, arrival: Floats, departure: Floats) -> Floats:
    """Return the share of each step for which cars are plugged in."""
    starts = steps.reshape(-1, *[1] * arrival.ndim)
    share = np.minimum(departure / minutes, starts + 1) - np.maximum(arrival / minutes, starts)
    return clip(share, 0.0, 1.0)


@dataclass(frozen=True)
class V2g:
    """The terms on which cars discharge; see `Chargers` for the fields."""

    has_v2g: Bools
    depth_kwh: Floats
    round_trip: float = 1.0
    wear: float = 0.0


class Chargers(Deferrable):
    """The state is the energy still owed to the car that is plugged in, in kWh.

    A driver states the departure on arrival; later arrivals are unknown to every plan. A car that
    comes or goes within a step charges for its part of the step. It is full when nothing is owed.

    Attributes:
        departure: The minute by which planners mean to fill each car. It really `leaves` then,
            unless drivers leave early or planners keep a margin.
        has_v2g: Marks the cars that may discharge, and `opts_out` those that nobody may steer.
        depth_kwh: What each is owed when its state of charge is at the reserve.
        may_discharge: Marks the V2G cars that came to their present stay above the reserve.
        unserved_kwh: What each has left without so far.
        round_trip: The share of a kWh that comes out again.
        wear: The cost of discharging, in EUR/kWh.
    """

    shifting = Shifting(directions=(1,), coefficient=1.0, window_hours=16.0)

    def __init__(
        self,
        clock: Clock,
        owner: Ints,
        sessions: Sessions,
        charger_kw: Floats | float,
        v2g: V2g | None = None,
        opts_out: Bools | None = None,
        deadlines: Floats | None = None,
    ) -> None:
        """By default no car discharges, and every driver lets it be steered.

        With `deadlines`, one for each session, planners take those for the departures.
        """
        nobody = np.zeros(len(owner), dtype=bool)
        v2g = v2g or V2g(nobody, np.zeros(len(owner)))
        self._clock = clock
        self.owner = owner
        self.sessions = sessions
        self.charger_kw = charger_kw
        self._each_charger_kw = np.full(len(owner), charger_kw, float)
        self.has_v2g = v2g.has_v2g
        self.depth_kwh = v2g.depth_kwh
        self.round_trip = v2g.round_trip
        self.wear = v2g.wear
        self.opts_out = nobody if opts_out is None else opts_out
        self.any_v2g = bool(self.has_v2g.any())
        self.any_opts_out = bool(self.opts_out.any())
        self.may_discharge = nobody.copy()
        self._discharged_kwh = np.zeros(sessions.arrival.shape if self.any_v2g else 0)
        self._undelivered_kwh = np.zeros(sessions.arrival.shape)
        self.state = np.zeros(len(self.owner))
        self.unserved_kwh = np.zeros(len(self.owner))
        self.arrival = np.zeros(len(self.owner))
        self.departure = self.leaves = np.zeros(len(self.owner))
        self._deadlines = deadlines
        self._session = np.full(len(self.owner), -1)
        self._next_arrival = sessions.arrival[:1].min(axis=0, initial=np.inf)
        self._rates: dict[int, tuple[Floats, Floats]] = {}

    def begin(self, step: int) -> None:
        sessions = self.sessions
        end = float((step + 1) * self._clock.step_minutes)
        stays = sessions.arrival, sessions.departure, sessions.requested_kwh
        present = self.arrival, self.leaves, self.state
        came = take_in(stays, present, self._session, self._next_arrival, end)
        if self.any_v2g:
            wanted_kwh = sessions.wanted_kwh[self._session[came], came]
            self.may_discharge[came] = (wanted_kwh > 0) & (wanted_kwh < self.depth_kwh[came])
        if self._deadlines is not None:
            # A car that is overdue is due within the step. That it leaves shows only in its last.
            deadline = self._deadlines[self._session, np.arange(len(self.owner))]
            self.departure = np.where(self.leaves <= end, self.leaves, np.maximum(deadline, end))
        self._rates.clear()

    def envelope(self, step: int, state: Floats, forecast: bool) -> Envelope:
        """The least power spreads what is owed evenly over the rest of the stay."""
        hours = self._clock.step_hours
        stays = self._stays(step)
        least_kw, most_kw = on_vectors(
            lambda owed_kwh: range_in_stay(owed_kwh, hours, *stays), len(self.owner), state
        )
        if self.any_opts_out:
            least_kw = np.where(self.opts_out, most_kw, least_kw)
        if not self.any_v2g:
            return Envelope(least_kw, most_kw, most_kw)
        envelope = CarEnvelope(least_kw, most_kw, most_kw)
        cars = self.may_discharge.nonzero()[0]
        envelope.spare_kw, envelope.lowest_kw = np.zeros((2, len(state)))
        charger_kw = self._rates_of(step)[0]
        later_kwh = V2G_CAUTION * size_of(self.charger_kw, cars) * self._later_hours(step, cars)
        for kw, owed_kwh in (
            (envelope.lowest_kw, self.depth_kwh[cars]),
            (envelope.spare_kw, np.minimum(self.depth_kwh[cars], later_kwh)),
        ):
            room_kw = (owed_kwh - state[cars]) * (self.round_trip / self._clock.step_hours)
            kw[cars] = 0.0 - clip(room_kw, 0.0, charger_kw[cars])
        return envelope

    def stays_ahead(self, steps: range, cars: Ints) -> tuple[Floats, Floats, Floats]:
        """Return what decides some cars' envelopes in the coming steps, apart from V2G.

        Returns:
            What each is owed, as the power that would deliver it in one step. Then, (steps, cars),
            its charger's mean power, and the share of what is owed by then that it takes at least.
        """
        minutes = float(self._clock.step_minutes)
        hours = self._clock.step_hours
        starts = minutes * np.arange(steps.start, steps.stop, dtype=float)[:, None]
        charger_kw, per_hour = step_rates(
            self.arrival[cars],
            self.departure[cars],
            size_of(self.charger_kw, cars),
            starts,
            minutes,
        )
        even_share = per_hour * hours
        if self.any_opts_out:
            even_share[:, self.opts_out[cars]] = 1.0
        return self.state[cars] * (1 / hours), charger_kw, even_share

    def after(self, step: int, state: Floats, kw: Floats) -> Floats:
        if self.any_v2g:
            kw = np.minimum(kw, kw / self.round_trip)
        hours = self._clock.step_hours
        return on_vectors(lambda owed, kw: still_owed(owed, kw, hours), len(self.owner), state, kw)

    def feasible(self, envelope: Envelope, kw: Floats) -> Floats:
        if isinstance(envelope, CarEnvelope):
            return clip(kw, envelope.lowest_kw, envelope.most_kw)
        return up_to(kw, envelope.most_kw)

    def selling_price(self, buying_price: Floats | float) -> Floats:
        """Return the price above which discharging pays, given that of charging again."""
        return np.asarray(np.maximum(buying_price, buying_price / self.round_trip) + self.wear)

    def rated_kw(self) -> Floats:
        return np.full(len(self.owner), self.charger_kw)

    def reach(self, step: int, envelope: Envelope) -> tuple[Floats, Floats]:
        floor_kw = spare_kw(envelope)
        ceiling_kw = self._rates_of(step)[0]
        if self.any_opts_out:
            floor_kw, ceiling_kw = np.where(self.opts_out, envelope.most_kw, [floor_kw, ceiling_kw])
        return floor_kw, ceiling_kw

    def spare_kwh(self, states: Floats, direction: int) -> Floats:
        """What a V2G car would have charged can wait, and beyond that it has its battery."""
        stored_kwh = self.round_trip * (self.depth_kwh - states.max(axis=0))
        return np.where(self.may_discharge, np.ptp(states, axis=0) + stored_kwh, np.inf)

    def stretches(self, envelope: Envelope) -> list[Stretch]:
        stretches = super().stretches(envelope)
        if self.any_v2g:
            # A car that can spare energy goes on from its even rate down to discharging.
            discharge_kw = spare_kw(envelope)
            width_kw = np.where(discharge_kw < 0, envelope.least_kw - discharge_kw, 0.0)
            stretches.append(Stretch(self.bids_as, width_kw, self.selling_price))
        return stretches

    def as_users_allow(self, envelope: Envelope, kw: Floats) -> Floats:
        return np.where(self.opts_out, envelope.natural_kw, kw) if self.any_opts_out else kw

    def fallback_kw(self, envelope: Envelope) -> Floats:
        """Even charging serves the driver and spares the grid."""
        return envelope.least_kw

    def run(self, step: int, envelope: Envelope, kw: Floats) -> dict[str, float]:
        super().run(step, envelope, kw)
        end = float((step + 1) * self._clock.step_minutes)
        tallies = self._undelivered_kwh, self.unserved_kwh
        unserved_kwh = send_off(self.state, self.leaves, self._session, end, *tallies)
        readings = {"ev_unserved_kwh": unserved_kwh}
        if self.any_v2g:
            cars = (kw < 0).nonzero()[0]
            self._discharged_kwh[self._session[cars], cars] -= kw[cars] * self._clock.step_hours
            readings["ev_discharge_kw"] = 0.0 - float(kw[cars].sum())
            self.may_discharge &= self.leaves > end
        return readings

    def hardship(self, kw: Floats, costs: UserCosts) -> Iterator[Floats]:
        """That is wear alone. What a car leaves without is in `unserved_kwh`."""
        if self.any_v2g:
            yield -self._clock.step_hours * self.wear * np.minimum(kw, 0.0)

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
        hours = at_least(self.leaves - step * self._clock.step_minutes, 0.0) / 60
        short_kwh = self.state - self.charger_kw * hours
        return np.where(short_kwh > 1e-6, short_kwh, 0.0)

    def hours_left(self, step: int) -> Floats:
        """Return for how long each car stays from the start of a step; at least for that step."""
        hours = self._clock.step_hours
        return np.maximum(self.departure / 60 - step * hours, hours)

    def held_back_kw(
        self, step: int, envelope: Envelope, usual_kw: Floats, offset: Floats
    ) -> Floats:
        even_kw = envelope.least_kw
        is_urgent = (offset > 0) & (even_kw > _URGENT_SHARE * self.charger_kw)
        kw = np.where(is_urgent, even_kw, np.minimum(even_kw, usual_kw))
        return self.in_time_kw(step, self.state, kw)

    def deepest_kw(self, envelope: Envelope, held_back_kw: Floats) -> Floats:
        if not self.any_v2g:
            return held_back_kw
        discharge_kw = spare_kw(envelope)
        return np.where(discharge_kw < 0, np.minimum(held_back_kw, discharge_kw), held_back_kw)

    def payback_kw(self, step: int, offset: Floats, usual_state: Floats, steps: int) -> Floats:
        return offset / self.hours_left(step)

    def offset_after(
        self,
        step: int,
        offset: Floats,
        usual_state: Floats,
        usual_kw: Floats,
        requested_kw: Floats,
        drawn_kw: Floats,
    ) -> Floats:
        held_kw = usual_kw - requested_kw
        if self.any_v2g:
            more_discharge_kw = np.minimum(usual_kw, 0) - np.minimum(requested_kw, 0)
            held_kw = held_kw + more_discharge_kw * (1 / self.round_trip - 1)
        behind_kwh = np.minimum(offset + held_kw * self._clock.step_hours, self.state)
        return behind_kwh * (behind_kwh > 1e-9)

    def store(self, members: Ints, steps: Ints, battery_wear: float) -> Store:
        """The level of a car that may discharge is minus the kWh that it is owed."""
        minutes = self._clock.step_minutes
        hours = minutes / 60
        charger_kw = size_of(self.charger_kw, members)
        departure = self.departure[members]
        power_kw = charger_kw * presence(steps, minutes, self.arrival[members], departure)
        later_hours = np.maximum(departure / 60 - (steps[:, None] + 1) * hours, 0.0)
        return Store.of(
            len(steps),
            len(members),
            gain=hours,
            drain=hours / self.round_trip,
            wear=self.wear,
            charge_kw=power_kw,
            discharge_kw=power_kw,
            low=-np.minimum(self.depth_kwh[members], charger_kw * later_hours),
            high=0.0,
        )

    def period_store(self, periods: Periods, costs: UserCosts) -> PeriodStore:
        """A car's store fills with what it is given, and is emptied of its request as it leaves.

        The charging of a driver who has opted out is firm.
        """
        hours = periods.hours
        minutes = periods.edges * self._clock.step_minutes
        run_goes_on = periods.edges[-1] < self._clock.steps
        shape = len(hours), len(self.owner)
        charge_kw, discharge_kw, firm_kw, drawn_kwh, low_kwh, high_kwh = np.zeros((6, *shape))
        starts, ends = minutes[:-1, None], minutes[1:, None]
        free_from = np.zeros(len(self.owner))

        def share(begin: Floats, end: Floats) -> Floats:
            overlap = np.minimum(end, ends) - np.maximum(begin, starts)
            return np.asarray(np.maximum(overlap, 0.0) / (ends - starts))

        for arrival, departure, kwh, two_way in self._stays_in(periods):
            # An imagined car may come before the real one has left, and a long period may hold
            # the end of one stay and the start of the next. The later one waits.
            arrival = np.maximum(arrival, free_from)
            is_there = ((kwh > 0) | (two_way > 0)) & (arrival < departure)
            stay = share(arrival, departure) * is_there
            charge_kw += self.charger_kw * stay
            leaves = (stay > 0) & (departure <= ends)
            remains = (stay > 0) & ~leaves
            # Of a car that stays beyond the horizon, what could not be given later is due now.
            later_kwh = self.charger_kw * (departure - ends[-1]) / 60
            due_kwh = np.maximum(kwh - later_kwh, 0.0) * remains[-1] * run_goes_on
            drawn_kwh += kwh * leaves
            drawn_kwh[-1] += due_kwh
            high_kwh += kwh * remains
            high_kwh[-1] -= due_kwh
            if self.any_v2g:
                discharge_kw += self.charger_kw * stay * two_way
                floor_kwh = np.minimum(kwh - self.depth_kwh, 0.0) * two_way * remains
                floor_kwh[-1] = (
                    np.maximum(floor_kwh[-1], np.minimum(kwh - later_kwh, 0.0)) * remains[-1]
                )
                low_kwh += floor_kwh
            if self.any_opts_out:
                begin = np.maximum(arrival, minutes[0])
                full = np.minimum(begin + 60 * kwh / self.charger_kw, departure)
                firm_kw += self.charger_kw * share(begin, full) * (is_there & self.opts_out)
            next_edge = minutes[np.minimum(minutes.searchsorted(departure), len(minutes) - 1)]
            free_from = np.where(is_there, np.maximum(next_edge, departure), free_from)
        return PeriodStore(
            firm_kw=firm_kw,
            charge_kw=np.maximum(charge_kw - firm_kw, 0.0),
            discharge_kw=discharge_kw + firm_kw,
            gain=hours,
            drain=hours / np.where(self.has_v2g, self.round_trip, 1.0),
            drawn_kwh=drawn_kwh - firm_kw * hours,
            low_kwh=low_kwh,
            high_kwh=high_kwh,
            discharge_price=np.where(self.has_v2g, self.wear, periods.opt_out_cost),
            unserved_price=costs.ev_unserved,
        )

    def _stays_in(self, periods: Periods) -> Iterator[tuple[Floats, ...]]:
        """Yield the present stay and each expected one: arrival, departure, kWh, and if V2G."""
        departure = self.leaves if periods.foresight else self.departure
        yield self.arrival, departure, self.state, self.may_discharge.astype(float)
        sessions = self.sessions if periods.foresight else periods.arrivals.get(self.name)
        if sessions is None:
            return
        minutes = self._clock.step_minutes
        first = (periods.edges[0] + 1) * minutes
        end = periods.edges[-1] * minutes
        is_new = (sessions.arrival >= first) & (sessions.arrival < end)
        may_discharge = (sessions.wanted_kwh > 0) & (sessions.wanted_kwh < self.depth_kwh)
        columns = sessions.arrival, sessions.departure, sessions.requested_kwh, may_discharge
        for row in np.flatnonzero(is_new.any(axis=1)):
            yield tuple(np.where(is_new[row], column[row], 0.0) for column in columns)

    def _later_hours(self, step: int, cars: Ints | slice = slice(None)) -> Floats:
        """Return for how long some cars stay after a step."""
        return at_least(self.departure[cars] - (step + 1) * self._clock.step_minutes, 0.0) / 60

    def _rates_of(self, step: int) -> tuple[Floats, Floats]:
        """Return the charger's mean power over a step, and the even rate for each kWh owed."""
        if step not in self._rates:
            self._rates[step] = step_rates(*self._stays(step))
        return self._rates[step]

    def _stays(self, step: int) -> tuple[Floats, Floats, Floats, float, float]:
        """Return the arguments of `step_rates` for a step."""
        minutes = float(self._clock.step_minutes)
        return self.arrival, self.departure, self._each_charger_kw, step * minutes, minutes
