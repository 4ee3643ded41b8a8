"""The cheapest use of a battery, a house's warmth or a car's stay, for many homes at once.

A store is planned backwards in time, on the marginal value of its energy. For each of a few such
values, the recursion finds the level at which a further kWh is worth just that much:

    level[t] = clip((level[t + 1] - change[t] + drawn[t]) / kept, low, high)

where `change` is what the store takes in at all prices below that value, less what it gives out at
all prices above it. That is exact for each value, since the costs are convex. In a step, the store
then fills up to the level whose value is the step's price.
"""

from dataclasses import dataclass

import numpy as np

from feederlab.agents.devices.base import Devices
from feederlab.agents.devices.battery import Batteries
from feederlab.agents.devices.heat_pump import HeatPumps
from feederlab.core.arrays import Floats, Ints, clip

# The marginal values that are followed, for the ordinary price of import and for each other tier.
_POINTS, _FEWER_POINTS = 20, 6
IMPORT = 1


@dataclass(frozen=True)
class Tiers:
    """What a kWh costs a home, by its net power: export, import, and any tiers above a peak.

    Attributes:
        prices: In EUR/kWh, (tiers, steps), never falling from tier to tier.
        edges_kw: The net power between each tier and the next, (tiers - 1, homes).
    """

    prices: Floats
    edges_kw: Floats

    def room_kw(self, rest_kw: Floats, most_kw: Floats | float) -> Floats:
        """Return a device's power up to the top of each tier, given the rest of the home's."""
        return np.stack([clip(edge - rest_kw, 0.0, most_kw) for edge in (*self.edges_kw, np.inf)])

    def depth_kw(self, rest_kw: Floats, most_kw: Floats | float) -> Floats:
        """Return a battery's discharge down to the bottom of each tier."""
        return np.stack([clip(rest_kw - edge, 0.0, most_kw) for edge in (-np.inf, *self.edges_kw)])


@dataclass(frozen=True)
class Store:
    """Stores of one kind. A step takes a level to `kept * level - drawn + gain * kW`.

    Attributes:
        drain: Takes the place of `gain` while discharging.
        drawn: (steps, homes); the other arrays are (homes,).
        wear: The cost of discharging, in EUR/kWh.
    """

    kept: float
    gain: float
    drain: float
    drawn: Floats
    low: Floats
    high: Floats
    charge_kw: Floats
    discharge_kw: Floats
    wear: float = 0.0


class StorePlan:
    """The marginal value of some stores' energy, in each step ahead.

    Attributes:
        values: The marginal values, as the price at which charging would just pay, discounted to
            the first step by the store's leakage.
        levels: The level that has each value once a step has ended, (steps, values, homes).
    """

    def __init__(
        self, store: Store, tiers: Tiers, rest_kw: Floats, end_price: float, points: int = _POINTS
    ) -> None:
        """`rest_kw` is all other power at the meter, and `end_price` the worth of what is left."""
        steps, homes = rest_kw.shape
        discount = store.kept ** np.arange(1, steps + 1)
        self._buy = tiers.prices * discount
        self._sell = (tiers.prices - store.wear) * (discount * store.gain / store.drain)
        discharges = bool(store.discharge_kw.any())
        rows = [*enumerate(self._buy), *(enumerate(self._sell) if discharges else ())]
        self.values = values = np.unique(
            np.concatenate(
                [_spread(row, points if k == IMPORT else _FEWER_POINTS) for k, row in rows]
            )
        )
        # At equal prices a later step is not used, so that a home acts as early as it can.
        used = (self._buy[:, :, None] < values).sum(axis=0)
        unused = (self._sell[:, :, None] <= values).sum(axis=0)
        nothing = np.zeros((1, steps, homes), dtype=np.float32)
        room = store.gain * tiers.room_kw(rest_kw, store.charge_kw)
        taken = np.concatenate([nothing, room], dtype=np.float32) - store.drawn.astype(np.float32)
        depth = store.drain * tiers.depth_kw(rest_kw, store.discharge_kw) if discharges else nothing
        given = np.concatenate([depth, nothing], dtype=np.float32)
        low, high = store.low.astype(np.float32), store.high.astype(np.float32)
        self.levels = levels = np.empty((steps, len(values), homes), dtype=np.float32)
        levels[-1] = np.where(values[:, None] < end_price * discount[-1], high, low)
        for t in range(steps - 1, 0, -1):
            level = np.subtract(levels[t], taken[used[t], t], out=levels[t - 1])
            if discharges:
                level += given[unused[t], t]
            if store.kept != 1:
                level /= store.kept
            np.minimum(np.maximum(level, low, out=level), high, out=level)

    def targets(self) -> Floats:
        """Return the levels to fill up to, and to empty down to, (2, tiers, steps, homes)."""
        place = np.interp([self._buy, self._sell], self.values, np.arange(len(self.values)))
        below, steps = place.astype(np.intp), np.arange(len(self.levels))
        lower = self.levels[steps, below]
        upper = self.levels[steps, np.minimum(below + 1, len(self.values) - 1)]
        return np.asarray(lower + (place - below).astype(np.float32)[..., None] * (upper - lower))

    def worth(self, home: int, level: Floats) -> Floats:
        """Return the marginal value of some levels at the end of the first step, for one home."""
        levels = self.levels[0, ::-1, home] + 1e-6 * np.arange(len(self.values))
        return np.asarray(np.interp(level, levels, self.values[::-1]))


def store_kw(
    store: Store, targets: Floats, idle: Floats, room_kw: Floats, depth_kw: Floats
) -> Floats:
    """Return a step's power, given its targets and the level that it would end in if `idle`."""
    fill_kw = np.minimum(room_kw, (targets[0] - idle) / store.gain).max(axis=0, initial=0.0)
    empty_kw = np.minimum(depth_kw, (idle - targets[1]) / store.drain).max(axis=0, initial=0.0)
    return np.asarray(fill_kw - empty_kw)


def cheapest_first_kw(prices: Floats, most_kw: Floats, need_kw: Floats) -> Floats:
    """Fill the first axis up to a sum of `need_kw`: the cheapest first, and then the earliest."""
    order = np.argsort(prices, kind="stable")
    ranked, kw = most_kw[order], np.empty(most_kw.shape)
    kw[order] = clip(need_kw - ranked.cumsum(axis=0) + ranked, 0.0, ranked)
    return kw


def charging_kw(tiers: Tiers, rest_kw: Floats, charger_kw: Floats, need_kw: Floats) -> Floats:
    """Return cars' cheapest charging, (steps, homes), given the chargers' power in each step."""
    sizes = np.diff(tiers.room_kw(rest_kw, charger_kw), axis=0, prepend=0.0).swapaxes(0, 1)
    kw = cheapest_first_kw(tiers.prices.T.ravel(), sizes.reshape(-1, sizes.shape[-1]), need_kw)
    return np.asarray(kw.reshape(sizes.shape).sum(axis=1))


def battery_store(group: Batteries, own: Ints, steps: int, hours: float, wear: float) -> Store:
    """Return some batteries as stores, whose level is in kWh."""
    power_kw, capacity_kwh = (
        size_of(size, group, own) for size in (group.power_kw, group.capacity_kwh)
    )
    rates = hours * group.spec.efficiency, hours / group.spec.efficiency
    return Store(
        1.0, *rates, np.zeros((steps, 1)), 0 * power_kw, capacity_kwh, power_kw, power_kw, wear
    )


def house_store(group: HeatPumps, own: Ints, outside_c: Floats, hours: float) -> Store:
    """Return some houses as stores. The level is the temperature times their relative size."""
    spec, size = group.spec, size_of(group.size, group, own)
    kept = float(np.exp(-hours * spec.loss_kw_per_k / spec.mass_kwh_per_k))
    gain, drawn = (1 - kept) * spec.cop / spec.loss_kw_per_k, np.outer((kept - 1) * outside_c, size)
    return Store(
        kept,
        gain,
        gain,
        drawn,
        spec.min_c * size,
        spec.max_c * size,
        spec.power_kw * size,
        0 * size,
    )


def size_of(size: Floats | float, group: Devices, own: Ints) -> Floats:
    return np.broadcast_to(size, len(group.owner))[own]


def _spread(values: Floats, count: int) -> Floats:
    """Return all different values, or `count` of them at even ranks."""
    different = np.unique(values)
    return different[np.unique(np.linspace(0, len(different) - 1, count).round().astype(np.intp))]
