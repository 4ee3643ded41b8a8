"""Other people's grids: every element is modelled or named, and the verdict is true."""

import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from commands import feederlab as command
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.io_utils import to_dict_of_dfs

import feederlab
from feederlab.readers.grids.empty_net import empty_network
from feederlab.readers.grids.libraries import library_grid, quietly
from feederlab.report.findings import notes
from feederlab.report.verdict import finding
from feederlab.scenarios.build import build_limits
from feederlab.scenarios.network.grids import GridSettings, load_feeder


def compared(grid, mechanisms="none,curtail,flmp", **more):
    fields = {"days": 1, "step_minutes": 60, "grid.source": grid}
    return feederlab.compare("winter-week", mechanisms, overrides=fields | more)


def saved(net):
    pp.to_json(net, "grid.json")
    return "grid.json"


def feeder(kw=(3, 3), km=0.1):
    net = empty_network()
    pp.create_buses(net, len(kw) + 1, 0.4)
    pp.create_ext_grid(net, 0)
    for bus, load_kw in enumerate(kw, start=1):
        pp.create_line(net, bus - 1, bus, km, "NAYY 4x150 SE")
        pp.create_load(net, bus, load_kw / 1000)
    return net


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "homes", "said"),
    [
        ("mv_oberrhein", 0, "scaling is 0: sgen 0, sgen 1, sgen 2, sgen 3 and 149 more"),
        ("create_cigre_network_lv", 127, "6 residential areas (384 kW, by name)"),
        ("create_kerber_dorfnetz", 57, "57 homes (342 kW, by size alone)"),
        ("create_dickert_lv_network", 1, "1 home (9.5 kW"),
        ("ieee_european_lv_asymmetric", 55, "55 of 55 consumers (21 on a, 19 on b, 15 on c)"),
        ("1-LV-semiurb4--2-sw", 32, "10 heat pumps (31 kW, by profile), 4 chargers"),
    ],
)
def test_a_public_grid_runs_and_is_accounted_for(grid, homes, said):
    comparison = compared(grid, "none,curtail,flmp,hmp")
    assert comparison.failures == {}
    for result in comparison.results.values():
        assert result.summary["households"] == homes
        assert result.summary["losses_kwh"] > 0
        assert result.summary["balance_error_kwh"] < 0.01
    assert any(said in note for note in notes(comparison))
    assert not any("does not know" in note for note in notes(comparison))
    found = feederlab.inspect(grid)
    assert found["homes"] == homes
    assert any(said in note for note in found["notes"])


@pytest.mark.slow
def test_a_simbench_grid_runs_on_its_own_profiles():
    import simbench

    code = "1-LV-semiurb4--2-sw"
    net = library_grid(code)
    with quietly():
        mw = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    overrides = {"grid": code, "days": 1, "households.pv.share": 0}
    steps = feederlab.run(mechanism="none", overrides=overrides).tables["steps"]
    day, is_base = slice(24 * 96, 25 * 96), net.load.profile.str.match("[HG][0-9]")
    assert list(steps.load_kw) == pytest.approx(1000 * mw["load", "p_mw"][day].T[is_base].sum())
    assert list(-steps.pv_kw) == pytest.approx(1000 * mw["sgen", "p_mw"][day].sum(axis=1))


def test_schutterwald_s_heat_pumps_join_its_homes_and_its_one_loop_is_named():
    with quietly():
        grid = saved(pn.lv_schutterwald(include_heat_pumps=True))
    found = feederlab.inspect(grid)
    assert (found["homes"], found["heat_pumps"], found["other_consumers"]) == (1506, 1251, 0)
    few = {"households.ev.share": 0.05}
    assert "grid.open_lines: [8820] makes it radial" in " ".join(found["notes"])
    result = compared(grid, "flmp", **few, **{"grid.open_lines": [8820]}).results["flmp"]
    assert result.summary["unsupplied_buses"] == []
    assert result.summary["violated_steps"] == 0


def test_cigre_s_wind_and_chp_are_no_pv_and_its_storage_is_used():
    results = compared(saved(pn.create_cigre_network_mv(with_der="all"))).results
    devices, steps = results["none"].summary["devices"], results["none"].tables["steps"]
    assert devices == {"ev": 0, "heat_pump": 0, "battery": 2, "pv": 8, "generator": 5}
    assert list(steps.fossil_generation_kw) == pytest.approx([310 + 212 + 33 + 14] * 24)
    wind_kw = -steps.generator_kw - steps.fossil_generation_kw
    assert wind_kw.max() < 1500 and wind_kw.std() > 50
    assert wind_kw[:5].min() > 0 == steps.pv_kw[:5].min()
    assert results["flmp"].tables["steps"].battery_kw.abs().max() > 100


def test_cigre_s_homes_are_on_its_residential_feeder_and_add_no_load():
    overrides = {"households.count": 100, "households.ev.share": 0}
    result = compared("create_cigre_network_lv", "none", **overrides).results["none"]
    buses = result.tables["consumers"].query("kind == 'household'").bus
    assert pn.create_cigre_network_lv().bus.name[buses].str.startswith("Bus R").all()
    assert (len(buses), result.summary["violated_steps"]) == (100, 0)


def test_further_homes_are_no_copies_of_large_loads():
    grid, bare = saved(feeder((14, 14))), {"ev": {"share": 0}, "pv": {"share": 0}}
    few, many = (
        compared(grid, "none", households=bare | {"count": count}).results["none"].tables["steps"]
        for count in (2, 12)
    )
    assert 0 < (many.load_kw - few.load_kw).max() <= 10 * 3


def test_one_stated_voltage_band_leaves_the_usual_one_at_the_other_buses():
    net = feeder((60, 60), km=1.0)
    pp.create_bus(net, 0.4, min_vm_pu=0.95, max_vm_pu=1.05)
    assert list(net.bus.max_vm_pu) == [2, 2, 2, 1.05]
    summary = compared(saved(net), "none", **{"grid.load_scale": 1.3}).results["none"].summary
    assert summary["voltage_band_pu"] == [0.9, 1.1]
    assert summary["min_vm_pu"] < 0.9 and summary["violated_steps"]


def test_a_gen_s_output_is_generation_and_no_negative_loss():
    net = feeder()
    pp.create_gen(net, 2, 0.05, vm_pu=1.01)
    summary = compared(saved(net), "none").results["none"].summary
    assert summary["generator_kwh"] == pytest.approx(50 * 24)
    assert 0 < summary["losses_kwh"] < 100


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", ["optimum", "rhc", "vpp", "dr-lmp-var"])
@pytest.mark.parametrize("band", [1.05, 1.5])
def test_planners_export_as_much_as_the_limits_allow(mechanism, band):
    net = feeder((3, 3, 3))
    pp.create_sgen(net, 3, 0.9, type="CHP")
    results = compared(saved(net), ["curtail", mechanism], **{"grid.max_vm_pu": band}).results
    floor, planned = (result.summary for result in results.values())
    assert planned["violated_steps"] == 0
    assert planned["generator_kwh"] == pytest.approx(floor["generator_kwh"], rel=0.01)
    assert planned["generator_kwh"] + planned["plants_curtailed_kwh"] == pytest.approx(900 * 24)
    assert mechanism != "optimum" or planned["system_cost"] < 0.998 * floor["system_cost"]


def test_the_optimum_runs_where_a_generator_holds_the_voltage():
    results = compared("example_simple", "none,optimum").results
    assert (
        results["optimum"].summary["system_cost"] <= results["none"].summary["system_cost"] + 0.01
    )


def test_slopes_allow_for_a_generator_that_holds_the_voltage():
    limits = build_limits(GridSettings(source="case9"))
    kva = load_feeder(GridSettings(source="case9")).own_kva
    flow, every = limits.solver.solve(kva.real, kva.imag), np.arange(len(limits.margin))
    watched = every[np.isfinite(limits.excess(flow))]
    slopes = limits.slopes(flow, watched)[:, 4]
    for step, part in ((1, slopes.real), (1j, slopes.imag)):
        more = kva + step * (np.arange(len(kva)) == 4)
        change = (
            limits.excess(limits.solver.solve(more.real, more.imag))[watched]
            - limits.excess(flow)[watched]
        )
        assert change == pytest.approx(part, abs=1e-7)


@pytest.mark.slow
def test_no_load_is_shed_for_too_much_export():
    net = feeder((3, 3, 3), km=0.5)
    pp.create_sgen(net, 3, 30, type="CHP")
    overrides = {"grid.ratings": [{"amperes": 20000}]}
    summary = compared(saved(net), "curtail", **overrides).results["curtail"].summary
    assert (summary["lost_load_kwh"], summary["violated_steps"]) == (0, 0)


def test_load_that_the_optimum_gives_up_is_in_the_verdict():
    comparison = compared("panda_four_load_branch", "optimum", **{"grid.load_scale": 3})
    assert comparison.results["optimum"].summary["forgone_kwh"] > 1000
    assert "kWh of base load" in finding(comparison)[0]


def test_a_battery_keeps_to_the_lowest_of_its_limits():
    net = feeder()
    pp.create_storage(net, 2, 0, 0.2, sn_mva=0.5, max_p_mw=0.01, min_p_mw=-0.02)
    steps = compared(saved(net), "flmp-plan").results["flmp-plan"].tables["steps"]
    assert steps.battery_kw.abs().max() == pytest.approx(10)


def test_a_spare_connection_is_no_home_and_only_unrated_lines_get_a_placeholder():
    net = feeder((3, 0, 3))
    net.line.loc[1, "max_i_ka"] = 99999.0
    found = feederlab.inspect(saved(net))
    assert found["homes"] == 2
    assert "ratings: [{line: 1, amperes: 300}]" in found["scenario"]


def test_a_slack_gen_is_the_source():
    net = feeder()
    net.ext_grid = net.ext_grid.iloc[:0]
    pp.create_gen(net, 0, 0.5, vm_pu=1.02, slack=True)
    found = feederlab.inspect(saved(net))
    assert (found["max_vm_pu"], found["plants"]) == (pytest.approx(1.02), 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("label", "counts"),
    [
        ({"name": "HeatPump_12"}, (2, 1, 0, 0)),
        ({"name": "Wärmepumpe Nr. 3"}, (2, 1, 0, 0)),
        ({"type": "EV"}, (2, 0, 1, 0)),
        ({"name": "Ladepunkt 7"}, (2, 0, 1, 0)),
        ({"name": "Bakery shop"}, (2, 0, 0, 1)),
        ({"name": "Pump 50 HP"}, (2, 0, 0, 1)),
        ({"name": "Level Street 4"}, (3, 0, 0, 0)),
    ],
)
def test_a_load_is_what_its_label_says(label, counts):
    net = feeder()
    pp.create_load(net, 2, 0.004, **label)
    found = feederlab.inspect(saved(net))
    assert (
        tuple(found[key] for key in ("homes", "heat_pumps", "chargers", "other_consumers"))
        == counts
    )


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", ["none", "flmp-plan", "hmp", "flexdlm", "vpp", "optimum"])
def test_the_grid_s_devices_keep_their_size_under_every_kind_of_design(mechanism):
    net = feeder()
    pp.create_load(net, 1, 0.0037, type="EV")
    pp.create_load(net, 2, 0.006, type="HP")
    pp.create_storage(net, 2, 0.002, 0.004)
    overrides = {"days": 2, "households.ev.share": 0, "households.pv.share": 0}
    result = compared(saved(net), mechanism, **overrides).results[mechanism]
    steps = result.tables["steps"]
    assert 0 < steps.ev_kw.max() <= 3.7 + 1e-9
    assert 2 < steps.heat_pump_kw.max() <= 6 + 1e-9
    assert 0 < steps.battery_kw.abs().max() <= 2 + 1e-9
    # A heat pump of twice the size heats twice the house: 0.4 kW/K at a COP of 3, at about 0.5 °C.
    assert steps.heat_pump_kw.mean() == pytest.approx(0.4 * 20 / 3, rel=0.1)
    assert result.summary["ev_unserved_kwh"] == pytest.approx(0, abs=1e-6)
    assert result.summary["discomfort_kelvin_hours"] == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_what_is_not_modelled_is_named_wherever_a_user_looks(suffix):
    net = pn.simple_four_bus_system()
    net.load.loc[1, "const_z_p_percent"] = 40.0
    net.sgen.loc[pp.create_sgen(net, 3, 0.01, type="PV"), "scaling"] = 0.0
    DiscreteTapControl(net, 0, 0.98, 1.02)
    ConstControl(net, "load", "p_mw", 0)
    net["protection_relay"] = pd.DataFrame({"bus": [1, 2]})
    pp.to_json(net, "g.json")
    with pd.ExcelWriter("g.xlsx") as book:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)
    ran = command(
        "run", "winter-week", "--set", f"grid=g.{suffix}", "--set", "days=1", "--out", "run"
    )
    command(
        "compare",
        "--mechanisms",
        "none",
        "--set",
        f"grid=g.{suffix}",
        "--set",
        "days=1",
        "--out",
        "all",
    )
    places = (
        " ".join(ran.out.split()),
        " ".join(json.loads(Path("run/summary.json").read_text("utf-8"))["notes"]),
        " ".join(feederlab.inspect(f"g.{suffix}")["notes"]),
        Path("all/report.html").read_text("utf-8"),
    )
    for text in places:
        for said in (
            "const_i), unless grid.load_model is as-stated: load 1",
            "is 0: sgen 2",
            "1 controller",
            "trafo 0 (0.98 to 1.02 pu at bus 1",
            "protection_relay (2 rows)",
        ):
            assert said in text
        assert "250 kVA feeder" not in text


def test_substations_that_are_tied_together_are_named():
    net = feeder((3, 3, 3))
    pp.create_ext_grid(net, 3)
    said = " ".join(feederlab.inspect(saved(net))["notes"])
    assert "line 0, line 1, line 2 tie the substations at bus 0 and bus 3 together" in said
    assert compared("grid.json").failures == {}


def test_a_verdict_says_what_it_cost_consumers_and_what_was_not_checked():
    net = feeder((14, 14))
    net.line["max_i_ka"] = [0.004, 99999.0]
    comparison = compared(saved(net), "curtail")
    summary, headline = comparison.results["curtail"].summary, finding(comparison)[0]
    assert summary["violated_steps"] == 0
    assert f"but {summary['lost_load_kwh']:.0f} kWh of firm load is shed" in headline
    assert "within the limits that were checked" in headline
    assert "Not checked: the loading of 1 unrated branch" in headline


def test_a_verdict_says_when_there_is_nothing_to_decide():
    idle = " ".join(finding(compared("create_cigre_network_mv")))
    assert "Nothing is congested" in idle and "Nothing is flexible" in idle
    assert "Set households.count" in idle
    assert "Nothing is" not in " ".join(finding(compared("create_cigre_network_lv")))


def test_a_grid_that_pandapower_draws_at_random_is_always_the_same():
    one, other = (library_grid("create_kerber_dorfnetz").line for _ in range(2))
    assert one.std_type.nunique() > 2 and one.equals(other)
