"""Cars that drive and discharge, and heat pumps that feel the weather."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import linprog
from small_village import village

import feederlab
from feederlab.agents.world.heating import cop_of
from feederlab.core.devices import HeatPumpSpec

# Dear from 17:00 to 22:00.
EVENING = [0.05] * 17 + [0.6] * 5 + [0.05] * 2
TWO_WAY = {"households.ev": {"v2g_share": 1, "session_kwh": [2, 8]}, "prices.wholesale": EVENING}


def model_of(mechanism="none", scenario="village-2030", **overrides):
    fields = {"grid": {"source": "none", "phases": None}, "households.count": 20} | overrides
    return feederlab.FeederModel(feederlab.load_scenario(scenario, fields), mechanism)


def test_the_cop_is_that_of_when2heat():
    spec, radiators = HeatPumpSpec(cop="air"), np.array(False)
    found = [float(cop_of(spec, outside_c, 9.5, radiators)) for outside_c in (-10.0, 0.0, 10.0)]
    assert found == pytest.approx([1.79, 2.60, 3.73], abs=0.005)
    # A floor at 0 °C takes 30 °C; from soil at 0 °C less 5 K, that is a lift of 35 K.
    ground = cop_of(HeatPumpSpec(cop="ground"), 0.0, 0.0, np.array(True))
    assert ground == pytest.approx(0.85 * 4.62, abs=0.01)


def test_a_frost_takes_the_backup_heater_and_the_heat_balances():
    pump = {"share": 1, "loss_kw_per_k": 0.3, "floor_share": 0, "hot_water_kwh": 0, "gains_kw": 0}
    pump |= {"heating_hours": "steady", "swing_k": 0}
    frost = {"data.weather": None, "weather": {"mean_c": -10, "season_k": 0, "day_k": 0}, "days": 1}
    fields = frost | {"households.heat_pump": pump | {"power_kw": 3}}
    steps = model_of(**fields).simulate().tables["steps"]
    heat_kw = 0.3 * 30.5
    assert list(steps.heat_kw / 20) == pytest.approx([heat_kw] * 96)
    assert list(steps.heat_pump_kw / 20) == pytest.approx([3 + heat_kw - 3 * 1.7887] * 96, abs=1e-3)
    without = model_of(**fields, **{"households.heat_pump.backup_kw": 0})
    without.simulate()
    exact = solve_ivp(lambda _, t: (3 * 1.7887 - 0.3 * (t + 10)) / 10, (0, 24), [20.5], rtol=1e-9)
    assert without.fleet.groups["heat_pump"].state == pytest.approx(exact.y[0, -1], abs=1e-3)


@pytest.mark.parametrize("mechanism", ["none", "flmp", "dynamic", "optimum"])
@pytest.mark.parametrize("minutes", [15, 60])
def test_hot_water_is_heated_in_summer_too(mechanism, minutes):
    warm = {"data.weather": None, "weather": {"mean_c": 25, "season_k": 0, "day_k": 0}}
    fields = warm | {"days": 2, "step_minutes": minutes, "households.heat_pump.max_c": 20.51}
    result = model_of(mechanism, **fields).simulate()
    pumps = result.summary["devices"]["heat_pump"]
    assert result.summary["heat_kwh"] == pytest.approx(2 * 6 * pumps)
    cop = 0.85 * (6.08 - 0.0941 * 25 + 0.000464 * 25**2)
    kwh = result.tables["steps"].heat_pump_kw.sum() * minutes / 60
    assert kwh == pytest.approx(12 * pumps / cop)


def test_cars_charge_what_they_drive_on_some_days():
    ev = {"share": 1, "km_per_year": 12000, "kwh_per_100km": 20, "plug_ins_per_week": 2}
    mild = {"data.weather": None, "weather": {"mean_c": 20, "season_k": 0}, "days": 140}
    model = model_of(**mild, **{"households.count": 300, "households.ev": ev})
    sessions = model.fleet.groups["ev"].sessions
    assert sessions.requested_kwh.mean() * 365.25 == pytest.approx(2400, rel=0.06)
    assert 1.8 < 7 * (sessions.wanted_kwh > 0).mean() < 2.4
    assert (
        sessions.wanted_kwh <= 0.9 * model.world.population.sizes["car_kwh"] / 0.92 + 1e-9
    ).all()
    cold = model_of(**mild | {"weather.mean_c": -5, "households.count": 300, "households.ev": ev})
    more = cold.fleet.groups["ev"].sessions.requested_kwh.sum() / sessions.requested_kwh.sum()
    assert more == pytest.approx(1.2, abs=0.04)


STEERING = {
    **{name: {} for name in ("flmp", "hmp", "flmp-plan", "dynamic", "vpp", "rhc", "optimum")},
    **{name: {} for name in ("layered", "dr-vpp-st")},
    "capacity": {"tariff.energy": "dynamic"},
    "14a": {"tariff.energy": "dynamic"},
    "tou": {"demand_response.tariffs": {"peak_markup": 1.0}},
    "cpp": {"demand_response.tariffs": {"critical_share": 0.5}},
    "envelope": {"grid.ratings": [{"trafo": 0, "kva": 45}], "households.heat_pump.share": 1},
    "contract": {"contract.request_kw": None, "grid.ratings": [{"trafo": 0, "kva": 45}]},
    "flexdlm": {
        "flexdlm.bids": "devices",
        "grid": {"ratings": [{"trafo": 0, "kva": 40}], "load_scale": 1.3},
        "households": {
            "ev": {"session_kwh": [0.1, 0.2]},
            "heat_pump": {"share": 0},
            "battery": {"share": 0},
        },
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", STEERING)
def test_every_design_that_steers_cars_can_discharge_them(mechanism):
    model = village(mechanism, TWO_WAY | {"bidding.ev": None} | STEERING[mechanism])
    evs, charged, discharged = model.fleet.groups["ev"], 0.0, 0.0
    while model.running:
        model.step()
        kw = model.validated.kw["ev"]
        charged, discharged = charged + kw.clip(min=0), discharged - kw.clip(max=0)
        assert np.abs(kw).max() <= 11 + 1e-9
        assert (evs.state_of_charge()[kw < 0] >= 0.3 - 1e-9).all()
    result = model.simulate()
    assert result.summary["v2g_kwh"] == pytest.approx(discharged.sum()) and discharged.sum() > 0.5
    delivered = result.tables["ev_sessions"].groupby("consumer").delivered_kwh.sum()
    assert list(delivered) == pytest.approx(list(charged - discharged / 0.92**2))
    wear = 0.05 * discharged.sum() + 0.03 * result.tables["steps"].battery_discharge_kw.sum()
    assert result.summary["costs"]["battery_wear"] == pytest.approx(wear)


def test_a_design_that_never_discharges_says_so():
    summary = village("even", TWO_WAY).simulate().summary
    assert summary["v2g_kwh"] == 0 and "No car discharged" in str(summary["notes"])


def test_the_optimum_uses_v2g_as_a_programme_of_its_own_does():
    fields = TWO_WAY | {"days": 3, "step_minutes": 60, "households.count": 6}
    fields |= {"prices.lost_load": 50, "households.pv.share": 0}
    model = model_of("optimum", "winter-week", **fields)
    result, prices, cost = model.simulate(), model.world.series.wholesale, 0.0
    sessions, hours = model.fleet.groups["ev"].sessions, np.arange(72)
    fine = sessions.departure <= 72 * 60
    for came, left, kwh in zip(
        *(
            column.ravel()
            for column in (sessions.arrival, sessions.departure, sessions.requested_kwh)
        ),
        strict=True,
    ):
        power = 11 * np.clip(np.minimum(left / 60, hours + 1) - np.maximum(came / 60, hours), 0, 1)
        given = np.hstack([np.tri(72), -np.tri(72) / 0.92**2])
        floor = np.full(72, kwh - 0.7 * 60 / 0.92)
        floor[-1] = max(floor[-1], min(kwh - 11 * (left / 60 - 72), 0)) if left > 4320 else kwh
        worth = prices.mean() * given[-1] * (left > 4320)
        best = linprog(
            np.append(prices, 0.05 - prices) - worth,
            np.vstack([given, -given]),
            np.append(np.full(72, kwh), -floor),
            bounds=[(0, most_kw) for most_kw in np.tile(power, 2)],
        )
        cost += best.fun + prices.mean() * kwh * (left > 4320)
    steps, costs = result.tables["steps"], result.summary["costs"]
    assert fine.any() and result.summary["v2g_kwh"] > 50
    ours = steps.ev_kw @ prices + costs["battery_wear"] + costs["carried_over"]
    assert ours == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize("mechanism", [*STEERING, "even"])
def test_drivers_who_opt_out_charge_on_arrival(mechanism):
    fields = {"households.ev": {"opt_out_share": 0.5}, "prices.wholesale": EVENING}
    model = village(mechanism, fields | {"grid.ratings": [{"trafo": 0, "kva": 630}]})
    opts_out = model.fleet.groups["ev"].opts_out
    assert abs(opts_out.sum() - 15) <= 1
    while model.running:
        model.step()
        full_kw = model.fleet.envelopes["ev"].most_kw[opts_out]
        if mechanism != "envelope":
            assert model.validated.requested["ev"][opts_out] == pytest.approx(full_kw, abs=1e-6)
    assert model.simulate().summary["ev_unserved_kwh"] == pytest.approx(0, abs=5)


def test_the_dso_still_dims_those_who_opt_out():
    for mechanism in ("flmp", "envelope", "optimum"):
        summary = village(mechanism, {"households.ev.opt_out_share": 1}).simulate().summary
        assert summary["violated_steps"] == 0 and summary["lost_load_kwh"] == 0
        assert (summary["dimmed_kwh"] > 20) == (mechanism == "flmp")


def test_the_backup_heater_heats_water_without_a_cop():
    pump = {"share": 1, "power_kw": 1, "hot_water_kwh": 20, "max_c": 20.51}
    warm = {"data.weather": None, "weather": {"mean_c": 25, "season_k": 0, "day_k": 0}, "days": 1}
    result = model_of(**warm, **{"households.heat_pump": pump}).simulate()
    # Four hours of 5 kW of heat, of which the compressor gives its COP.
    cop = 0.85 * (6.08 - 0.0941 * 25 + 0.000464 * 25**2)
    assert result.tables["steps"].heat_pump_kw.sum() / 4 == pytest.approx(20 * 4 * (1 + 5 - cop))
    assert result.summary["heat_kwh"] == pytest.approx(20 * 20)


def test_withholding_hot_water_does_not_pay():
    homes = {"count": 13, "ev": {"share": 0}, "pv": {"share": 0}, "battery": {"share": 0}}
    homes["heat_pump"] = {"share": 1, "hot_water_kwh": 20, "power_kw": 3}
    fields = {"start": "2030-07-08", "days": 2, "step_minutes": 60, "households": homes}
    fields["grid"] = {"phases": 1, "ratings": [{"trafo": 0, "kva": 36}]}
    runs = feederlab.compare("village-2030", "curtail,envelope,flmp,optimum", overrides=fields)
    summary = runs.results["envelope"].summary
    assert summary["hot_water_late_kwh"] > 1 and "Hot water lacked" in str(summary["notes"])
    assert summary["costs"]["discomfort"] == pytest.approx(0.5 * summary["hot_water_late_kwh"])
    assert runs.table.system_cost.idxmin() == "optimum"


def test_no_house_bids_to_heat_in_a_warm_summer():
    warm = {"data.weather": None, "weather": {"mean_c": 21, "season_k": 0, "day_k": 0}, "days": 1}
    summary = model_of("flmp", **warm).simulate().summary
    assert summary["heat_kwh"] == pytest.approx(6 * summary["devices"]["heat_pump"])
