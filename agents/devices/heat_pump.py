"""Heat pumps. Each house is one thermal mass C that loses heat through a conductance U:

    C dT/dt = cop * P - U * (T - T_outside)

The step is solved exactly, so the temperature does not depend on the step length.
"""

import math

import numpy as np

from feederlab.agents.devices.base import Devices, Envelope, Shifting
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats, clip
from feederlab.core.devices import HeatPumpSpec

_PAYBACK_HOURS = 6.0


class HeatPumps(Devices):
    """The state is the indoor temperature in °C.

    Attributes:
        size: Each one's power against the scenario's. Its house's heat loss and thermal mass are
            larger or smaller in the same proportion.
    """

    name = "heat_pump"

    def __init__(self, world: World, spec: HeatPumpSpec) -> None:
        self.spec = spec
        self.power_kw = world.population.size("heat_pump_kw", spec.power_kw)
        self.size = self.power_kw / spec.power_kw
        self._hours = world.clock.step_hours
        self._outside_c = world.series.outside_c
        self._kept = math.exp(-self._hours * spec.loss_kw_per_k / spec.mass_kwh_per_k)
        self._k_per_kw = (1 - self._kept) * spec.cop / spec.loss_kw_per_k / self.size
        # A cooler house loses less heat, here over half the window.
        kept = math.exp(-_PAYBACK_HOURS / 2 * spec.loss_kw_per_k / spec.mass_kwh_per_k)
        self.shifting = Shifting((1, -1), kept, _PAYBACK_HOURS)
        self.owner = world.population.heat_pump_owner
        self.state = np.full(len(self.owner), spec.setpoint_c)

    def envelope(self, step: int, state: Floats, forecast: bool) -> Envelope:
        spec, unheated = self.spec, self._unheated(step, state)
        return Envelope._make(
            clip((target_c - unheated) / self._k_per_kw, 0.0, self.power_kw)
            for target_c in (spec.min_c, spec.max_c, spec.setpoint_c)
        )

    def after(self, step: int, state: Floats, kw: Floats) -> Floats:
        return self._unheated(step, state) + self._k_per_kw * kw

    def feasible(self, envelope: Envelope, kw: Floats) -> Floats:
        return clip(kw, 0.0, envelope.most_kw)

    def rated_kw(self) -> Floats:
        return np.full(len(self.owner), self.power_kw)

    def reach(self, step: int, envelope: Envelope) -> tuple[Floats, Floats]:
        return np.zeros(len(self.owner)), self.rated_kw()

    def spare_kwh(self, states: Floats, direction: int) -> Floats:
        spec = self.spec
        spare_k = states - spec.min_c if direction > 0 else spec.max_c - states
        return np.asarray(self.size * spare_k.min(axis=0) * spec.mass_kwh_per_k / spec.cop)

    def run(self, step: int, envelope: Envelope, kw: Floats) -> dict[str, float]:
        super().run(step, envelope, kw)
        too_cold_k = np.maximum(self.spec.min_c - self.state, 0.0).sum()
        return {"discomfort_kelvin_hours": float(too_cold_k) * self._hours}

    def stored_kwh(self) -> float:
        return float(self.stored_by_device().sum())

    def stored_by_device(self) -> Floats:
        # Warmth above the band comes from the weather and saves no electricity.
        warmer_k = np.minimum(self.state, self.spec.max_c) - self.spec.setpoint_c
        return self.size * warmer_k * (self.spec.mass_kwh_per_k / self.spec.cop)

    def _unheated(self, step: int, state: Floats) -> Floats:
        return self._kept * state + (1 - self._kept) * float(self._outside_c[step])
