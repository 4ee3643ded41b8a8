"""Heat pumps that lag the weather, have a daily rhythm, and cycle."""

import numpy as np
import pandas as pd
import pytest

import feederlab
from feederlab.agents.devices.heat_pump import HeatPumps
from feederlab.scenarios.build import build_world

LOSS, COP, SETPOINT_C = 0.2, 3.0, 20.5
HOUSES = {
    "start": "2025-01-13",
    "days": 4,
    "timezone": "UTC",
    "grid.source": "none",
    "weather": {"mean_c": 0.5, "season_k": 0, "day_k": 0},
    "households": {"count": 40, "ev": {"share": 0}, "pv": {"share": 0}, "heat_pump": {"share": 1}},
}
STEADY_KW = LOSS * 20 / COP


def kw_each(design="none", more=(), **fields):
    fields = {f"households.heat_pump.{name}": value for name, value in fields.items()}
    result = feederlab.run(mechanism=design, overrides=HOUSES | dict(more) | fields)
    return result, result.tables["steps"].heat_pump_kw.to_numpy() / 40


def test_a_cold_snap_reaches_the_house_with_its_time_constant():
    hours = pd.date_range("2025-01-12", periods=24 * 7, freq="h", tz="UTC")
    celsius = pd.Series(np.where(hours < "2025-01-15", 10.5, 0.5), hours, name="temperature (°C)")
    _, kw = kw_each(more={"data.weather": celsius}, lag_hours=12)
    since = np.arange(8, 2 * 96) / 4
    expected = LOSS * (20 - 10 * np.exp(-since / 12)) / COP
    assert kw[2 * 96 + 8 :] == pytest.approx(expected, rel=0.02)


def test_the_rhythm_scales_each_hour_s_power():
    rhythm = np.linspace(0.6, 1.4, 24)
    _, kw = kw_each(heating_hours=rhythm.tolist())
    assert kw[:96] == pytest.approx(STEADY_KW * rhythm.repeat(4))


def test_thermostats_cycle_each_at_its_own_time_and_use_the_same_energy():
    result, kw = kw_each(more={"record.devices": True}, swing_k=0.35)
    each = result.tables["device_power"].query("device == 'heat_pump'").p_kw
    assert kw.mean() == pytest.approx(STEADY_KW, rel=0.01)
    assert (each == 0).mean() > 0.15
    assert (each == 3).mean() > 0.15
    assert kw.max() < 0.75 * 3
    assert result.summary["discomfort_kelvin_hours"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("design", ["dynamic", "urgency", "flmp", "flmp-plan", "optimum"])
def test_designs_keep_such_houses_warm_with_about_the_same_energy(design):
    result, kw = kw_each(design, {"days": 2}, swing_k=0.35, lag_hours=24, heating_hours="measured")
    assert result.summary["discomfort_kelvin_hours"] == pytest.approx(0, abs=0.01)
    assert kw.mean() == pytest.approx(STEADY_KW, rel=0.15)


def test_the_quick_course_of_the_unsteered_houses_is_that_of_a_run():
    fields = {"start": "2030-03-20", "days": 20, "step_minutes": 60, "grid.phases": 1}
    fields |= {"households.heat_pump": {"swing_k": 0, "lag_hours": 9, "heating_hours": "measured"}}
    scenario = feederlab.load_scenario("village-2030", fields)
    pumps = HeatPumps(build_world(scenario), scenario.households.heat_pump)
    quick = pumps.unsteered_kw(479, np.arange(len(pumps.owner))).sum(axis=1)
    assert quick == pytest.approx(feederlab.run(scenario, "none").tables["steps"].heat_pump_kw)


def test_a_swing_stays_in_the_comfort_band():
    (result, kw), (_, widest_kw) = kw_each(swing_k=9), kw_each(swing_k=2)
    assert list(kw) == list(widest_kw)
    assert result.summary["discomfort_kelvin_hours"] == pytest.approx(0, abs=1e-9)
