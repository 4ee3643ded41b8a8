"""Bidding around a plan: each device prices its need by what it would otherwise have to pay.

A device ranks the forecast prices of the time it has left, and finds the dearest that it would
still use. Its curve slopes narrowly around that price. So it waits for cheap hours, and where the
grid is short, the local price gives the room to those with the worst alternatives.
"""

import numpy as np

from feederlab.agents.devices.base import Devices, Envelope
from feederlab.agents.devices.battery import Batteries
from feederlab.agents.devices.ev import Evs
from feederlab.agents.devices.heat_pump import HeatPumps
from feederlab.agents.messages import Bulletin
from feederlab.agents.strategies.storage import (
    StorePlan,
    Tiers,
    battery_store,
    house_store,
    size_of,
)
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats, Ints, clip
from feederlab.designs.flmp.settings import PlanSettings
from feederlab.market.curves import NARROWEST_BAND, Curves, Ramps

# Bids stay this far from the cap and the floor, in EUR/kWh.
_ROOM = 0.1
_HEATING_HOURS = 10
# All homes share one plan of each store, so it can follow many marginal values.
_POINTS = 96
# In EUR/kWh, for a need that exceeds the time left by a whole stay at full power.
_URGENCY = 0.2


class PlannedBidding:
    """Plans against the wholesale prices, which the market sends out a day ahead.

    Attributes:
        slots: How many later steps the forecast has.
        band: The market's floor and cap.
    """

    def __init__(self, world: World, settings: PlanSettings, battery_wear: float) -> None:
        self._world, self._settings, self._wear = world, settings, battery_wear
        self.band = NARROWEST_BAND
        self._kinds: tuple[Ints, Ints] | None = None
        self._prices = world.known_prices.copy()
        self.slots = settings.horizon_hours * 60 // world.clock.step_minutes

    def hear(self, forecast: Bulletin) -> None:
        """Take in the prices of some more steps."""
        steps = self._prices[forecast.first : forecast.first + len(forecast.values)]
        steps[:] = forecast.values[: len(steps)]

    def curves(self, step: int, group: Devices, envelope: Envelope) -> Curves | None:
        """Return the curves of a kind of device, if it has anything to plan."""
        if isinstance(group, Evs):
            return self._charging(step, group, envelope, self._forecast(step))
        if isinstance(group, Batteries | HeatPumps) and self._settings.storage == "state":
            return self._by_state(step, group, envelope)
        if isinstance(group, Batteries):
            return self._storing(group, envelope, np.sort(self._forecast(step)))
        if isinstance(group, HeatPumps):
            soon = self._forecast(step)[: _HEATING_HOURS * 60 // self._world.clock.step_minutes]
            return self._heating(step, group, envelope, np.sort(soon))
        return None

    def _forecast(self, step: int) -> Floats:
        """Return the prices from the next step on. Past the run's end, the mean price holds."""
        known = self._prices[: step + 1 + self.slots]
        coming = known[step + 1 :]
        return np.append(coming, np.full(self.slots - len(coming), known.mean()))

    def _charging(self, step: int, evs: Evs, envelope: Envelope, prices: Floats) -> Curves:
        clock, power_kw, caution = self._world.clock, evs.charger_kw, self._settings.caution
        later = np.maximum(evs.departure / clock.step_minutes - (step + 1), 0.0)
        needed = evs.state / (caution * power_kw * clock.step_hours)
        # Row n ranks the prices of the next n + 1 steps.
        ranked = np.sort(np.where(np.tri(len(prices), dtype=bool), prices, np.inf))
        last = _place(later - 1, len(prices))
        dearest = ranked[last, np.minimum(_place(needed - 1, len(prices)), last)]
        # A car that needs more time than it has bids ever higher.
        pressure = clip((needed / np.maximum(later, 1e-9) - 1) * caution, 0.0, 4.0)
        must_kw = clip(evs.state / clock.step_hours - power_kw * later, 0.0, envelope.most_kw)
        ramp = self._around(envelope.most_kw - must_kw, dearest + _URGENCY * pressure)
        return Curves(envelope.most_kw, (ramp,))

    def _by_state(self, step: int, group: Batteries | HeatPumps, envelope: Envelope) -> Curves:
        """Bid what the energy would be worth later, at the level to which half a step leads."""
        hours, later = self._world.clock.step_hours, self._forecast(step)
        prices = np.tile(np.append(later[0], later), (2, 1))
        steps = np.minimum(np.arange(step, step + len(later) + 1), self._world.clock.steps - 1)
        if isinstance(group, HeatPumps):
            # A house's temperature takes the same course whatever its size.
            first, kinds = np.zeros(1, dtype=np.intp), np.zeros(len(group.owner), dtype=np.intp)
            store = house_store(group, first, self._world.series.outside_c[steps], hours)
            scale = float(size_of(group.size, group, first)[0])
        else:
            first, kinds = self._battery_kinds(group)
            store, scale = battery_store(group, first, len(steps), hours, self._wear), 1.0
        tiers = Tiers(prices, np.zeros((1, len(first))))
        end_price = (
            float(later.mean()) * store.gain / hours
            if isinstance(group, Batteries)
            else float(later.mean())
        )
        plan = StorePlan(store, tiers, np.zeros((len(steps), len(first))), end_price, _POINTS)

        def worth(kw: Floats) -> Floats:
            levels, values = scale * group.after(step, group.state, kw), np.empty(len(kw))
            for kind in range(len(first)):
                values[kinds == kind] = plan.worth(kind, levels[kinds == kind]) / store.kept
            return values

        least_kw, most_kw, _ = envelope
        if isinstance(group, HeatPumps):
            return Curves(
                most_kw, (self._around(most_kw - least_kw, worth((least_kw + most_kw) / 2)),)
            )
        buy, sell = worth(most_kw / 2), worth(least_kw / 2) * store.drain / store.gain + self._wear
        sell = np.maximum(sell, buy + self._settings.width)
        return Curves(most_kw, (self._around(most_kw, buy), self._around(-least_kw, sell)))

    def _battery_kinds(self, group: Batteries) -> tuple[Ints, Ints]:
        """Return one battery of each size, and which of those each battery is like."""
        if self._kinds is None:
            every = np.arange(len(group.owner))
            sizes = [size_of(own, group, every) for own in (group.power_kw, group.capacity_kwh)]
            _, first, kinds = np.unique(sizes[0] + 1j * sizes[1], True, True)
            self._kinds = first, kinds
        return self._kinds

    def _storing(self, group: Batteries, envelope: Envelope, ranked: Floats) -> Curves:
        spec, width = group.spec, self._settings.width
        step_kwh, both_ways = group.power_kw * self._world.clock.step_hours, spec.efficiency**2
        cheap = ranked[_place((group.capacity_kwh - group.state) / step_kwh, len(ranked))]
        dear = ranked[::-1][_place(group.state / step_kwh, len(ranked))]
        buy = np.minimum(cheap, both_ways * (dear - self._wear))
        sell = np.maximum(np.maximum(dear, cheap / both_ways + self._wear), buy + width)
        ramps = self._around(envelope.most_kw, buy), self._around(-envelope.least_kw, sell)
        return Curves(envelope.most_kw, ramps)

    def _heating(self, step: int, pumps: HeatPumps, envelope: Envelope, ranked: Floats) -> Curves:
        spec, hours = pumps.spec, self._world.clock.step_hours
        loss_kw = spec.loss_kw_per_k * (pumps.state - self._world.series.outside_c[step])
        heat_kwh = loss_kw * hours * len(ranked) + spec.mass_kwh_per_k * (
            spec.setpoint_c - pumps.state
        )
        worth = ranked[_place(heat_kwh / (spec.cop * spec.power_kw * hours), len(ranked))]
        return Curves(
            envelope.most_kw, (self._around(envelope.most_kw - envelope.least_kw, worth),)
        )

    def _around(self, drop_kw: Floats, worth: Floats) -> Ramps:
        middle = clip(worth, self.band.floor + _ROOM, self.band.cap - _ROOM)
        half = self._settings.width / 2
        return Ramps(drop_kw, middle - half, middle + half)


def _place(slots: Floats, count: int) -> Ints:
    return clip(np.ceil(slots), 0, count - 1).astype(np.intp)
