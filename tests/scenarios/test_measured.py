"""`data.measured` in a run, and the section `fit`."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import feederlab
from feederlab.core.errors import InputError
from feederlab.results.match import POOR_MATCH
from feederlab.scenarios.network.connections import HOME_KVAR_PER_KW

HOURS = pd.date_range("2025-01-13", periods=48, freq="h", tz="UTC", name="time")
BARE = {
    **{"start": "2025-01-13", "days": 2, "step_minutes": 60, "timezone": "UTC"},
    "households": {"ev": {"share": 0}, "pv": {"share": 0}},
}


def two_feeders():
    """Return a station with constant loads. The second cable is drawn towards the station."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_line(net, 1, 2, 0.3, "NAYY 4x50 SE", name="Mill Lane")
    pp.create_line(net, 3, 1, 0.3, "NAYY 4x50 SE")
    return net


def station(measured, **fields):
    given = {
        "grid.source": two_feeders(),
        "households.places": [{"bus": 2}, {"bus": 3}],
        "data.meters": pd.DataFrame({"a (kW)": 40.0, "b (kW)": 25.0}, HOURS),
        "data.meters.shift": "weeks",
        "data.measured": measured,
    }
    return feederlab.run(mechanism="none", overrides=BARE | given | fields)


def codes(summary):
    return [note["code"] for note in summary["note_details"]]


@pytest.mark.parametrize("phases", [1, 3])
def test_what_pandapower_measures_at_each_place_is_matched(phases):
    net = two_feeders()
    pp.create_loads(net, [2, 3], [0.04, 0.025], HOME_KVAR_PER_KW * np.array([0.04, 0.025]))
    pp.runpp(net)
    trafo, lines = net.res_trafo.iloc[0], net.res_line
    columns = {
        "P (kW)": -1000 * trafo.p_lv_mw,
        "Q (Mvar)": -trafo.q_lv_mvar,
        **{f"I{phase} (A)": 1000 * lines.i_from_ka[0] for phase in "123"},
        "back (W)": 1e6 * lines.p_to_mw[1],
    }
    also = [
        {"at": "Mill Lane", "current_columns": ["I1", "I2", "I3"]},
        {"at": "line 1", "column": "back"},
    ]
    measured = {"file": pd.DataFrame(columns, HOURS), "at": "trafo 0", "column": "P"}
    measured |= {"reactive_column": "Q", "also": also}
    matches = station(measured, **{"grid.phases": phases}).summary["measured"]
    assert [(match["point"], match["unit"]) for match in matches] == [
        *(("trafo 0", "kW"), ("trafo 0", "kvar"), ("line 0", "kVA"), ("line 1", "kW"))
    ]
    assert [match["cv_rmse"] for match in matches] == pytest.approx([0] * 4, abs=1e-4)


def test_the_errors_are_those_of_the_measured_hours_at_the_coarser_step():
    kw = pd.Series(np.tile([40.0, 60.0], 24), HOURS, name="load (kW)")
    kw.iloc[10:14] = np.nan
    measured = {"file": kw.iloc[2:], "leave_out": [["2025-01-14", "2025-01-14"]]}
    result = station(
        measured,
        **{
            "step_minutes": 15,
            "grid.source": "none",
            "households.places": [],
            "households.count": 2,
        },
    )
    (match,) = result.summary["measured"]
    assert (len(result.tables["measured"]), match["intervals"]) == (48, 18)
    assert match["bias"] == pytest.approx(15 / 50)
    assert match["cv_rmse"] == pytest.approx(np.sqrt((25**2 + 5**2) / 2) / 50)
    assert match["peak_error"] == pytest.approx(65 / 60 - 1)
    assert POOR_MATCH in codes(result.summary)


def test_a_result_carries_its_measurements_and_draws_them():
    station(pd.Series(68.0, HOURS, name="load (kW)")).save("result")
    stored = feederlab.load_result("result")
    again = feederlab.run("result/scenario.yaml")
    assert again.summary["measured"] == stored.summary["measured"]
    assert "measured-fair-match" in codes(again.summary)
    assert sum("Measured and simulated" in title for title in stored.figures()) == 4


def test_steering_is_not_held_against_the_scenario_but_a_poor_match_reaches_every_verdict():
    fields = {"days": 1, "step_minutes": 60, "households.ev.charger_kw": 22}
    kw = (
        feederlab.run(mechanism="none", overrides=fields)
        .tables["steps"]
        .set_index("time")
        .import_kw
    )
    true = feederlab.run(overrides=fields | {"data.measured": kw.rename("kW")}, mechanism="dynamic")
    assert true.summary["measured"][0]["cv_rmse"] > 0.5
    assert POOR_MATCH not in codes(true.summary)
    fields |= {"data.measured": 2 * kw.rename("kW")}
    compared = feederlab.compare(mechanisms="even,curtail", overrides=fields)
    assert "is not the measured one" in compared._repr_html_()


def test_days_that_were_not_measured_are_not_judged():
    result = station(pd.Series(1.0, HOURS, name="kW"), start="2025-01-20")
    assert "measured-not-compared" in codes(result.summary)


def test_a_few_days_can_only_exceed_a_drag_indicator():
    assert station({"peak_kw": 200}).summary["measured"][0]["peak_error"] is None
    assert POOR_MATCH in codes(station({"peak_kw": 40}).summary)


@pytest.mark.parametrize(
    ("fields", "cure"),
    [({"at": "Mill Lan"}, "Mill Lane"), ({"peak_kw": 3}, "either"), ({"scale": 0}, "-1")],
)
def test_a_wrong_setting_is_refused_with_its_cure(fields, cure):
    with pytest.raises(InputError, match=cure):
        station({"file": pd.Series(1.0, HOURS, name="kW")} | fields)


@pytest.mark.parametrize(
    ("name", "heading", "value", "field"),
    [
        ("load.csv", "demand (MW)", 2, "data.measured"),
        ("load.csv", "total (kW)", 17, "data.measured"),
        ("trafo_7.csv", "P (kW)", 4, "data.measured"),
        ("load.csv", "L1 (A)", 80, "data.measured"),
        ("load.csv", "demand (kW)", 0.6, "data.meters"),
    ],
)
def test_inspect_tells_a_station_from_a_home(name, heading, value, field):
    pd.Series(value, HOURS, name=heading).to_csv(name)
    lines = feederlab.inspect(name)["scenario"]
    assert f"  {field.removeprefix('data.')}:" in lines
    Path("s.yaml").write_text(lines)
    result = feederlab.run("s.yaml", "none", overrides=BARE)
    assert ("measured" in result.summary) == (field == "data.measured")


@pytest.mark.parametrize("base_load", ["shared", "own"])
def test_the_unexplained_load_has_its_spread_and_adds_no_energy(base_load):
    fields = BARE | {"days": 240, "grid.source": "none", "households.count": 100}
    fields |= {"households.base_load": base_load}
    plain, spread = (
        feederlab.run(mechanism="none", overrides=fields | more).tables["steps"].load_kw
        for more in ({}, {"fit": {"spread_kw": 4, "spread_hours": 1}})
    )
    unexplained = spread - plain
    assert unexplained.mean() == pytest.approx(0, abs=0.4)
    assert unexplained.std() == pytest.approx(4, rel=0.1)
    assert unexplained.autocorr() == pytest.approx(np.exp(-1), abs=0.08)


def test_each_factor_of_a_fit_scales_its_own_part():
    fields = {"start": "2030-02-01", "days": 14, "step_minutes": 60, "grid.phases": 1}
    fields |= {"households.base_load": "shared"}
    fit = {"home_scale": 1.5, "business_scale": 1.5, "heat_loss_scale": 0.5, "distance_scale": 0.5}
    plain, fitted = (
        feederlab.run("village-2030", "none", overrides=fields | more)
        for more in ({}, {"fit": fit | {"pv_scale": 2, "weekend_shape": [2] * 24}})
    )
    ratios = fitted.tables["steps"].load_kw / plain.tables["steps"].load_kw
    assert ratios[:72].to_numpy() == pytest.approx([1.5] * 24 + [3] * 48)
    before, after = plain.tables["consumers"], fitted.tables["consumers"]
    for column, scale in (("loss_kw_per_k", 0.5), ("km_per_year", 0.5), ("yearly_kwh", 1.5)):
        assert after[column].sum() == pytest.approx(scale * before[column].sum())
    assert fitted.summary["pv_kwh"] > 1.5 * plain.summary["pv_kwh"]
    assert "fit-applied" in codes(fitted.summary)
