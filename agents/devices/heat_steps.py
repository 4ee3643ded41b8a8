"""The arithmetic of `heat_pump.py` that is done house by house."""

import numpy as np

from feederlab.core.arrays import Floats, Ints
from feederlab.core.compiled import compiled

# The rows of a table of sizes, which has a column for each house.
POWER_KW, BACKUP_KW, LOSS_KW_PER_K, WARMER_K, RETENTION = range(5)
# The columns of a table of conditions, which has a row for each step. The COP takes two.
OUTSIDE_C, RHYTHM, WATER_COP, COP = range(4)


@compiled
def heating_table(
    conditions: Floats,
    hot_water_kw: Floats,
    sizes: Floats,
    habits: Ints,
    setpoint_c: float,
    steps: Ints,
    members: Ints,
) -> Floats:
    """Return the fields of `Heating`, and the K by which a kW warms a house, (5, steps, members).

    Args:
        conditions: The weather and the hour's factor on the demand, with the COP of each emitter.
        hot_water_kw: For each step, and each hour at which reheating can start.
        sizes: Of all houses.
        habits: Each house's emitter, and the start of its reheating, (2, houses).
        setpoint_c: What the backup heater helps to reach.
        steps: The steps that are wanted, and `members` the houses.
    """
    table = np.empty((5, len(steps), len(members)))
    for row, step in enumerate(steps):
        rhythm = conditions[step, RHYTHM]
        cop_of_water = conditions[step, WATER_COP]
        for column, house in enumerate(members):
            power_kw = sizes[POWER_KW, house]
            backup_kw = sizes[BACKUP_KW, house]
            loss_kw_per_k = sizes[LOSS_KW_PER_K, house]
            cop = conditions[step, COP + habits[0, house]]
            water_kw = hot_water_kw[step, habits[1, house]]
            settles_c = conditions[step, OUTSIDE_C] + sizes[WARMER_K, house]
            if rhythm != 1:
                settles_c = setpoint_c - rhythm * (setpoint_c - settles_c)
            # The heater gives what the compressor lacks: first for water, then for the setpoint.
            free_kw = max(power_kw - water_kw, 0.0)
            for_water_kw = min(max((water_kw - power_kw) * cop_of_water, 0.0), backup_kw)
            lacking_kw = loss_kw_per_k * (setpoint_c - settles_c) - cop * free_kw
            heater_kw = min(max(lacking_kw, 0.0), backup_kw - for_water_kw)
            cop -= (cop - 1) * heater_kw / max(free_kw + heater_kw, 1e-12)
            table[0, row, column] = cop
            table[1, row, column] = power_kw + for_water_kw + heater_kw
            table[2, row, column] = water_kw + for_water_kw * (1 - 1 / cop_of_water)
            table[3, row, column] = settles_c
            table[4, row, column] = cop * ((1 - sizes[RETENTION, house]) / loss_kw_per_k)
    return table


@compiled
def kw_to_reach(
    now: Floats, sizes: Floats, min_c: float, max_c: float, state: Floats, thermostat_c: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the powers that end a step at three temperatures, given its `heating_table`."""
    kw = np.empty((3, len(state)))
    for house in range(len(state)):
        _, most_kw, water_kw, settles_c, k_per_kw = now[:, house]
        retention = sizes[RETENTION, house]
        unheated_c = retention * state[house] + (1 - retention) * settles_c
        for row, target_c in enumerate((min_c, max_c, thermostat_c[house])):
            kw[row, house] = min(max((target_c - unheated_c) / k_per_kw, 0.0) + water_kw, most_kw)
    return kw[0], kw[1], kw[2]


@compiled
def indoor_c_after(now: Floats, sizes: Floats, state: Floats, kw: Floats) -> Floats:
    """Return the temperatures at which a step ends, given its `heating_table`."""
    indoor_c = np.empty(len(state))
    for house in range(len(state)):
        _, _, water_kw, settles_c, k_per_kw = now[:, house]
        retention = sizes[RETENTION, house]
        unheated_c = retention * state[house] + (1 - retention) * settles_c
        indoor_c[house] = unheated_c + k_per_kw * (kw[house] - water_kw)
    return indoor_c


@compiled
def heat_given(now: Floats, sizes: Floats, kw: Floats, cop_of_water: float) -> tuple[float, Floats]:
    """Return the heat of all heat pumps in a step, in kW, and what each one's hot water lacks."""
    heat_kw = 0.0
    late_kw = np.empty(len(kw))
    for house in range(len(kw)):
        cop, _, wanted_kw, _, _ = now[:, house]
        late_kw[house] = max(wanted_kw - kw[house], 0.0)
        water_kw = wanted_kw - late_kw[house]
        pumped_kw = min(water_kw, sizes[POWER_KW, house])
        heat_kw += cop * (kw[house] - water_kw) + water_kw + (cop_of_water - 1) * pumped_kw
    return heat_kw, late_kw


@compiled
def thermostat_kw(table: Floats, retention: Floats, setpoint_c: float) -> Floats:
    """Return the power that holds the setpoint through the steps of a `heating_table`."""
    _, steps, houses = table.shape
    kw = np.empty((steps, houses))
    above_k = np.zeros(houses)
    for step in range(steps):
        for house in range(houses):
            _, most_kw, water_kw, settles_c, k_per_kw = table[:, step, house]
            drift_k = (1 - retention[house]) * (settles_c - setpoint_c)
            unheated_k = retention[house] * above_k[house] + drift_k
            heated_k = min(max(-unheated_k, 0.0), k_per_kw * (most_kw - water_kw))
            above_k[house] = unheated_k + heated_k
            kw[step, house] = heated_k / k_per_kw + water_kw
    return kw
