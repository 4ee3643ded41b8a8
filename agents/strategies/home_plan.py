"""One plan for the cars, heat pumps and batteries of some homes on the same tariff.

The devices are planned in turn, each around those before it. Under a charge on the peak, that is
done for several caps on a home's import, and the cap with the least bill is kept.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feederlab.agents.devices.shiftable import Store
from feederlab.agents.strategies.storage import StorePlan, Tiers, carried_out, charging_kw
from feederlab.core.arrays import Floats, Ints, clip
from feederlab.core.settings import column
from feederlab.market.tariffs.terms import NetworkTerms

# What power above the cap costs more, in EUR/kWh: as far as a battery can cover it, and beyond.
_ABOVE_CAP = (1.0, 3.0)
_CAPS = 7
# A plan's names for a car that only charges, and for the store of one that may discharge.
CAR = "ev"
V2G = "v2g"
# A home stays so far below the next step of a stepped charge.
_STEP_MARGIN_KW = 0.1


@dataclass(frozen=True)
class Homes:
    """What some homes know as they plan. Arrays are (steps, homes) or (homes,).

    Attributes:
        prices: Of export and import, (2, steps).
        base_kw: Base load less PV.
        car: The charger's power in each step, and what the steps' powers must add up to.
        stores: By kind of device: the stores, and their present level.
        buffers: The kinds among them that are buffers, such as a house's warmth.
        batteries: Those that serve no user.
    """

    prices: Floats
    hours: float
    base_kw: Floats
    car: tuple[Floats, Floats] | None
    stores: dict[str, tuple[Store, Floats]]
    buffers: list[str]
    batteries: list[str]

    def repeated(self, times: int) -> "Homes":
        """Return them several times over, side by side."""

        def tiled(field: Any) -> Any:
            is_by_home = isinstance(field, np.ndarray) and field.shape[-1] == self.base_kw.shape[1]
            return np.tile(field, times) if is_by_home else field

        stores = {
            name: (Store(**{k: tiled(v) for k, v in vars(store).items()}), tiled(level))
            for name, (store, level) in self.stores.items()
        }
        car = self.car and (tiled(self.car[0]), tiled(self.car[1]))
        return replace(self, base_kw=tiled(self.base_kw), car=car, stores=stores)


@dataclass(frozen=True)
class HomePlan:
    """What some homes mean to do. The last axis of each array is the homes.

    Attributes:
        kw: Each kind of device's power by step, as far as it had to be worked out.
        targets: Each kind of store's levels; see `StorePlan.targets`.
        cap_kw: The import that each home means to stay below.
        cost: Of its energy, less the worth of what is stored at the end, if plans are compared.
    """

    kw: dict[str, Floats]
    targets: dict[str, Floats]
    cap_kw: Floats
    cost: Floats

    def of(self, homes: Ints) -> "HomePlan":
        """Return the plans of some of the homes."""
        kw = {name: power[..., homes] for name, power in self.kw.items()}
        targets = {name: levels[..., homes] for name, levels in self.targets.items()}
        return HomePlan(kw, targets, self.cap_kw[homes], self.cost[homes])


def tier_edges(cap_kw: Floats, battery_kw: Floats | float, is_capped: bool) -> Floats:
    """Return the net power between the tiers of some homes' price."""
    if not is_capped:
        return np.zeros((1, len(cap_kw)))
    return np.stack([np.zeros(len(cap_kw)), cap_kw, cap_kw + battery_kw])


def plan_homes(homes: Homes) -> HomePlan:
    """Return the plan that is cheapest for each home, where no peak is charged."""
    if not (homes.buffers and homes.batteries):
        return _in_turn(homes, None, homes.prices, is_costed=False)
    # A house need not be heated ahead for hours that the battery can cover more cheaply. Whether
    # the battery lasts for that shows only afterwards, so both ways are tried.
    battery = homes.stores[homes.batteries[0]][0]
    stored = homes.prices[1].min() / battery.round_trip + battery.wear
    leaning = np.minimum(homes.prices, max(stored, homes.prices[1].min()))
    first = _in_turn(homes, None, homes.prices)
    second = _in_turn(homes, None, leaning)

    def better(of_first: dict[str, Floats], of_second: dict[str, Floats]) -> dict[str, Floats]:
        is_second = second.cost < first.cost
        return {name: np.where(is_second, of_second[name], of_first[name]) for name in of_first}

    kw = better(first.kw, second.kw)
    targets = better(first.targets, second.targets)
    return HomePlan(kw, targets, first.cap_kw, np.minimum(first.cost, second.cost))


def _in_turn(
    homes: Homes, cap_kw: Floats | None, buffer_prices: Floats, is_costed: bool = True
) -> HomePlan:
    """Plan each device in turn, within the cap as far as that can be."""
    is_capped = cap_kw is not None
    count = homes.base_kw.shape[1]
    cap_kw = np.full(count, np.inf) if cap_kw is None else cap_kw
    battery_kw = sum((homes.stores[name][0].discharge_kw[0] for name in homes.batteries), 0.0)
    edges_kw = tier_edges(cap_kw, battery_kw, is_capped)
    above_cap = _ABOVE_CAP if is_capped else ()
    # The car is first planned around the heat that just keeps the house warm.
    kw = {name: _holding_kw(homes.stores[name][0]) for name in homes.buffers}
    targets: dict[str, Floats] = {}
    cost = np.zeros(count)
    for name in _turns(homes, is_capped):
        prices = buffer_prices if name in homes.buffers else homes.prices
        tiers = Tiers(np.vstack([prices, *(prices[1] + more for more in above_cap)]), edges_kw)
        rest_kw = sum((power for other, power in kw.items() if other != name), homes.base_kw)
        if name == CAR and homes.car:
            kw[name] = charging_kw(tiers, rest_kw, *homes.car)
            continue
        store, level = homes.stores[name]
        end_price = _end_price(store, homes.prices[1])
        rest_kw = rest_kw + store.firm_kw
        targets[name] = StorePlan(store, tiers, rest_kw, end_price).targets()
        if is_costed or len(homes.stores) > 1:
            kw[name], level = carried_out(store, edges_kw, targets[name], level, rest_kw)
            discharged_kw = -np.minimum(kw[name], 0.0).sum(axis=0)
            cost += homes.hours * (store.wear * discharged_kw - end_price * level / store.gain[0])
            kw[name] += store.firm_kw
    if is_costed:
        net_kw = sum(kw.values(), homes.base_kw)
        bill = homes.prices[0] @ np.minimum(net_kw, 0.0) + homes.prices[1] @ np.maximum(net_kw, 0.0)
        cost = cost + homes.hours * bill
        cap_kw = np.maximum(cap_kw, net_kw.max(axis=0))
    return HomePlan(kw, targets, cap_kw, cost)


def _turns(homes: Homes, is_capped: bool) -> list[str]:
    """Return the order of planning. Under a cap, the car has a second turn after the buffers."""
    car = [CAR] if homes.car else []
    car_again = car if is_capped and homes.buffers else []
    v2g = [V2G] if V2G in homes.stores else []
    return [*car, *homes.buffers, *car_again, *v2g, *homes.batteries]


def _holding_kw(buffer: Store) -> Floats:
    """Return the power that keeps a buffer at its least level."""
    kw = ((1 - buffer.retention) * buffer.low + buffer.drawn) / buffer.gain
    return clip(kw, 0.0, buffer.charge_kw) + buffer.firm_kw


def plan_with_peak(homes: Homes, network: NetworkTerms, paid_kw: Floats, months: float) -> HomePlan:
    """Return each home's plan under its best cap.

    Args:
        homes: The homes.
        network: Their charges on the peak.
        paid_kw: The peak that each will be billed for in any case, (2, homes): for the highest
            quarter-hour, and for the steps.
        months: The share of a month's charge that this plan has to earn back.
    """
    base_kw = homes.base_kw.max(axis=0)
    stores = [store for store, _ in homes.stores.values()]
    free_kw = np.maximum(paid_kw[0], network.min_peak_kw) if network.peak_price else paid_kw[1]
    low_kw = np.maximum(
        np.maximum(free_kw, 0.3), base_kw - sum(store.discharge_kw[0] for store in stores)
    )
    high_kw = (
        base_kw
        + sum((store.charge_kw + store.firm_kw).max(axis=0) for store in stores)
        + (homes.car[0].max(axis=0) if homes.car else 0)
    )
    high_kw = np.maximum(high_kw, low_kw)
    every = np.arange(len(base_kw))
    repeated = homes.repeated(_CAPS)
    for _ in range(3 if network.peak_price else 1):
        caps_kw = np.geomspace(low_kw, high_kw, _CAPS)
        tried_kw = caps_kw if network.peak_price else _top_of_step(network, caps_kw, high_kw)
        plan = _in_turn(repeated, tried_kw.ravel(), homes.prices)
        peak_kw = plan.cap_kw.reshape(_CAPS, -1)
        charge = network.peak_charge(np.maximum(peak_kw, paid_kw[0]))
        charge = charge + network.step_fee(np.maximum(peak_kw, paid_kw[1]))
        best = (plan.cost.reshape(_CAPS, -1) + months * charge).argmin(axis=0)
        low_kw, high_kw = (caps_kw[np.clip(best + side, 0, _CAPS - 1), every] for side in (-1, 1))
    return plan.of(best * len(every) + every)


def _top_of_step(network: NetworkTerms, kw: Floats, most_kw: Floats) -> Floats:
    """Return the most that costs the same fee as `kw`."""
    tops_kw = np.append(column(network.steps, "from_kw")[1:], np.inf)
    top_kw = tops_kw[tops_kw.searchsorted(kw, side="right")] - _STEP_MARGIN_KW
    return np.asarray(np.where(np.isinf(top_kw), most_kw, top_kw))


def _end_price(store: Store, prices: Floats) -> float:
    """Return the worth of energy left at the end: its cheapest price, if it can earn that back."""
    if not store.discharge_kw.any():
        return float(np.quantile(prices * store.relative_price, 0.2))
    return float(min(prices.min(), (prices.mean() - store.wear) * store.round_trip) - 1e-6)
