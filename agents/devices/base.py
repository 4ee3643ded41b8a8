"""What every kind of device offers to strategies and mechanisms."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from feederlab.core.arrays import Floats, Ints

# The power of every device, by kind.
Powers: TypeAlias = dict[str, Floats]
DEVICE_KINDS = ("load", "pv", "ev", "heat_pump", "battery", "generator")
# The kinds that can move their consumption in time, and all that a design can steer.
SHIFTABLE = ("ev", "heat_pump", "battery")
STEERABLE = (*SHIFTABLE, "pv", "generator")
DEVICE_WORDS = dict(
    zip(STEERABLE, ("car", "heat pump", "battery", "PV system", "generator"), strict=True)
)


class Envelope(NamedTuple):
    """The powers that keep a device's service whole in one step.

    Attributes:
        least_kw: Below this its user starts to lose something.
        most_kw: More is impossible or of no use.
        natural_kw: What it does if nobody steers it.
    """

    least_kw: Floats
    most_kw: Floats
    natural_kw: Floats


class Shifting(NamedTuple):
    """How a kind of device moves load in time.

    Attributes:
        directions: 1 if it can reduce its consumption, and -1 if it can increase it.
        coefficient: The energy paid back for each kWh of reduction; for an increase, its inverse.
        window_hours: How long the payback can wait.
    """

    directions: tuple[int, ...] = ()
    coefficient: float = 0.0
    window_hours: float = 0.0


class Devices(ABC):
    """All devices of one kind.

    Planning never touches `state`: it passes its own copy through `envelope` and `after`.

    Attributes:
        owner: The consumer of each device, in rising order.
        state: What each device remembers from step to step, if anything.
        marginal_costs: At no output and at full output, for devices that bid their own costs.
    """

    name: ClassVar[str]
    stateless: ClassVar[bool] = False
    owner: Ints
    state: Floats
    shifting = Shifting()
    marginal_costs: tuple[Floats, Floats] | None = None

    def begin(self, step: int) -> None:  # noqa: B027 - only some devices have events
        """Take in what has happened by the start of a step."""

    @abstractmethod
    def envelope(self, step: int, state: Floats, forecast: bool) -> Envelope:
        """Return the envelope of a step that is entered in `state`."""

    def after(self, step: int, state: Floats, kw: Floats) -> Floats:
        """Return the state after a step at a feasible power."""
        return state

    @abstractmethod
    def feasible(self, envelope: Envelope, kw: Floats) -> Floats:
        """Return the nearest power that is physically possible."""

    def rated_kw(self) -> Floats:
        """Return each one's rated power, consumed or generated; zero if it has none."""
        return np.zeros(len(self.owner))

    def reach(self, step: int, envelope: Envelope) -> tuple[Floats, Floats]:
        """Return the least and most power that the hardware allows, whatever the state."""
        return envelope.least_kw, envelope.most_kw

    def spare_kwh(self, states: Floats, direction: int) -> Floats:
        """Return the energy that can be shifted while in all of `states`, (steps, devices)."""
        return np.full(states.shape[1], np.inf)

    def run(self, step: int, envelope: Envelope, kw: Floats) -> dict[str, float]:
        """Carry out a step, and return readings for the step's record."""
        self.state = self.after(step, self.state, kw)
        return {}

    def stored_kwh(self) -> float:
        """Return the state as stored electricity in kWh; negative for energy owed to a car."""
        return 0.0

    def stored_by_device(self) -> Floats | float:
        """Return the same for each device."""
        return 0.0
