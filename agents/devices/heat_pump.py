"""Heat pumps. Each house is one thermal mass C that loses heat through a conductance U:

    C dT/dt = cop * (P - P_water) + gains - U * (T - T_outside)

The step is solved exactly, so the temperature does not depend on the step length. Hot water comes
first, at hours that differ between homes. What it does not get then is late: that has a price, and
the house makes up for it.

T_outside may reach the house with a lag, and the hour of the day may scale what it needs.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from feederlab.agents.devices import heat_steps
from feederlab.agents.devices.base import DeviceSettings, Envelope, Shifting, UserCosts
from feederlab.agents.devices.shiftable import (
    SAME_SIZE,
    Buffered,
    Periods,
    PeriodStore,
    Store,
    numbered,
)
from feederlab.agents.world.heating import cop_of, felt_c, hourly_factor, rhythm_of, water_cop
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Bools, Floats, Ints, clip, on_vectors, size_of
from feederlab.core.blocks import total
from feederlab.core.devices import HeatPumpSpec
from feederlab.core.streams import stream

_PAYBACK_HOURS = 6.0
# A tank is reheated for two hours, twice a day and 12 hours apart, first from one of these hours.
_WATER_HOURS = 2.0
_WATER_STARTS = np.arange(4.0, 10.0, 0.25)
_CACHED_STEPS = 16
# A home counts as cold from so far below its comfort band.
_COLD_K = 0.5
# A thermostat that cycles takes between so many hours for a turn.
_CYCLE_HOURS = 2.0, 5.0


class Heating(NamedTuple):
    """What the weather and the hour let some heat pumps do, (houses,) or (steps, houses).

    Attributes:
        cop: Of space heating. Where the backup heater is needed, it is that of both together.
        most_kw: The compressor's power, and as much of the backup heater's as is needed.
        water_kw: What hot water needs, which may be more than that.
        settles_c: The temperature at which the house would settle without heating.
    """

    cop: Floats
    most_kw: Floats
    water_kw: Floats
    settles_c: Floats


class HeatPumps(Buffered):
    """The state is the indoor temperature in °C. A size is one number if all have the same.

    Attributes:
        power_kw: Of the compressor; `backup_kw` of the heater beside it.
        retention: The share of its warmth that a house keeps over a step.
        kwh_per_k: The electricity that warms a house by 1 K, at the run's mean COP.
        late_kw: What hot water has lacked in the last step.
        needs_heat: Where the COP follows the weather, marks the houses that would get too cold in
            that of the coming day. Heating the others ahead is of no use.
    """

    name = "heat_pump"
    word = "heat pump"

    def __init__(self, world: World, spec: HeatPumpSpec) -> None:
        people = world.population
        series = world.series
        self._hours = world.clock.step_hours
        self.spec = spec
        self.owner = people.heat_pump_owner
        self.power_kw = people.size("heat_pump_kw", spec.power_kw or 1.0)
        self.backup_kw = people.size("backup_kw", spec.backup_kw)
        self.loss_kw_per_k = people.size("loss_kw_per_k", spec.loss_kw_per_k)
        self.mass_kwh_per_k = people.size("mass_kwh_per_k", spec.mass_kwh_per_k)
        self.leak_per_hour = self.loss_kw_per_k / self.mass_kwh_per_k
        self.retention = np.exp(-self._hours * self.leak_per_hour)
        self._outside_c = felt_c(series.outside_c, spec.lag_hours, world.clock)
        rhythm = rhythm_of(spec)
        factor = hourly_factor(rhythm, world.clock.local_times()) if rhythm else 1.0
        self._cycle_hours = self._first_turn = np.zeros(0)
        if spec.swing_k:
            room_k = min(spec.setpoint_c - spec.min_c, spec.max_c - spec.setpoint_c)
            self._swing_k = min(spec.swing_k, 2 * room_k)
            rng = stream(world.seed, "thermostats")
            length, self._first_turn = rng.random((len(people), 2))[self.owner].T
            self._cycle_hours = np.interp(length, (0, 1), _CYCLE_HOURS)
        self._warmer_k = spec.gains_kw / self.loss_kw_per_k
        # A column for radiators, and one for floors.
        cop = cop_of(spec, series.outside_c[:, None], series.soil_c, np.array([False, True]))
        self._sink = people.marked("floor_heating", self.name).astype(np.intp)
        self.mean_cop = cop.mean(axis=0)[self._sink]
        self.kwh_per_k = self.mass_kwh_per_k / self.mean_cop
        self._water_cop = water_cop(spec, series.outside_c, series.soil_c)
        self._water_kw = self._hot_water_kw(world)
        starts = stream(world.seed, "hot water").integers(len(_WATER_STARTS), size=len(people))
        self._habits = np.array([self._sink, starts[self.owner]])
        self._houses = np.arange(len(self.owner))
        by_step = self._outside_c, factor, self._water_cop, *cop.T
        self._conditions = np.column_stack(np.broadcast_arrays(*by_step))
        sizes = self.power_kw, self.backup_kw, self.loss_kw_per_k, self._warmer_k, self.retention
        self._sizes = np.array([np.full(len(self.owner), size, float) for size in sizes])
        # A cooler house loses less heat, here over half the window.
        leak = float(np.mean(self.leak_per_hour)) if len(self.owner) else 0.0
        self.shifting = Shifting((1, -1), np.exp(-_PAYBACK_HOURS / 2 * leak), _PAYBACK_HOURS)
        self.state = self._thermostat_c(-1)
        self.late_kw = np.zeros(len(self.owner))
        self.needs_heat: Bools | None = None
        self._steps: dict[int, Floats] = {}

    @classmethod
    def build(cls, world: World, settings: DeviceSettings) -> Self:
        return cls(world, settings.households.heat_pump)

    @property
    def kept(self) -> Floats | float:
        """The name of `retention` in release 0.2.0."""
        return self.retention

    def begin(self, step: int) -> None:
        if isinstance(self.spec.cop, str):
            coming_c = self._outside_c[step : step + round(24 / self._hours)]
            mean_c = total(coming_c) / len(coming_c)
            self.needs_heat = np.asarray(mean_c + self._warmer_k < self.spec.min_c)

    def heating(self, steps: Ints | int, members: Ints | slice = slice(None)) -> Heating:
        """Return what some houses' heat pumps can do in a step, or in each of several."""
        if isinstance(steps, np.ndarray):
            return Heating(*self._table(steps, self._houses[members])[:4])
        now = self._in_step(steps)[:, members]
        return Heating(now[0], now[1], now[2], now[3])

    def even_out_hot_water(self) -> None:
        """Give every tank the mean of all hours of reheating, and not those that were drawn."""
        self._water_kw[:] = self._water_kw.mean(axis=1, keepdims=True)
        self._steps.clear()

    def unsteered_kw(self, steps: int, members: Ints) -> Floats:
        """Return some houses' power over a run's first steps, without cycling, (steps, houses)."""
        table = self._table(np.arange(steps), members)
        retention = self._sizes[heat_steps.RETENTION, members]
        return heat_steps.thermostat_kw(table, retention, float(self.spec.setpoint_c))

    def envelope(self, step: int, state: Floats, forecast: bool) -> Envelope:
        return self._envelope(step, state, self._thermostat_c(step))

    def _thermostat_c(self, step: int) -> Floats:
        """Return what the thermostats aim at. Each is high for half of its turn, and then low."""
        if not len(self._cycle_hours):
            return np.full(len(self.owner), self.spec.setpoint_c, float)
        turns = self._first_turn + (step + 1) * self._hours / self._cycle_hours
        return np.asarray(self.spec.setpoint_c + self._swing_k * ((turns % 1 < 0.5) - 0.5))

    def _envelope(self, step: int, state: Floats, thermostat_c: Floats) -> Envelope:
        band_c = float(self.spec.min_c), float(self.spec.max_c)
        reach = partial(heat_steps.kw_to_reach, self._in_step(step), self._sizes, *band_c)
        return Envelope(*on_vectors(reach, len(self.owner), state, thermostat_c))

    def after(self, step: int, state: Floats, kw: Floats) -> Floats:
        indoor_c = partial(heat_steps.indoor_c_after, self._in_step(step), self._sizes)
        return on_vectors(indoor_c, len(self.owner), state, kw)

    def feasible(self, envelope: Envelope, kw: Floats) -> Floats:
        return clip(kw, 0.0, envelope.most_kw)

    def rated_kw(self) -> Floats:
        return np.full(len(self.owner), self.power_kw + self.backup_kw)

    def reach(self, step: int, envelope: Envelope) -> tuple[Floats, Floats]:
        now = self.heating(step)
        return np.minimum(now.water_kw, now.most_kw), now.most_kw

    def spare_kwh(self, states: Floats, direction: int) -> Floats:
        spec = self.spec
        spare_k = states - spec.min_c if direction > 0 else spec.max_c - states
        return np.asarray(spare_k.min(axis=0) * self.kwh_per_k)

    def useful(self, envelope: Envelope) -> Envelope:
        if self.needs_heat is None:
            return envelope
        least_kw, most_kw, natural_kw = envelope
        return Envelope(least_kw, np.where(self.needs_heat, most_kw, natural_kw), natural_kw)

    def need_kw(self, step: int, envelope: Envelope) -> Floats:
        at_setpoint = np.full(len(self.owner), self.spec.setpoint_c)
        return self._envelope(step, at_setpoint, at_setpoint).natural_kw

    def full_power_steps(self, step: int, ahead: int) -> Floats:
        """Return in how many of the steps `ahead` each must run to end at its setpoint.

        The weather is taken to stay as it is in `step`.
        """
        now = self.heating(step)
        loss_kw = self.loss_kw_per_k * (self.state - now.settles_c)
        warming_kwh = self.mass_kwh_per_k * (self.spec.setpoint_c - self.state)
        heat_kwh = loss_kw * self._hours * ahead + warming_kwh
        return np.asarray(heat_kwh / (now.cop * now.most_kw * self._hours))

    def run(self, step: int, envelope: Envelope, kw: Floats) -> dict[str, float]:
        super().run(step, envelope, kw)
        too_cold_k = self._too_cold_k()
        now = self._in_step(step)
        heat_kw, late_kw = heat_steps.heat_given(now, self._sizes, kw, self._water_cop[step])
        self.late_kw = late_kw
        return {
            "discomfort_kelvin_hours": total(too_cold_k) * self._hours,
            "cold_homes": float(np.count_nonzero(too_cold_k > _COLD_K)),
            "heat_kw": heat_kw,
            "hot_water_late_kw": total(late_kw),
        }

    def hardship(self, kw: Floats, costs: UserCosts) -> Iterator[Floats]:
        yield self._hours * costs.discomfort * self._too_cold_k()
        if self.spec.hot_water_kwh:
            yield self._hours * costs.hot_water_late * self.late_kw

    def stored_kwh(self) -> float:
        return total(self.stored_by_device())

    def stored_by_device(self) -> Floats:
        # Warmth above the band comes from the weather and saves no electricity.
        warmer_k = np.minimum(self.state, self.spec.max_c) - self.spec.setpoint_c
        return np.asarray(warmer_k * self.kwh_per_k)

    def store(self, members: Ints, steps: Ints, battery_wear: float) -> Store:
        """A house's level is its temperature, and its hot water is firm."""
        retention = size_of(self.retention, members)
        heating = self.heating(steps, members)
        firm_kw = np.minimum(heating.water_kw, heating.most_kw)
        gain = heating.cop * (1 - retention) / size_of(self.loss_kw_per_k, members)
        return Store.of(
            len(steps),
            len(members),
            retention=retention,
            gain=gain,
            drawn=(retention - 1) * heating.settles_c + gain * (heating.water_kw - firm_kw),
            low=self.spec.min_c,
            high=self.spec.max_c,
            charge_kw=heating.most_kw - firm_kw,
            firm_kw=firm_kw,
        )

    def period_store(self, periods: Periods, costs: UserCosts) -> PeriodStore:
        """A house stores the electricity that would heat it from the setpoint, at the mean COP."""
        spec = self.spec
        kwh_per_k = self.kwh_per_k
        by_step = self.heating(np.arange(periods.edges[0], periods.edges[-1]))
        cop, most_kw, water_kw, settles_c = map(periods.means, by_step)
        retention = np.exp(-periods.hours * self.leak_per_hour)
        firm_kw = np.minimum(water_kw, most_kw)
        gain = (1 - retention) / self.leak_per_hour * cop / self.mean_cop
        drawn_kwh = (1 - retention) * (spec.setpoint_c - settles_c) * kwh_per_k
        drawn_kwh += gain * (water_kw - firm_kw)
        first_kwh = (self.state - spec.setpoint_c) * kwh_per_k
        top_kwh = (spec.max_c - spec.setpoint_c) * kwh_per_k
        # Only the weather takes a house above its band.
        high_kwh = np.empty(drawn_kwh.shape)
        level = first_kwh
        for t in range(len(high_kwh)):
            high_kwh[t] = level = np.maximum(retention[t] * level - drawn_kwh[t], top_kwh)
        return PeriodStore(
            firm_kw=firm_kw,
            charge_kw=most_kw - firm_kw,
            discharge_kw=firm_kw,
            gain=gain,
            drain=gain,
            retention=retention,
            drawn_kwh=drawn_kwh,
            low_kwh=(spec.min_c - spec.setpoint_c) * kwh_per_k,
            high_kwh=high_kwh,
            first_kwh=first_kwh,
            discharge_price=costs.hot_water_late,
            below_price=costs.discomfort / kwh_per_k,
        )

    def alike(self) -> Ints:
        """Number the houses, alike if they have the same emitters and cool about as fast."""
        speed = np.round(np.log(self.leak_per_hour) / 0.2)
        return np.asarray(np.unique(2 * speed + self._sink, return_inverse=True)[1])

    def interchangeable(self) -> Ints:
        # A house's temperature takes the same course whatever its size.
        strength = np.round(np.log(self.power_kw / self.loss_kw_per_k) / SAME_SIZE)
        return numbered(strength, self.alike(), len(self.owner))

    def _too_cold_k(self) -> Floats:
        return np.maximum(self.spec.min_c - self.state, 0.0)

    def _table(self, steps: Ints, members: Ints) -> Floats:
        """Return the `heating_table` of some steps and houses."""
        inputs = self._conditions, self._water_kw, self._sizes, self._habits
        return heat_steps.heating_table(*inputs, float(self.spec.setpoint_c), steps, members)

    def _in_step(self, step: int) -> Floats:
        """Return that of one step and all houses, (fields, houses)."""
        if step not in self._steps:
            if len(self._steps) == _CACHED_STEPS:
                del self._steps[next(iter(self._steps))]
            self._steps[step] = self._table(np.array([step]), self._houses)[:, 0]
        return self._steps[step]

    def _hot_water_kw(self, world: World) -> Floats:
        """Return the electricity for hot water, (steps, hours at which reheating starts)."""
        if not self.spec.hot_water_kwh:
            return np.zeros((world.clock.steps, len(_WATER_STARTS)))
        since = world.clock.local_hours()[:, None] - _WATER_STARTS
        turns, rest = np.divmod([since, since + self._hours], 12)
        on_hours = np.diff(turns * _WATER_HOURS + np.minimum(rest, _WATER_HOURS), axis=0)[0]
        heat_kw = self.spec.hot_water_kwh / (2 * _WATER_HOURS) * on_hours / self._hours
        return np.asarray(heat_kw / self._water_cop[:, None])
