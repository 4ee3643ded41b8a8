"""`calibrate`, on twins: runs whose settings are known, of which it sees only the station."""

import datetime as dt
import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import feederlab as command
from scipy.signal import lfilter

import feederlab
from feederlab.core.clock import Clock
from feederlab.core.errors import InputError
from feederlab.studies.calibrate.estimation import Parameter, estimate
from feederlab.studies.calibrate.screening import screen

SPRING = {"start": "2030-02-01", "days": 84, "step_minutes": 60}
HOMES = SPRING | {"grid": {"source": "none", "phases": 1}, "households.count": 60}
OTHER = {
    "seed": 5,
    "households.yearly_kwh": 4500,
    "households.heat_pump.loss_kw_per_k": 0.18,
    "households.pv.peak_kw": 10,
}


def steps_of(scenario, overrides=None):
    return feederlab.run(scenario, "none", overrides=overrides).tables["steps"].set_index("time")


@cache
def truth():
    return steps_of("village-2030", HOMES | OTHER)


def calibrated(kw=None, more=(), **options):
    kw = truth().import_kw if kw is None else kw
    fields = HOMES | {"data.measured": kw.rename("load (kW)")} | dict(more)
    return feederlab.calibrate("village-2030", overrides=fields, **({"seeds": 1} | options))


def codes(result):
    return [note["code"] for note in result.summary["note_details"]]


def rows(result):
    return {row["name"]: row for row in result.summary["parameters"]}


def linear_fit(columns, measured):
    parameters = [Parameter(name, name, 1.0, 0.5) for name in columns]

    def predict(values):
        return sum(values[name] * column for name, column in columns.items())[:, None]

    return estimate(parameters, predict, measured[:, None])


def test_intervals_hold_the_truth_as_often_as_they_claim_although_errors_last():
    hours = np.arange(24 * 120)
    columns = {"flat": np.ones(len(hours)), "season": np.cos(hours / 500)}
    held = []
    for seed in range(100):
        noise = lfilter([0.1], [1, -0.9], np.random.default_rng(seed).normal(size=len(hours)))
        fit = linear_fit(columns, 1.2 + 0.7 * columns["season"] + noise)
        for name, true in (("flat", 1.2), ("season", 0.7)):
            held.append(fit.intervals[name][0] <= true <= fit.intervals[name][1])
    assert 0.82 <= np.mean(held) <= 0.96


def test_what_the_data_cannot_tell_keeps_its_start_and_the_sum_still_fits():
    ones = np.ones(2000)
    noise = np.random.default_rng(0).normal(0, 0.1, 2000)
    fit = linear_fit({"homes": ones, "shops": 0.8 * ones, "sun": 0 * ones}, 2.1 + noise)
    assert fit.values == pytest.approx({"homes": 1.3, "shops": 1, "sun": 1}, abs=0.01)
    assert fit.undetermined == {"sun": None, "shops": "homes"}


@pytest.mark.parametrize(
    ("fault", "found"),
    [
        ("none", (False, 0, [])),
        ("reversed", (True, 0, [])),
        ("late", (False, 2, [])),
        ("outage", (False, 0, [("outage", 40, 42)])),
        ("switched", (False, 0, [("switched", 20, 29)])),
        ("change", (False, 0, [("change", 0, 50)])),
        ("clock", (False, 0, [("clock", 60, 112)])),
    ],
)
def test_each_planted_fault_is_found_and_no_other(fault, found):
    clock = Clock(dt.date(2025, 1, 6), 112, 60, "UTC")
    rng = np.random.default_rng(1)
    hour, day = clock.local_hours(), np.arange(clock.steps) // 24
    homes = 30 + 15 * np.exp(-(((hour - 19) / 2) ** 2))
    heat = 20 + np.repeat(rng.normal(0, 4, 112), 24)
    sun = np.clip(1 - abs(hour - 12) / 5, 0, 1) * np.repeat(rng.uniform(5, 50, 112), 24)
    kw = 1.2 * homes + 0.8 * heat - sun + rng.normal(0, 3, clock.steps)
    measured = {
        "none": kw,
        "reversed": -kw,
        "late": np.roll(kw, 2),
        "outage": np.where(abs(np.arange(clock.steps) - 41 * 24) < 9, 0, kw),
        "switched": kw + 25 * ((day >= 20) & (day < 29)),
        "change": kw + 20 * (day >= 50),
        "clock": np.where(day >= 60, np.roll(kw, 1), kw),
    }[fault]
    screened = screen(measured, homes + heat - sun, np.column_stack([homes, heat, sun]), clock)
    assert (screened.is_reversed, screened.late_hours, screened.periods) == found


@pytest.mark.slow
def test_a_twin_is_found_from_the_command_line_though_its_sign_is_reversed():
    # Without a summer, heat and base load are told apart only to about 15%.
    half_a_year = HOMES | {"days": 182}
    true = steps_of("village-2030", half_a_year | OTHER)
    kw = -true.import_kw.rename("load (kW)")
    kw.iloc[500:530] = 0.0
    kw.to_csv("station.csv")
    sets = [f"--set={name}={json.dumps(value)}" for name, value in half_a_year.items()]
    done = command("calibrate", "village-2030", *sets, "--set=data.measured=station.csv", "--json")
    summary = json.loads(done.out)
    assert abs(summary["after"]["bias"]) < 0.05 < abs(summary["before"]["bias"])
    assert summary["after"]["cv_rmse"] < summary["before"]["cv_rmse"]
    assert [period["cause"] for period in summary["left_out"]] == ["outage"]
    fitted = feederlab.run(summary["scenario"], "none")
    for column in ("load_kw", "heat_kw", "pv_kw"):
        assert fitted.tables["steps"][column].sum() == pytest.approx(true[column].sum(), rel=0.1)
    assert "measured-fair-match" in codes(fitted)
    assert "setting-unused" not in codes(fitted)
    stored = feederlab.load_result(Path(summary["scenario"]).parent)
    assert stored.summary == summary
    assert len(stored.figures()) == 4


@pytest.mark.slow
def test_held_out_days_have_no_part_in_the_fit():
    first = calibrated()
    table = first.tables["measured"].set_index("time")
    second = calibrated(truth().import_kw * np.where(table.is_held_out, 1.04, 1))
    assert table.is_held_out.mean() == pytest.approx(0.25, abs=0.01)
    assert second.summary["set"] == first.summary["set"]
    assert second.summary["after"] != first.summary["after"]


@pytest.mark.slow
def test_what_is_stated_is_kept_and_contradicted_until_it_is_freed():
    stated = {"households.pv.share": 0, "households.heat_pump.loss_kw_per_k": 0.3}
    kept = calibrated(more=stated)
    assert (kept.scenario.households.pv.share, kept.scenario.fit.heat_loss_scale) == (0, 1)
    assert {"unregistered-pv", "measured-poor-match"} <= {*codes(kept)}
    assert kept.scenario.fit.home_scale > 1 / 3
    only_heat = calibrated(more={"households.heat_pump.loss_kw_per_k": 0.3})
    assert "stated-value-contradicted" in codes(only_heat)
    freed = rows(calibrated(more=stated, free="pv,heat_loss"))
    assert freed["pv"]["value"] == pytest.approx(260, rel=0.1)
    assert freed["heat_loss"]["value"] == pytest.approx(180, rel=0.1)


@pytest.mark.slow
def test_a_summer_says_nothing_of_the_heat_loss():
    summer = {"start": "2030-07-01", "days": 35}
    result = calibrated(steps_of("village-2030", HOMES | OTHER | summer).import_kw, summer)
    assert rows(result)["heat_loss"]["status"] == "undetermined"
    assert result.scenario.fit.heat_loss_scale == 1
    assert rows(result)["pv"]["value"] == pytest.approx(260, rel=0.1)


@pytest.mark.slow
def test_heat_pumps_that_the_scenario_lacks_are_found():
    Path("own.yaml").write_text("data: {weather: potsdam}\nhouseholds: {ev: {share: 0}}")
    kw = steps_of("own.yaml", HOMES | {"households.heat_pump.share": 0.4, "seed": 3}).import_kw
    fields = HOMES | {"data.measured": kw.rename("kW")}
    result = feederlab.calibrate("own.yaml", seeds=1, overrides=fields)
    assert result.scenario.households.heat_pump.share == pytest.approx(0.4, abs=0.04)
    assert rows(result)["cars"]["status"] == "stated"
    assert "unregistered-heat-pumps" in codes(result)


def test_a_shared_profile_whose_days_were_not_measured_is_not_taken_for_heat_pumps():
    """The tutorial's station has 3,800 kWh for each home, and nothing else but the assumed PV."""
    scenario = feederlab.init("tutorial", "study")
    fields = {"data.measured": "study/station.csv", "households.ev.share": 0}
    result = feederlab.calibrate(scenario, seeds=1, overrides=fields)
    assert rows(result)["base_load"]["value"] == pytest.approx(3800, rel=0.03)
    assert result.scenario.households.heat_pump.share == 0
    assert result.scenario.households.base_load == "own"


@pytest.mark.slow
def test_a_stated_base_load_that_is_too_low_is_named_and_not_made_up_for_by_heat_pumps():
    fields = HOMES | {"data.weather": "potsdam", "households.ev.share": 0}
    fields |= {"households.base_load": "own"}
    kw = steps_of("winter-week", fields | {"households.yearly_kwh": 4500, "seed": 4}).import_kw
    fields |= {"households.yearly_kwh": 3500, "data.measured": kw.rename("kW")}
    result = feederlab.calibrate("winter-week", seeds=1, overrides=fields)
    assert result.scenario.households.heat_pump.share == 0
    assert rows(result)["base_load"]["before"] == pytest.approx(3500)
    assert "stated-value-contradicted" in codes(result)


@pytest.mark.slow
def test_currents_and_reactive_power_at_a_feeder_head_fit_too():
    fields = {"start": "2030-02-01", "days": 28, "step_minutes": 60, "households.ev.share": 0}
    hours = pd.date_range("2030-01-31", periods=30 * 24, freq="h", tz="UTC")
    blank = pd.DataFrame(1.0, hours, ["I (A)", "Q (kvar)"])
    place = {"at": "trafo 0", "current_columns": ["I"], "reactive_column": "Q"}
    true = {
        "fit": {"home_scale": 1.4, "reactive_scale": 2},
        "data.measured": place | {"file": blank},
    }
    table = feederlab.run(mechanism="none", overrides=fields | true).tables["measured"]
    table = table.pivot(index="time", columns="unit", values="simulated")
    measured = pd.DataFrame({"I (A)": table.kVA / 0.4 / 3**0.5, "Q (kvar)": table.kvar})
    given = fields | {"data.measured": place | {"file": measured}}
    fit = feederlab.calibrate("winter-week", seeds=1, overrides=given).scenario.fit
    assert (fit.home_scale, fit.reactive_scale) == pytest.approx((1.4, 2), rel=0.03)


@pytest.mark.slow
def test_yearly_figures_fit_the_size_and_the_spread():
    fields = {"grid.source": "none", "households.count": 30, "step_minutes": 60}
    fields |= {"households": {"ev": {"share": 0}, "pv": {"share": 0}}}
    measured = {"data.measured": {"yearly_kwh": 90_000, "peak_kw": 45}}
    result = feederlab.calibrate("winter-week", seeds=1, overrides=fields | measured)
    kw = steps_of(result.scenario, {"days": 365}).import_kw
    assert (kw.sum(), kw.max()) == pytest.approx((90_000, 45), rel=0.05)
    assert "fitted-to-yearly-figures" in codes(result)


@pytest.mark.slow
def test_intervals_reach_hosting_and_invest_as_the_answers_at_their_ends():
    fields = {"days": 1, "step_minutes": 60, "invest.weeks": 0, "households.ev.share": 0.3}
    ranged = fields | {"fit.home_scale": 3}
    ranged |= {"fit.intervals": [{"field": "fit.home_scale", "low": 1, "high": 6}]}

    def answers(study, **options):
        ends = [fields | {"fit.home_scale": scale} for scale in (1, 6)]
        found = [
            study(mechanisms="none", overrides=o, workers=1, **options) for o in (ranged, *ends)
        ]
        assert "within the fit" in found[0].page()
        return [each.designs["none"] for each in found]

    hosted, light, heavy = answers(feederlab.hosting, of="heat_pump")
    assert hosted["hosted_range"] == [heavy["hosted"], light["hosted"]]
    assert heavy["hosted"] < hosted["hosted"] < light["hosted"]
    plan, light, heavy = answers(feederlab.invest)
    assert plan["fit_range"]["annual_cost"] == [light["annual_cost"], heavy["annual_cost"]]


@pytest.mark.parametrize(
    ("fields", "options", "cure"),
    [
        ({}, {}, "data.measured"),
        ({"data.measured": {"peak_kw": 9}}, {"free": "heat-loss"}, "heat_loss"),
        ({"data.measured": "short.csv"}, {}, "at least 12"),
        ({"data.measured": "watts.csv"}, {}, "check unit"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cure(fields, options, cure):
    hours = pd.date_range("2025-01-13", periods=96, freq="h", tz="UTC")
    pd.Series(np.arange(96.0), hours, name="load (kW)").to_csv("short.csv")
    hours = pd.date_range("2025-01-13", periods=336, freq="h", tz="UTC")
    pd.Series(50_000.0 + hours.hour, hours, name="load (kW)").to_csv("watts.csv")
    with pytest.raises(InputError, match=cure):
        feederlab.calibrate("winter-week", overrides=fields, **options)


@pytest.mark.slow
def test_more_heat_pumps_than_stated_are_found_and_can_be_fitted():
    houses = {"households.heat_pump": {"power_kw": 3, "backup_kw": 0, "loss_kw_per_k": 0.2}}
    kw = steps_of("village-2030", HOMES | houses | {"households.heat_pump.count": 30}).import_kw
    too_few = houses | {"households.heat_pump.count": 10}
    assert "unregistered-heat-pumps" in codes(calibrated(kw, too_few))
    freed = calibrated(kw, too_few, free=["heat_pumps"])
    assert freed.scenario.households.heat_pump.count == pytest.approx(30, rel=0.15)
    assert abs(freed.summary["after"]["bias"]) < 0.05


@pytest.mark.slow
def test_the_fitted_scenario_runs_although_the_files_begin_late():
    steps = truth().iloc[48:]
    result = calibrated(steps.import_kw, {"data.weather": steps.outside_c.rename("temperature")})
    assert "cut-to-the-data" in codes(result)
    assert feederlab.run(result.scenario, "none").summary["days"] == 82


@pytest.mark.slow
def test_a_peak_that_is_left_out_with_a_change_is_named():
    kw = truth().import_kw.copy()
    kw.iloc[: 24 * 21] += 150
    notes = {note["code"]: note["text"] for note in calibrated(kw).summary["note_details"]}
    assert f"reach {kw.max():,.0f} kW" in notes["peak-left-out"]
