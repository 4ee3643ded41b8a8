"""The cheapest use of a battery, a house's warmth or a car's stay, for many homes at once.

A store is planned backwards in time, on the marginal value of its energy. For each of a few such
values, the recursion finds the level at which a further kWh is worth just that much:

    level[t] = clip((level[t + 1] - change[t] + drawn[t]) / retention, low, high)

where `change` is what the store takes in at all prices below that value, less what it gives out at
all prices above it. That is exact for each value, since the costs are convex. In a step, the store
then fills up to the level whose value is the step's price.

Stores that are planned together rank the steps alike, by their mean leakage and mean efficiency.
Each one's level follows its actual leakage and efficiency.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from feederlab.agents.devices.shiftable import Store
from feederlab.core.arrays import Floats, Ints, clip
from feederlab.core.blocks import total
from feederlab.core.compiled import compiled, compiled_unchecked

# The marginal values that are followed, for the ordinary price of import and for each other tier.
_POINTS = 20
_FEWER_POINTS = 6
IMPORT = 1
Singles: TypeAlias = NDArray[np.float32]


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
        return np.array([clip(edge - rest_kw, 0.0, most_kw) for edge in (*self.edges_kw, np.inf)])


class StorePlan:
    """The marginal value of some stores' energy, in each step ahead.

    Attributes:
        retention: The stores' mean share of their level that lasts a step.
        values: The marginal values, as the price at which charging would just pay, discounted to
            the first step by the store's leakage.
        levels: The level that has each value once a step has ended, (steps, values, homes).
    """

    def __init__(
        self, store: Store, tiers: Tiers, rest_kw: Floats, end_price: float, points: int = _POINTS
    ) -> None:
        """`rest_kw` is all other power at the meter, and `end_price` the worth of what is left."""
        steps, homes = rest_kw.shape
        self.retention = total(store.retention) / len(store.retention)
        discount = self.retention ** np.arange(1, steps + 1)
        self._buy = tiers.prices * (discount * store.relative_price)
        self._sell = (tiers.prices - store.wear) * (discount * store.round_trip)
        discharges = bool(store.discharge_kw.any())
        prices = np.concatenate([self._buy, self._sell]) if discharges else self._buy
        self.values = values = np.unique(_spread(np.sort(prices), len(self._buy), points))
        self.levels = np.empty((steps, len(values), homes), dtype=np.float32)
        is_worth_filling = values[:, None] < end_price * discount[-1]
        self.levels[-1] = np.where(is_worth_filling, store.high, store.low[-1])
        physics = store.drawn, store.gain, float(store.drain), store.charge_kw, store.discharge_kw
        taken, given = _changes(*physics, tiers.edges_kw, rest_kw)
        # Reshaping proves the sizes on which the unchecked loop relies.
        buy, sell = (side.reshape(len(taken) - 1, steps) for side in (self._buy, self._sell))
        low = store.low.astype(np.float32).reshape(steps, homes)
        high, retention = np.array([store.high, store.retention], np.float32).reshape(2, homes)
        _go_backwards(self.levels, values, buy, sell, taken, given, retention, low, high)

    def targets(self) -> Floats:
        """Return the levels to fill up to, and to empty down to, (2, tiers, steps, homes)."""
        place = np.interp([self._buy, self._sell], self.values, np.arange(len(self.values)))
        below = place.astype(np.intp)
        steps = np.arange(len(self.levels))
        lower = self.levels[steps, below]
        upper = self.levels[steps, np.minimum(below + 1, len(self.values) - 1)]
        return np.asarray(lower + (place - below).astype(np.float32)[..., None] * (upper - lower))

    def worth(self, home: Ints | int, level: Floats) -> Floats:
        """Return the marginal value of some levels at the end of the first step.

        `home` says whose plan holds, for all of the levels or for each.
        """
        return _worth(self.levels[0], self.values, np.full(len(level), home), level)


@compiled
def _worth(levels: Singles, values: Floats, homes: Ints, wanted: Floats) -> Floats:
    """Interpolate the values at some levels. The levels fall as the values rise."""
    worth = np.empty(len(wanted))
    last = len(values) - 1
    for at, home in enumerate(homes):
        # Equal levels are set a hair apart. Find the points above and below, by bisection.
        above, below = -1, last + 1
        while below - above > 1:
            middle = (above + below) // 2
            if levels[middle, home] + 1e-6 * (last - middle) > wanted[at]:
                above = middle
            else:
                below = middle
        if above < 0 or below > last:
            worth[at] = values[max(above, 0)]
            continue
        high = levels[above, home] + 1e-6 * (last - above)
        low = levels[below, home] + 1e-6 * (last - below)
        slope = (values[above] - values[below]) / (high - low)
        worth[at] = values[below] + slope * (wanted[at] - low)
    return worth


@compiled
def _tier_kw(edges_kw: Floats, tier: int, home: int, rest_kw: float) -> tuple[float, float]:
    """Return how far a home's meter is below the top of a tier, and how far above its bottom."""
    top_kw = edges_kw[tier, home] if tier < len(edges_kw) else np.inf
    bottom_kw = edges_kw[tier - 1, home] if tier else -np.inf
    return max(top_kw - rest_kw, 0.0), max(rest_kw - bottom_kw, 0.0)


@compiled
def _changes(
    drawn: Floats,
    gain: Floats,
    drain: float,
    charge_kw: Floats,
    discharge_kw: Floats,
    edges_kw: Floats,
    rest_kw: Floats,
) -> tuple[Singles, Singles]:
    """Return a step's change if so many tiers are bought, and its discharge if so many are kept.

    Both are (tiers + 1, steps, homes).
    """
    steps, homes = rest_kw.shape
    tiers = len(edges_kw) + 1
    taken = np.empty((tiers + 1, steps, homes), np.float32)
    given = np.empty((tiers + 1, steps, homes), np.float32)
    for t in range(steps):
        for home in range(homes):
            taken[0, t, home] = -drawn[t, home]
            given[tiers, t, home] = 0.0
            for tier in range(tiers):
                room_kw, depth_kw = _tier_kw(edges_kw, tier, home, rest_kw[t, home])
                taken[tier + 1, t, home] = gain[t, home] * min(room_kw, charge_kw[t, home])
                taken[tier + 1, t, home] += taken[0, t, home]
                given[tier, t, home] = drain * min(depth_kw, discharge_kw[t, home])
    return taken, given


@compiled_unchecked
def _go_backwards(
    levels: Singles,
    values: Floats,
    buy: Floats,
    sell: Floats,
    taken: Singles,
    given: Singles,
    retention: Singles,
    low: Singles,
    high: Singles,
) -> None:
    """Fill in all `levels` from those of the last step, by the recursion above."""
    steps, _, homes = levels.shape
    for t in range(steps - 1, 0, -1):
        for point, value in enumerate(values):
            # At equal prices a later step is not used, so that a home acts as early as it can.
            bought = unsold = 0
            for tier in range(len(buy)):
                bought += buy[tier, t] < value
                unsold += sell[tier, t] <= value
            for home in range(homes):
                level = levels[t, point, home] - taken[bought, t, home] + given[unsold, t, home]
                level = max(level / retention[home], low[t - 1, home])
                levels[t - 1, point, home] = min(level, high[home])


def carried_out(
    store: Store, edges_kw: Floats, targets: Floats, level: Floats, rest_kw: Floats
) -> tuple[Floats, Floats]:
    """Return the stores' power in each step as they head for their targets, and their last level.

    Args:
        store: The stores.
        edges_kw: As in `Tiers`.
        targets: As `StorePlan.targets` gives them.
        level: Before the first step.
        rest_kw: All other power at the meter, (steps, homes).
    """
    physics = store.retention, store.drawn, store.gain, float(store.drain)
    sizes_kw = store.charge_kw, store.discharge_kw
    return _carried_out(*physics, *sizes_kw, edges_kw, targets, np.asarray(level, float), rest_kw)


@compiled
def _carried_out(
    retention: Floats,
    drawn: Floats,
    gain: Floats,
    drain: float,
    charge_kw: Floats,
    discharge_kw: Floats,
    edges_kw: Floats,
    targets: Floats,
    first_level: Floats,
    rest_kw: Floats,
) -> tuple[Floats, Floats]:
    steps, homes = rest_kw.shape
    kw = np.empty((steps, homes))
    level = first_level.copy()
    for t in range(steps):
        for home in range(homes):
            idle = retention[home] * level[home] - drawn[t, home]
            fill_kw = empty_kw = 0.0
            for tier in range(len(edges_kw) + 1):
                room_kw, depth_kw = _tier_kw(edges_kw, tier, home, rest_kw[t, home])
                lacking_kw = (targets[0, tier, t, home] - idle) / gain[t, home]
                spare_kw = (idle - targets[1, tier, t, home]) / drain
                fill_kw = max(fill_kw, min(room_kw, charge_kw[t, home], lacking_kw))
                empty_kw = max(empty_kw, min(depth_kw, discharge_kw[t, home], spare_kw))
            kw[t, home] = power_kw = fill_kw - empty_kw
            level[home] = idle + power_kw * (gain[t, home] if power_kw > 0 else drain)
    return kw, level


def cheapest_first_kw(prices: Floats, most_kw: Floats, need_kw: Floats) -> Floats:
    """Fill the first axis up to a sum of `need_kw`: the cheapest first, and then the earliest."""
    order = np.argsort(prices, kind="stable")
    ranked = most_kw[order]
    kw = np.empty(most_kw.shape)
    kw[order] = clip(need_kw - ranked.cumsum(axis=0) + ranked, 0.0, ranked)
    return kw


def charging_kw(tiers: Tiers, rest_kw: Floats, charger_kw: Floats, need_kw: Floats) -> Floats:
    """Return cars' cheapest charging, (steps, homes), given the chargers' power in each step."""
    sizes = np.diff(tiers.room_kw(rest_kw, charger_kw), axis=0, prepend=0.0).swapaxes(0, 1)
    kw = cheapest_first_kw(tiers.prices.T.ravel(), sizes.reshape(-1, sizes.shape[-1]), need_kw)
    return np.asarray(kw.reshape(sizes.shape).sum(axis=1))


@compiled
def _spread(ranked: Floats, tiers: int, points: int) -> Floats:
    """Return each row's different prices, or some at even ranks. `ranked` is overwritten."""
    chosen = np.empty(ranked.size)
    count = 0
    for row, prices in enumerate(ranked):
        different = 1
        for price in prices[1:]:
            if price != prices[different - 1]:
                prices[different] = price
                different += 1
        wanted = min(points if row % tiers == IMPORT else _FEWER_POINTS, different)
        for point in range(wanted):
            chosen[count] = prices[round(point * ((different - 1) / max(wanted - 1, 1)))]
            count += 1
    return chosen[:count]
