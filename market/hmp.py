"""Negotiation of price and load profiles over a horizon (Doumen et al. 2020, section 2.2).

The operator never sees a curve, only the load that answers its prices. The paper reads the next
price off the supply curve at that load, which oscillates once demand is steeper than supply.
Here the operator sketches each node's curve from its answers, and clears those sketches exactly
under the branch limits. A sketch follows the secant of the last two answers, which settles the
price in one round where the curve is straight. It also passes through the nearest earlier answer
on either side, so that across a kink the search narrows as bisection does.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from feederlab.core.arrays import Floats
from feederlab.grid.tree import Tree
from feederlab.market.ac_feedback import FlowLimits
from feederlab.market.curves import Clearing, Curves, Ramps, SupplyCurves
from feederlab.market.flmp import clear

# The paper's prices are read as cents.
_PAPER_PRICE_UNIT = 0.01
_TINY = 1e-12
_SIDES = np.array([-1.0, 1.0])[:, None, None]
# On a level stretch the slope falls by this factor in each round, and the moves grow by it.
_FLATTENING = 8.0
# An answer goes stale as the prices of earlier slots move, since devices carry their state on.
# It is kept while its price differs from the present one by this share of that movement.
_STALE_SHARE = 0.1


def generation_bias(renewable_kw: Floats, k: float) -> Floats:
    """Return how far each slot's curves shift: the generation factor less k / 2, in EUR/kWh.

    The factor runs from 0 in the slot with least wind and PV to k in the slot with most. A flat
    forecast favours no slot.
    """
    least, spread = renewable_kw.min(), np.ptp(renewable_kw)
    if spread <= 1e-9:
        return np.zeros(len(renewable_kw))
    return np.asarray((k * (renewable_kw - least) / spread - k / 2) * _PAPER_PRICE_UNIT)


class Stopping(Protocol):
    """When a negotiation ends: no price would move by `tolerance`, or after `max_rounds`."""

    tolerance: float
    max_rounds: int


class _Answers(NamedTuple):
    """Points on the nodes' curves, (slots, nodes), each with the sum of its earlier prices."""

    prices: Floats
    kw: Floats
    earlier: Floats


class Negotiation:
    """One step's negotiation. It can go on after the limits have changed.

    Attributes:
        slopes: The operator's estimate of each node's response, in kW per EUR/kWh.
        rounds: The price profiles sent so far.
        residual: The most by which a price would move in another round, in EUR/kWh.
    """

    def __init__(
        self,
        ask: Callable[[Floats], Floats],
        first_prices: Floats,
        first_slopes: Floats,
        supply: SupplyCurves,
        tree: Tree,
        settings: Stopping,
    ) -> None:
        """Send the first prices.

        Args:
            ask: Sends prices, (slots, nodes), and returns the net load that answers them.
            first_prices: Where to begin.
            first_slopes: A guess at `slopes`, positive wherever there are consumers.
            supply: The supply curve of each slot.
            tree: The feeder.
            settings: When to stop.
        """
        self._ask, self._supply, self._tree, self._settings = ask, supply, tree, settings
        self.slopes = first_slopes
        self.rounds = 0
        self.residual = np.inf
        self._last = self._send(first_prices.clip(*supply.band))
        # The nearest answers at lower and at higher prices, (fields, 2, slots, nodes), or nan.
        self._sides = np.full((3, 2, *first_prices.shape), np.nan)

    @property
    def prices(self) -> Floats:
        """The last profile sent, (slots, nodes)."""
        return self._last.prices

    @property
    def agreed(self) -> bool:
        """Whether the prices have settled."""
        return self.residual <= self._settings.tolerance

    def settle(self, limits: FlowLimits) -> Clearing:
        """Negotiate to agreement or to the round limit; return the first slot."""
        while True:
            wanted = clear(self._sketch(), self._supply, self._tree, limits).prices
            self.residual = float(np.abs(wanted - self.prices).max())
            if self.agreed or self.rounds >= self._settings.max_rounds:
                return Clearing(self.prices[0], self._last.kw[0], self._supply.band)
            self._learn(self._send(wanted))

    def _send(self, prices: Floats) -> _Answers:
        self.rounds += 1
        return _Answers(prices, self._ask(prices), prices.cumsum(axis=0) - prices)

    def _learn(self, new: _Answers) -> None:
        old, self._last = self._last, new
        moved = new.prices - old.prices
        telling = np.abs(moved) > _STALE_SHARE * np.abs(new.earlier - old.earlier) + 1e-9
        secant = np.divide(old.kw - new.kw, moved, out=self.slopes.copy(), where=telling)
        self.slopes = np.maximum(secant, self.slopes / _FLATTENING)
        np.copyto(self._sides, np.array(old)[:, None], where=_SIDES * moved < -1e-9)
        prices, kw, earlier = self._sides
        sound = (_SIDES * (prices - new.prices) > _STALE_SHARE * np.abs(new.earlier - earlier)) & (
            _SIDES * (new.kw - kw) >= 0
        )
        np.copyto(self._sides, np.nan, where=~sound)

    def _sketch(self) -> Curves:
        """Return three ramps for each node: the secant, and beyond it one to each side."""
        (prices, kw, _), (floor, cap) = self._last, self._supply.band
        if self.rounds == 1:
            whole = Ramps(self.slopes * (cap - floor), floor, cap)
            return Curves(kw + self.slopes * (prices - floor), (whole,))
        slopes = np.maximum(self.slopes, _TINY)
        room = np.abs(np.array([floor, cap])[:, None, None] - prices)
        apart, drop_kw = np.abs(self._sides[0] - prices), np.abs(self._sides[1] - kw)
        # The secant holds for half the way to a known answer, or until it has nearly met its load.
        near = np.fmin(np.minimum(apart / 2, 0.9 * drop_kw / slopes), room)
        near_kw = slopes * near
        far_slopes = (drop_kw - near_kw) / (apart - near)
        far_kw = np.where(far_slopes > _TINY, far_slopes, slopes) * (room - near)
        low, high = prices - near[0], prices + near[1]
        ramps = (
            Ramps(far_kw[0], floor, np.maximum(low, floor + _TINY)),
            Ramps(near_kw[0] + near_kw[1], low, np.maximum(high, low + _TINY)),
            Ramps(far_kw[1], np.minimum(high, cap - _TINY), cap),
        )
        return Curves(kw + near_kw[0] + far_kw[0], ramps)
