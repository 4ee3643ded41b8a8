"""A heat pump's coefficient of performance (COP), the size that a house needs, and when it heats.

The curves are those of Ruhnau, Hirth and Praktiknjo (2019), Scientific Data 6, 189, with the
unrounded coefficients and the correction for field use of their When2Heat data set.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from feederlab.core.arrays import Bools, Floats
from feederlab.core.clock import Clock
from feederlab.core.devices import HeatPumpSpec

# COP = c0 + c1 * lift + c2 * lift**2, where the lift is the sink less the source, in K.
_CURVES = {"air": (6.08, -0.0941, 0.000464), "ground": (10.29, -0.2084, 0.001322)}
_IN_THE_FIELD = 0.85
# The fits begin at the first lift, and the ground's would rise again after the second.
_LEAST_LIFT_K, _MOST_LIFT_K = 15.0, 78.0
_HOT_WATER_C, _BRINE_BELOW_SOIL_K = 50.0, 5.0
_SMALLEST_KW = 1.0
# From 22 houses near Hamelin in 2019: Schlemminger et al. (2022), Scientific Data 9, 56. CC BY 4.0.
MEASURED_RHYTHM = (
    *(0.96, 0.95, 0.95, 0.96, 0.96, 0.98, 1.03, 1.02, 0.97, 0.98, 1.02, 1.02),
    *(1.00, 1.01, 1.04, 1.08, 1.12, 1.12, 1.09, 1.02, 0.94, 0.90, 0.92, 0.95),
)


def cop_of(
    spec: HeatPumpSpec, outside_c: Floats | float, soil_c: float, has_floor: Bools
) -> Floats:
    """Return the COP of space heating, through floors or else radiators."""
    return _cop(spec, np.where(has_floor, 30 - outside_c / 2, 40 - outside_c), outside_c, soil_c)


def water_cop(spec: HeatPumpSpec, outside_c: Floats | float, soil_c: float) -> Floats:
    """Return the COP of heating water."""
    return _cop(spec, np.full(np.shape(outside_c), _HOT_WATER_C), outside_c, soil_c)


def sized_kw(spec: HeatPumpSpec, loss_kw_per_k: Floats, soil_c: float, has_floor: Bools) -> Floats:
    """Return the electric power that just heats some houses and their water at `sized_for_c`."""
    cold_c = spec.sized_for_c
    heat_kw = loss_kw_per_k * (spec.setpoint_c - cold_c) - spec.gains_kw
    water_kw = spec.hot_water_kwh / 24 / water_cop(spec, cold_c, soil_c)
    return np.maximum(heat_kw / cop_of(spec, cold_c, soil_c, has_floor) + water_kw, _SMALLEST_KW)


def felt_c(outside_c: Floats, lag_hours: float, clock: Clock) -> Floats:
    """Return the outside temperature as it reaches a house, which begins at the first day's."""
    if not lag_hours:
        return outside_c
    kept = np.exp(-clock.step_hours / lag_hours)
    first_c = outside_c[: clock.day_starts[1]].mean()
    course = pd.Series(np.append(first_c, outside_c)).ewm(alpha=1 - kept, adjust=False).mean()
    return np.asarray(course)[1:]


def rhythm_of(spec: HeatPumpSpec) -> Sequence[float] | None:
    """Return the factor on the heat demand in each hour of the day, unless that is even."""
    if isinstance(spec.heating_hours, str):
        return MEASURED_RHYTHM if spec.heating_hours == "measured" else None
    return spec.heating_hours


def hourly_factor(day_shape: Sequence[float] | None, local_times: pd.DatetimeIndex) -> Floats:
    """Return a day's factor for each of some times."""
    return np.array(day_shape or np.ones(24)).take(np.asarray(local_times.hour))


def _cop(spec: HeatPumpSpec, sink_c: Floats, outside_c: Floats | float, soil_c: float) -> Floats:
    if not isinstance(spec.cop, str):
        return np.full(sink_c.shape, spec.cop)
    source_c = outside_c if spec.cop == "air" else soil_c - _BRINE_BELOW_SOIL_K
    lift_k = np.clip(sink_c - source_c, _LEAST_LIFT_K, _MOST_LIFT_K)
    c0, c1, c2 = _CURVES[spec.cop]
    return np.asarray(_IN_THE_FIELD * (c0 + (c1 + c2 * lift_k) * lift_k))
