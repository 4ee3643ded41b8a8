"""Base load: whatever a consumer uses regardless of the price."""

import numpy as np

from feederlab.agents.devices.base import Devices, Envelope
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats


class BaseLoads(Devices):
    """One for every consumer. No price moves it; only a contract or the DSO does.

    Attributes:
        measured: A step and its load, where an earlier market has already changed that.
    """

    name = "load"
    stateless = True

    def __init__(self, world: World) -> None:
        self._world = world
        self.owner = np.arange(len(world.population))
        self.measured: tuple[int, Floats] | None = None
        self.state = np.zeros(len(self.owner))

    def envelope(self, step: int, state: Floats, forecast: bool) -> Envelope:
        is_changed = self.measured and self.measured[0] == step and not forecast
        kw = (
            self.measured[1]
            if self.measured and is_changed
            else self._world.load_kw(step, forecast)
        )
        return Envelope(kw, kw, kw)

    def feasible(self, envelope: Envelope, kw: Floats) -> Floats:
        return np.maximum(kw, 0.0)
