"""Homes answer their tariff: what each does with its devices when no design steers them.

A home plans when the next day's prices are published. It plans its car again when that comes or has
been pushed off its plan. It knows the published prices, its forecasts and its peak so far.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from feederlab.agents.accounts.billing import Billing
from feederlab.agents.devices.base import Devices, Envelope, Powers
from feederlab.agents.devices.chargers import presence, spare_kw
from feederlab.agents.devices.ev import Evs
from feederlab.agents.devices.shiftable import Buffered, Shiftable, Store
from feederlab.agents.devices.storage import Storage
from feederlab.agents.strategies.home_plan import (
    CAR,
    V2G,
    HomePlan,
    Homes,
    plan_homes,
    plan_with_peak,
    tier_edges,
)
from feederlab.agents.strategies.storage import carried_out, cheapest_first_kw
from feederlab.agents.strategies.tariff_outlook import TariffOutlook
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Bools, Floats, Ints, add_at, clip, size_of

HORIZON_HOURS = 36
# A car that is owed so much more or less than planned is planned again.
_OFF_PLAN_KWH = 1.0
# Homes are planned in batches of about this many steps times homes, which stay in the cache.
_BATCH = 100_000
# Gives the most power that cars plan on, from the power that would spread their charge evenly.
Pace: TypeAlias = Callable[[Floats], Floats]


class HomePlanner:
    """Keeps the plans of all homes whose tariff rewards one, and follows them.

    A home plans its car, and each device that is `Buffered` or `Storage`. Plans are kept by
    device, with each step at its number modulo the horizon.
    """

    def __init__(
        self,
        world: World,
        groups: Mapping[str, Devices],
        billing: Billing,
        wear: float,
        outlook: TariffOutlook | None = None,
        pace: Pace | None = None,
    ) -> None:
        """Another `outlook` has other homes plan, or against other prices than their tariff's."""
        self._pace = pace
        self._world = world
        self._groups = groups
        self._billing = billing
        self._wear = wear
        self._clock = clock = world.clock
        self._tariffs = tariffs = billing.tariffs
        self._prices = outlook or TariffOutlook(tariffs, clock)
        self._steps = HORIZON_HOURS * 60 // clock.step_minutes
        self._plans = self._prices.who_plans()
        if world.unresponsive is not None:
            self._plans = self._plans & ~world.unresponsive
        self._is_capped = bool(billing.meters.quarter_peaks or billing.meters.daily_peaks)
        self._evs = evs = Evs.find(groups)
        self._buffers = Buffered.among(groups)
        self._batteries = Storage.among(groups)
        # The stores that are always there, unlike a car's.
        self._fixed: dict[str, Shiftable] = {**self._buffers, **self._batteries}
        self._store_names = [*self._buffers, V2G, *self._batteries]

        count = len(tariffs.class_of)
        nobody = np.zeros(0, dtype=np.intp)
        self._v2g_cars = np.flatnonzero(evs.has_v2g) if evs else nobody
        owners = {name: group.owner for name, group in self._fixed.items()}
        owners[CAR] = evs.owner if evs else nobody
        owners[V2G] = owners[CAR][self._v2g_cars]
        # Each consumer's place among the devices of a kind, or -1.
        self._place = {name: np.full(count, -1) for name in owners}
        for name, owner in owners.items():
            self._place[name][owner] = np.arange(len(owner))
        self._alike = {name: group.alike() for name, group in self._fixed.items()}
        self._has_store = np.zeros(count, dtype=bool)
        for name in self._fixed:
            self._has_store[owners[name]] = True
        self._battery_kw = np.zeros(count)
        for battery in self._batteries.values():
            self._battery_kw[battery.owner] += battery.power_kw
        self._may_export = _may_export(world, groups)

        tiers = 4 if self._is_capped else 2
        cars = len(owners[CAR])
        self._targets: dict[str, Any] = {
            name: np.zeros((2, tiers, self._steps, len(owners[name])), np.float32)
            for name in self._store_names
        }
        # What each car is to be owed after each step, and what its home's battery is to give.
        self._owed_kwh = np.zeros((self._steps, cars), dtype=np.float32)
        self._help_kw = np.zeros((self._steps, cars if self._is_capped else 0), dtype=np.float32)
        self._cap_kw = np.full(count, np.inf)
        self._planned_at = np.full(count, -self._steps)
        self._arrival = np.full(cars, np.nan)
        self._refreshed = -1

    def forget_plans(self) -> None:
        """Have all homes plan again, as the prices ahead have changed."""
        self._planned_at[:] = -self._steps
        self._refreshed = -1

    def refresh(self, step: int, states: Mapping[str, Floats]) -> None:
        """Plan again, once in the present step, for the homes whose plan is out of date."""
        if step == self._refreshed:
            return
        self._refreshed = step
        news = max(self._prices.publication.last(step), self._billing.period.steps.start)
        is_old = self._planned_at < news
        is_stale = is_old.copy()
        has_car, has_v2g = np.zeros((2, len(is_old)), dtype=bool)
        if evs := self._evs:
            off_kwh = np.abs(states[CAR] - self._owed_kwh[(step - 1) % self._steps])
            is_new = evs.arrival != self._arrival
            is_owed = (states[CAR] > 1e-6) & ~evs.may_discharge & ~evs.opts_out
            has_car[evs.owner[is_owed]] = True
            has_v2g[evs.owner[evs.may_discharge]] = True
            is_off = is_owed & (is_new | (off_kwh > _OFF_PLAN_KWH))
            is_stale[evs.owner[is_off | (is_new & evs.may_discharge)]] = True
            self._arrival = evs.arrival.copy()
        stale = np.flatnonzero(is_stale & self._plans & (has_car | has_v2g | self._has_store))
        # A store's targets hold whatever the car does, unless the two share a cap.
        is_due = is_old[stale] | self._is_capped
        has = {CAR: has_car[stale], V2G: has_v2g[stale]}
        has |= {name: (self._place[name][stale] >= 0) & is_due for name in self._fixed}
        for homes, names in self._batches(stale, has):
            self._plan(step, homes, states, names)

    def follow(
        self,
        step: int,
        states: Mapping[str, Floats],
        envelopes: Mapping[str, Envelope],
        kw: Powers,
        free: Collection[str],
    ) -> Powers:
        """Return the powers `kw`, with those of the `free` kinds as their homes have planned."""
        kw = dict(kw)
        has_plan = step < self._planned_at + self._steps
        evs = self._evs if CAR in free else None
        # Batteries answer all the rest, so nothing counts on them before their turn.
        waiting = set(self._batteries)

        def rest_kw(name: str) -> Floats:
            others = {other: kw[other] for other in kw if other != name and other not in waiting}
            return self._net_kw(others)[self._groups[name].owner]

        def follow_store(name: str) -> None:
            group = self._groups[name]
            envelope = envelopes[name]
            others_kw = rest_kw(name)
            planned_kw = self._store_kw(name, step, states, group.owner, others_kw)
            usual_kw = -others_kw if group.evens_meter else kw[name]
            wanted_kw = np.where(has_plan[group.owner], planned_kw, usual_kw)
            kw[name] = clip(wanted_kw, envelope.least_kw, envelope.most_kw)

        if evs:
            kw[CAR] = self._charging_kw(evs, step, states[CAR], envelopes[CAR], has_plan[evs.owner])
        for name in self._buffers:
            if name in free:
                follow_store(name)
        if evs and (self._is_capped or evs.any_v2g):
            others_kw = rest_kw(CAR)
            if self._is_capped:
                helped_kw = others_kw - self._help_kw[step % self._steps]
                kw[CAR] = self._throttled(evs, step, states[CAR], kw[CAR], helped_kw)
            if (is_store := evs.may_discharge & has_plan[evs.owner]).any():
                two_way_kw = self._two_way_kw(evs, step, states, envelopes[CAR], others_kw)
                kw[CAR] = np.where(is_store, two_way_kw, kw[CAR])
        for name in self._batteries:
            if name in free:
                follow_store(name)
            waiting.remove(name)
        return kw

    def expected_kw(
        self, steps: range, sessions: tuple[Floats, Floats, Floats]
    ) -> tuple[Bools, Floats]:
        """Mark the cars whose homes plan, and return how they would charge, (steps, samples, cars).

        `sessions` has arrivals, departures and energies, (samples, cars). This is an aggregator's
        forecast: it knows the tariffs, and leaves out each home's PV and other devices.
        """
        evs = self._evs
        assert evs
        hours = self._clock.step_hours
        ahead = np.array(steps)
        arrival, departure, kwh = sessions
        most_kw = np.broadcast_to(evs.charger_kw, kwh.shape)
        if self._is_capped:
            even_kw = 60 * kwh / np.maximum(departure - arrival, 1e-9)
            most_kw = np.minimum(most_kw, np.maximum(even_kw, self._cap_kw[evs.owner]))
        charger_kw = most_kw * presence(ahead, self._clock.step_minutes, arrival, departure)
        kw = np.zeros((len(ahead), *kwh.shape))
        for number in np.unique(classes := self._tariffs.class_of[evs.owner]):
            prices = self._prices.ahead(max(self._refreshed, 0), ahead, number)
            cars = classes == number
            need_kw = kwh[:, cars] / hours
            kw[:, :, cars] = cheapest_first_kw(prices[1], charger_kw[:, :, cars], need_kw)
        return self._plans[evs.owner] & ~evs.opts_out, kw

    def _batches(self, stale: Ints, has: Mapping[str, Bools]) -> Iterator[tuple[Ints, list[str]]]:
        """Yield homes with the same tariff and alike devices, and the kinds that they plan."""
        keys = self._tariffs.class_of[stale]
        for name, alike in self._alike.items():
            keys = keys * (alike.max() + 1) + alike[self._place[name][stale]] * has[name]
        for marks in (self._may_export[stale], *has.values()):
            keys = 2 * keys + marks
        for key, first in zip(*np.unique(keys, return_index=True), strict=True):
            homes = stale[keys == key]
            names = [name for name, marks in has.items() if marks[first]]
            size = _BATCH // (self._steps * (7 if self._is_capped else 1)) + 1
            if self._evs and names == [CAR]:
                # A batch reaches to its last departure, so it takes cars that leave alike.
                homes = homes[self._evs.departure[self._place[CAR][homes]].argsort()]
                size = size // 2 + 1
            for start in range(0, len(homes), size):
                yield homes[start : start + size], names

    def _two_way_kw(
        self, evs: Evs, step: int, states: Mapping[str, Floats], envelope: Envelope, rest_kw: Floats
    ) -> Floats:
        """Return the power of the V2G cars, as stores that are full in time."""
        cars = self._v2g_cars
        kw = np.zeros(len(evs.owner))
        kw[cars] = self._store_kw(V2G, step, states, evs.owner[cars], rest_kw[cars])
        return clip(evs.in_time_kw(step, states[CAR], kw), spare_kw(envelope), envelope.most_kw)

    def _store_kw(
        self, name: str, step: int, states: Mapping[str, Floats], owner: Ints, rest_kw: Floats
    ) -> Floats:
        """Return the power at which all stores of a kind head for their targets."""
        store, level = self._store(name, np.arange(len(owner)), np.array([step]), states)
        edges_kw = tier_edges(self._cap_kw[owner], self._battery_kw[owner], self._is_capped)
        now = step % self._steps
        targets = self._targets[name][:, :, now : now + 1]
        kw, _ = carried_out(store, edges_kw, targets, level, rest_kw + store.firm_kw)
        return np.asarray(kw[0] + store.firm_kw[0])

    def _plan(self, step: int, homes: Ints, states: Mapping[str, Floats], names: list[str]) -> None:
        hours = self._clock.step_hours
        number = int(self._tariffs.class_of[homes[0]])
        places = {name: self._place[name][homes] for name in self._store_names if name in names}
        ahead = np.arange(step, step + self._steps)
        cars = self._place[CAR][homes]
        car = None
        if (evs := self._evs) and CAR in names:
            arrival, departure = evs.arrival[cars], evs.departure[cars]
            stay = departure / self._clock.step_minutes - step
            ahead = ahead if places else ahead[: int(np.ceil(stay.max()))]
            plugged = presence(ahead, self._clock.step_minutes, arrival, departure)
            most_kw = size_of(evs.charger_kw, cars)
            if self._pace:
                hours_left = (departure - np.maximum(arrival, step * 60 * hours)) / 60
                even_kw = states[CAR][cars] / np.maximum(hours_left, 1e-9)
                most_kw = np.minimum(most_kw, self._pace(even_kw))
            charger_kw = most_kw * plugged
            # Of a car that stays beyond the horizon, the same share of its energy is due by then.
            car = charger_kw, states[CAR][cars] / hours * np.minimum(len(ahead) / stay, 1.0)
        prices = self._prices.ahead(step, ahead, number)
        if car and not (places or self._is_capped or self._may_export[homes[0]]):
            # The rest of the home then makes no difference to what the car pays.
            kw = cheapest_first_kw(prices[1], *car)
            plan = HomePlan({CAR: kw}, {}, self._cap_kw[homes], np.zeros(len(homes)))
        else:
            stores = {name: self._store(name, places[name], ahead, states) for name in places}
            base_kw = self._world.net_forecast_kw(self._prices.in_run(ahead), homes)
            buffers = [name for name in self._buffers if name in stores]
            batteries = [name for name in self._batteries if name in stores]
            known = Homes(prices, hours, base_kw, car, stores, buffers, batteries)
            plan = self._best(step, homes, known)
        self._keep(step, homes, places, plan)
        if car:
            owed_kwh = states[CAR][cars] - hours * plan.kw[CAR].cumsum(axis=0)
            self._owed_kwh[ahead[:, None] % self._steps, cars] = owed_kwh
            battery_kw = [plan.kw[name] for name in self._batteries if name in plan.kw]
            if battery_kw and self._is_capped:
                help_kw = np.maximum(-np.sum(battery_kw, axis=0), 0.0)
                self._help_kw[:, cars] = np.roll(help_kw, step, axis=0)

    def _keep(self, step: int, homes: Ints, places: Mapping[str, Ints], plan: HomePlan) -> None:
        """Keep a plan's cap, and its targets for the stores at these `places`."""
        is_complete = np.ones(len(homes), dtype=bool)
        for name in self._fixed.keys() - places.keys():
            is_complete &= self._place[name][homes] < 0
        self._planned_at[homes[is_complete]] = step
        self._cap_kw[homes] = plan.cap_kw
        for name, members in places.items():
            targets = self._targets[name]
            # Under another class's peak charge, a home without one never reaches the upper tiers.
            tiers = np.minimum(np.arange(targets.shape[1]), plan.targets[name].shape[1] - 1)
            targets[..., members] = np.roll(plan.targets[name][:, tiers], step, axis=2)

    def _best(self, step: int, homes: Ints, known: Homes) -> HomePlan:
        billing = self._billing
        terms = self._tariffs.terms[self._tariffs.class_of[homes[0]]]
        network = terms.network
        if not (network.peak_price or network.steps):
            return plan_homes(known)
        meters = billing.meters.quarter_peaks, billing.meters.daily_peaks
        paid_kw = np.array(
            [meter.billed_kw()[homes] if meter else np.zeros(len(homes)) for meter in meters]
        )
        # A higher peak is paid once, and is of use on each day that is left of the billing period.
        days_left = max((billing.period.steps.stop - step) * self._clock.step_hours / 24, 1.0)
        days = min(max(len(known.base_kw) * self._clock.step_hours / 24, 1.0), days_left)
        months = billing.period.months * days / days_left * self._tariffs.settings.network_scale
        return plan_with_peak(known, network, paid_kw, months * (1 + terms.vat))

    def _store(
        self, name: str, members: Ints, steps: Ints, states: Mapping[str, Floats]
    ) -> tuple[Store, Floats]:
        """Return some devices as stores, and their present level."""
        if name == V2G and self._evs:
            cars = self._v2g_cars[members]
            return self._evs.store(cars, steps, self._wear), -states[CAR][cars]
        store = self._fixed[name].store(members, self._prices.in_run(steps), self._wear)
        return store, states[name][members]

    def _charging_kw(
        self, evs: Evs, step: int, owed_kwh: Floats, envelope: Envelope, has_plan: Bools
    ) -> Floats:
        kw = (owed_kwh - self._owed_kwh[step % self._steps]) / self._clock.step_hours
        # Less than this is the rounding of the stored plan.
        kw = np.maximum(kw * (kw > 1e-3), evs.last_chance_kw(step, owed_kwh))
        return np.where(has_plan, np.minimum(kw, envelope.most_kw), envelope.natural_kw)

    def _throttled(
        self, evs: Evs, step: int, owed_kwh: Floats, kw: Floats, rest_kw: Floats
    ) -> Floats:
        """Keep cars below their cap. One that has fallen behind spreads that over its stay."""
        behind_kwh = np.maximum(owed_kwh - self._owed_kwh[(step - 1) % self._steps], 0.0)
        behind_kwh *= self._planned_at[evs.owner] < step
        room_kw = self._cap_kw[evs.owner] - rest_kw + behind_kwh / evs.hours_left(step)
        return clip(room_kw, np.minimum(evs.last_chance_kw(step, owed_kwh), kw), kw)

    def _net_kw(self, kw: Powers) -> Floats:
        total = np.zeros(len(self._planned_at))
        for name, power in kw.items():
            if not self._groups[name].stands_alone:
                add_at(total, self._groups[name].owner, power)
        return total


def _may_export(world: World, groups: Mapping[str, Devices]) -> Bools:
    """Mark the consumers whose meter can run backwards without any discharge."""
    people = world.population
    is_negative_profile = world.series.load_p.min(axis=0) < 0
    may_export: Bools = (people.load_kw < 0) | is_negative_profile[people.load_profile]
    for group in groups.values():
        if group.generates and not group.stands_alone:
            may_export[group.owner] = True
    return may_export
