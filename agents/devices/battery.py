"""Home batteries."""

import numpy as np

from feederlab.agents.devices.base import Devices, Envelope, Shifting
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats, clip
from feederlab.core.devices import BatterySpec


class Batteries(Devices):
    """The state is the stored energy in kWh.

    Unsteered, a battery evens out its home's meter. That takes the other devices' power, so the
    fleet fills in `natural_kw`.
    """

    name = "battery"

    def __init__(self, world: World, spec: BatterySpec) -> None:
        self.spec = spec
        self.shifting = Shifting((1, -1), 1 / spec.efficiency**2, window_hours=8.0)
        self._hours = world.clock.step_hours
        self.owner = world.population.battery_owner
        self.power_kw = world.population.size("battery_kw", spec.power_kw)
        self.capacity_kwh = world.population.size("battery_kwh", spec.capacity_kwh)
        self.state = np.full(len(self.owner), self.capacity_kwh / 2)

    def envelope(self, step: int, state: Floats, forecast: bool) -> Envelope:
        spec = self.spec
        charge_kw = (self.capacity_kwh - state) / (spec.efficiency * self._hours)
        discharge_kw = state * (spec.efficiency / self._hours)
        return Envelope(
            -clip(discharge_kw, 0.0, self.power_kw),
            clip(charge_kw, 0.0, self.power_kw),
            np.zeros(len(state)),
        )

    def after(self, step: int, state: Floats, kw: Floats) -> Floats:
        efficiency = self.spec.efficiency
        return state + self._hours * np.where(kw > 0, kw * efficiency, kw / efficiency)

    def feasible(self, envelope: Envelope, kw: Floats) -> Floats:
        return clip(kw, envelope.least_kw, envelope.most_kw)

    def rated_kw(self) -> Floats:
        return np.full(len(self.owner), self.power_kw)

    def reach(self, step: int, envelope: Envelope) -> tuple[Floats, Floats]:
        power_kw = self.rated_kw()
        return -power_kw, power_kw

    def spare_kwh(self, states: Floats, direction: int) -> Floats:
        stored_kwh = states if direction > 0 else self.capacity_kwh - states
        return np.asarray(stored_kwh.min(axis=0) * self.spec.efficiency)

    def run(self, step: int, envelope: Envelope, kw: Floats) -> dict[str, float]:
        super().run(step, envelope, kw)
        return {"battery_discharge_kw": -float(np.minimum(kw, 0.0).sum())}

    def stored_kwh(self) -> float:
        return float(self.state.sum())

    def stored_by_device(self) -> Floats:
        return self.state.copy()
