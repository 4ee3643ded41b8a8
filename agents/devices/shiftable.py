"""Devices that can move their consumption in time, and the forms in which planners take them.

Planners and designs ask for these capabilities, and not for kinds of device:

    Shiftable           has a store of energy
      Storage           serves no user: it only charges and discharges
      Deferrable        serves a user, and can be held back for a while
        Buffered        lives on a buffer meanwhile, as a house does on its warmth
        Chargers        owes energy by a departure
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from feederlab.agents.devices.base import Devices, Envelope, UserCosts
from feederlab.agents.world.ev_sessions import Sessions
from feederlab.core.arrays import Floats, Ints

# Sizes that differ by less than about this share count as the same.
SAME_SIZE = 0.1


@dataclass(frozen=True)
class Store:
    """Stores of one kind. A step takes a level to `retention * level - drawn + gain * kW`.

    Arrays are (steps, homes), but `retention` and `high` are (homes,).

    Attributes:
        drain: Takes the place of `gain` while discharging.
        low: The least level at the end of each step.
        wear: The cost of discharging, in EUR/kWh.
        firm_kw: What the device draws besides, whatever the plan.
    """

    retention: Floats
    gain: Floats
    drain: float
    drawn: Floats
    low: Floats
    high: Floats
    charge_kw: Floats
    discharge_kw: Floats
    firm_kw: Floats
    wear: float = 0.0

    @classmethod
    def of(
        cls, steps: int, homes: int, drain: float = 1.0, wear: float = 0.0, **arrays: Any
    ) -> "Store":
        """Return stores from arrays or numbers, which are broadcast."""
        defaults = {"retention": 1.0, "drawn": 0.0, "low": 0.0, "discharge_kw": 0.0, "firm_kw": 0.0}
        shaped = {
            name: _filled(homes if name in ("retention", "high") else (steps, homes), values)
            for name, values in (defaults | arrays).items()
        }
        return cls(drain=drain, wear=wear, **shaped)

    @property
    def relative_price(self) -> Floats:
        """The electricity for a unit of level in each step, against that in the first."""
        return np.asarray(np.add.reduce(self.gain[0] / self.gain, axis=1) / self.gain.shape[1])

    @property
    def round_trip(self) -> float:
        """The share of a kWh that comes out again, if the stores discharge."""
        return float(self.gain[0, 0] / self.drain)


def _filled(shape: int | tuple[int, int], values: Floats | float) -> Floats:
    """Do what `np.full` does, in a third of its time."""
    array = np.empty(shape)
    array[...] = values
    return array


@dataclass(frozen=True)
class Periods:
    """The periods of a central schedule, and what its planner knows of them.

    Attributes:
        edges: The steps at which the periods begin, and the step that follows the last.
        foresight: Whether later steps are known rather than forecast.
        arrivals: The charging sessions that the planner expects, by kind of device.
        opt_out_cost: What it counts for holding back a driver who has opted out, in EUR/kWh.
    """

    edges: Ints
    step_hours: float
    foresight: bool
    arrivals: Mapping[str, Sessions]
    opt_out_cost: float

    @cached_property
    def hours(self) -> Floats:
        """The length of each period, (periods, 1)."""
        return np.asarray(np.diff(self.edges)[:, None] * self.step_hours)

    def means(self, by_step: Floats) -> Floats:
        """Return the mean of each period's rows."""
        sums = np.add.reduceat(by_step, self.edges[:-1] - self.edges[0])
        return np.asarray(sums / np.diff(self.edges)[:, None])


@dataclass(frozen=True)
class PeriodStore:
    """All stores of a kind in kWh, over `Periods`. Each field is broadcast to (periods, devices).

    Attributes:
        gain: The kWh stored for each kW of charge; `drain` likewise for discharge.
        drawn_kwh: What leaves otherwise, as on a trip.
        first_kwh: The present level, (devices,).
        firm_kw: What a device draws besides. A schedule can put that off, as the DSO's dimming
            would, by a discharge.
        discharge_price: The user's cost of a kWh of discharge, (devices,).
        unserved_price: That of a kWh of `drawn_kwh` that is not there; infinite if it must be.
        below_price: That of a kWh and hour below `low_kwh`; likewise.
    """

    charge_kw: Floats | float
    gain: Floats | float
    high_kwh: Floats | float
    discharge_kw: Floats | float = 0.0
    drain: Floats | float = 1.0
    retention: Floats | float = 1.0
    drawn_kwh: Floats | float = 0.0
    low_kwh: Floats | float = 0.0
    first_kwh: Floats | float = 0.0
    firm_kw: Floats | float = 0.0
    discharge_price: Floats | float = 0.0
    unserved_price: Floats | float = np.inf
    below_price: Floats | float = np.inf


class Shiftable(Devices):
    """Devices with a store of energy. Derive from `Storage`, `Buffered` or `Chargers`."""

    @abstractmethod
    def store(self, members: Ints, steps: Ints, battery_wear: float) -> Store:
        """Return some devices as the stores that a home plans step by step.

        Args:
            members: The devices' places in the arrays.
            steps: The steps that are planned.
            battery_wear: What the home counts for a kWh out of a stationary battery, in EUR.
        """

    @abstractmethod
    def period_store(self, periods: Periods, costs: UserCosts) -> PeriodStore:
        """Return all devices, in their present state, as the stores of a central schedule."""

    def alike(self) -> Ints:
        """Number the devices, the same for those whose stores leak and convert about alike."""
        return np.zeros(len(self.owner), dtype=np.intp)

    def interchangeable(self) -> Ints:
        """Number the devices, the same for those that can share one plan of their state."""
        return np.arange(len(self.owner))


class Deferrable(Shiftable):
    """Devices that can be held back for a while, and make up for it later.

    A device's *offset* is its real state less its *usual* state: the one that it would be in had it
    never been held back.
    """

    def held_back_kw(
        self, step: int, envelope: Envelope, usual_kw: Floats, offset: Floats
    ) -> Floats:
        """Return the least power to which each can be held with its service whole."""
        return envelope.least_kw

    def deepest_kw(self, envelope: Envelope, held_back_kw: Floats) -> Floats:
        """Return the same, if those that can also discharge."""
        return held_back_kw

    @abstractmethod
    def payback_kw(self, step: int, offset: Floats, usual_state: Floats, steps: int) -> Floats:
        """Return the extra power that undoes the offset evenly, in `steps` or by a deadline."""

    @abstractmethod
    def offset_after(
        self,
        step: int,
        offset: Floats,
        usual_state: Floats,
        usual_kw: Floats,
        requested_kw: Floats,
        drawn_kw: Floats,
    ) -> Floats:
        """Return the offset once a step has been run.

        Args:
            step: The step.
            offset: The offset as the step began, and `usual_state` the usual state then.
            usual_kw: What each would have drawn had it never been held back.
            requested_kw: What it has been told to draw.
            drawn_kw: What it has drawn. What the DSO has dimmed is no part of the offset.
        """


class Buffered(Deferrable):
    """Devices whose service runs on from a buffer. Their state answers power linearly."""

    bids_as = "heat_pump"

    def payback_kw(self, step: int, offset: Floats, usual_state: Floats, steps: int) -> Floats:
        off_kw = np.zeros(len(self.owner))
        real = self.after(step, self.state, off_kw)
        usual = self.after(step, usual_state, off_kw)
        per_kw = self.after(step, self.state, off_kw + 1) - real
        return np.asarray((usual - real) / per_kw / steps)

    def offset_after(
        self,
        step: int,
        offset: Floats,
        usual_state: Floats,
        usual_kw: Floats,
        requested_kw: Floats,
        drawn_kw: Floats,
    ) -> Floats:
        return self.state - self.after(step, usual_state, drawn_kw + (usual_kw - requested_kw))


def numbered(first: Floats | float, second: Floats | Ints | float, count: int) -> Ints:
    """Number `count` devices, the same for those that agree in two figures."""
    pairs = np.broadcast_to(first + 1j * second, count)
    return np.asarray(np.unique(pairs, return_inverse=True)[1])
