"""Bidding around a plan: each device prices its need by what it would otherwise have to pay.

A device ranks the forecast prices of the time it has left, and finds the dearest that it would
still use. Its curve slopes narrowly around that price. So it waits for cheap hours, and where the
grid is short, the local price gives the room to those with the worst alternatives.
"""

from collections.abc import Callable

import numpy as np

from feederlab.agents.devices.base import Devices, Envelope
from feederlab.agents.devices.chargers import Chargers, spare_kw
from feederlab.agents.devices.heat_pump import HeatPumps
from feederlab.agents.devices.shiftable import Buffered, Shiftable, Store
from feederlab.agents.devices.storage import Storage
from feederlab.agents.messages import Bulletin
from feederlab.agents.strategies.storage import StorePlan, Tiers
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats, Ints, clip
from feederlab.core.compiled import compiled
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
        self._world = world
        self._settings = settings
        self._wear = battery_wear
        self.band = NARROWEST_BAND
        self._sharing: dict[str, tuple[Ints, Ints]] = {}
        self._prices = world.known_prices.copy()
        self._last_forecast = -1, self._prices
        self.slots = settings.horizon_hours * 60 // world.clock.step_minutes

    def hear(self, forecast: Bulletin) -> None:
        """Take in the prices of some more steps."""
        steps = self._prices[forecast.first : forecast.first + len(forecast.values)]
        steps[:] = forecast.values[: len(steps)]
        self._last_forecast = -1, self._prices

    def curves(self, step: int, group: Devices, envelope: Envelope) -> Curves | None:
        """Return the curves of a kind of device, if it has anything to plan."""
        only_ranks = self._settings.storage == "ranking"
        match group:
            case Chargers():
                return self._charging(step, group, envelope)
            case Storage() if only_ranks:
                return self._ranked_storing(step, group, envelope)
            case Storage():
                return self._storing(step, group, envelope)
            case HeatPumps() if only_ranks:
                return self._ranked_heating(step, group, envelope)
            case Buffered():
                return self._buffering(step, group, envelope)
        return None

    def _forecast(self, step: int) -> Floats:
        """Return the prices from the next step on. Past the run's end, the mean price holds."""
        if self._last_forecast[0] != step:
            known = self._prices[: step + 1 + self.slots]
            coming = known[step + 1 :]
            if missing := self.slots - len(coming):
                coming = np.append(coming, np.full(missing, known.mean()))
            self._last_forecast = step, coming
        return self._last_forecast[1]

    def _charging(self, step: int, evs: Chargers, envelope: Envelope) -> Curves:
        clock = self._world.clock
        power_kw = evs.charger_kw
        caution = self._settings.caution
        prices = self._forecast(step)
        later = np.maximum(evs.departure / clock.step_minutes - (step + 1), 0.0)
        needed = evs.state / (caution * power_kw * clock.step_hours)
        ranked = _ranked_by_stay(prices)
        last = _place(later - 1, len(prices))
        dearest = ranked[last, np.minimum(_place(needed - 1, len(prices)), last)]
        # A car that needs more time than it has bids ever higher.
        pressure = clip((needed / np.maximum(later, 1e-9) - 1) * caution, 0.0, 4.0)
        must_kw = clip(evs.state / clock.step_hours - power_kw * later, 0.0, envelope.most_kw)
        must_kw = np.where(evs.opts_out, envelope.most_kw, must_kw)
        worth = dearest + _URGENCY * pressure
        ramps = [self._around(envelope.most_kw - must_kw, worth)]
        if evs.any_v2g:
            # It sells above the cost of charging again, and only in its dearest remaining steps.
            again = ranked[last, np.minimum(_place(needed, len(prices)), last)]
            stored = (evs.depth_kwh - evs.state) * evs.round_trip / (power_kw * clock.step_hours)
            dear = ranked[last, np.maximum(last - _place(stored, len(prices)), 0)]
            sells = np.maximum(evs.selling_price(np.maximum(again, worth)), dear)
            ramps.append(self._around(-spare_kw(envelope), sells + self._settings.width / 2))
        return Curves(envelope.most_kw, tuple(ramps))

    def _buffering(self, step: int, group: Buffered, envelope: Envelope) -> Curves:
        """Bid what the energy would be worth later, at the level to which half a step leads."""
        store = self._store(step, group)
        end_price = float((self._forecast(step) * store.relative_price[1:]).mean())
        worth = self._worth(step, group, store, end_price)
        least_kw, most_kw, _ = envelope
        return Curves(most_kw, (self._around(most_kw - least_kw, worth((least_kw + most_kw) / 2)),))

    def _storing(self, step: int, group: Storage, envelope: Envelope) -> Curves:
        """Bid likewise for charging, and for discharging with its losses and wear on top."""
        store = self._store(step, group)
        end_price = float(self._forecast(step).mean()) * group.efficiency
        worth = self._worth(step, group, store, end_price)
        least_kw, most_kw, _ = envelope
        buy = worth(most_kw / 2)
        sell = worth(least_kw / 2) / store.round_trip + self._wear
        sell = np.maximum(sell, buy + self._settings.width)
        return Curves(most_kw, (self._around(most_kw, buy), self._around(-least_kw, sell)))

    def _store(self, step: int, group: Shiftable) -> Store:
        """Return a store for each set of devices that share a plan, from `step` on."""
        if group.name not in self._sharing:
            _, first, number = np.unique(
                group.interchangeable(), return_index=True, return_inverse=True
            )
            self._sharing[group.name] = first, number
        steps = np.minimum(np.arange(step, step + self.slots + 1), self._world.clock.steps - 1)
        return group.store(self._sharing[group.name][0], steps, self._wear)

    def _worth(
        self, step: int, group: Shiftable, store: Store, end_price: float
    ) -> Callable[[Floats], Floats]:
        """Return the function from each device's power now to the later worth of its last kWh."""
        later = self._forecast(step)
        sets, set_of_device = self._sharing[group.name]
        prices = np.empty((2, len(later) + 1))
        prices[:, 0], prices[:, 1:] = later[0], later
        tiers = Tiers(prices, np.zeros((1, len(sets))))
        plan = StorePlan(store, tiers, np.zeros((len(later) + 1, len(sets))), end_price, _POINTS)

        def worth(kw: Floats) -> Floats:
            levels = group.after(step, group.state, kw)
            return plan.worth(set_of_device, levels) / plan.retention

        return worth

    def _ranked_storing(self, step: int, group: Storage, envelope: Envelope) -> Curves:
        ranked = np.sort(self._forecast(step))
        step_kwh = group.power_kw * self._world.clock.step_hours
        round_trip = group.efficiency**2
        cheap = ranked[_place((group.capacity_kwh - group.state) / step_kwh, len(ranked))]
        dear = ranked[::-1][_place(group.state / step_kwh, len(ranked))]
        buy = np.minimum(cheap, round_trip * (dear - self._wear))
        sell = np.maximum(dear, cheap / round_trip + self._wear)
        sell = np.maximum(sell, buy + self._settings.width)
        ramps = self._around(envelope.most_kw, buy), self._around(-envelope.least_kw, sell)
        return Curves(envelope.most_kw, ramps)

    def _ranked_heating(self, step: int, pumps: HeatPumps, envelope: Envelope) -> Curves:
        ahead = _HEATING_HOURS * 60 // self._world.clock.step_minutes
        ranked = np.sort(self._forecast(step)[:ahead])
        worth = ranked[_place(pumps.full_power_steps(step, len(ranked)), len(ranked))]
        least_kw, most_kw, _ = envelope
        return Curves(most_kw, (self._around(most_kw - least_kw, worth),))

    def _around(self, drop_kw: Floats, worth: Floats) -> Ramps:
        lowest, highest = self.band.floor + _ROOM, self.band.cap - _ROOM
        return Ramps(drop_kw, *_ends(worth, lowest, highest, self._settings.width))


@compiled
def _place(slots: Floats, count: int) -> Ints:
    """Return the place in a ranking of `count` prices that so many slots reach."""
    places = np.empty(len(slots), np.intp)
    for at in range(len(slots)):
        places[at] = min(max(np.ceil(slots[at]), 0), count - 1)
    return places


@compiled
def _ends(worth: Floats, lowest: float, highest: float, width: float) -> tuple[Floats, Floats]:
    """Return the prices at which ramps around some worths begin and end."""
    start = np.empty(len(worth))
    end = np.empty(len(worth))
    for at in range(len(worth)):
        middle = min(max(worth[at], lowest), highest)
        start[at] = middle - width / 2
        end[at] = middle + width / 2
    return start, end


@compiled
def _ranked_by_stay(prices: Floats) -> Floats:
    """Return a table whose row n begins with the first n + 1 prices, from the cheapest up."""
    ranked = np.empty((len(prices), len(prices)))
    for row, price in enumerate(prices):
        place = row
        while place and ranked[row - 1, place - 1] > price:
            ranked[row, place] = ranked[row - 1, place - 1]
            place -= 1
        ranked[row, place] = price
        for cheaper in range(place):
            ranked[row, cheaper] = ranked[row - 1, cheaper]
    return ranked
