"""North American circuits against OpenDSS: regulators, capacitors, services and deltas."""

import os
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from american_circuits import american_circuit, defined, their_day
from opendss_referee import recheck, voltages

import feederlab
from feederlab.core.errors import InputError
from feederlab.engine.registry import mechanism_names
from feederlab.grid.powerflow import PowerFlow
from feederlab.scenarios.build import build_limits
from feederlab.scenarios.network.grids import GridSettings, load_feeder

CIRCUITS = os.environ.get("FEEDERLAB_OPENDSS_CIRCUITS", "")
published = pytest.mark.skipif(
    not CIRCUITS, reason="FEEDERLAB_OPENDSS_CIRCUITS does not name the published circuits' folder"
)
IEEE_13, IEEE_123 = (
    Path(CIRCUITS, "ieee-north-american", name)
    for name in ("13Bus/IEEE13Nodeckt.dss", "123Bus/IEEE123Master.dss")
)
DAY = {"days": 1, "step_minutes": 60}
BARE = DAY | {"households": {"ev": {"share": 0}, "pv": {"share": 0}}}
CARS = DAY | {"households.ev": {"share": 1, "charger_kw": 19}, "households.pv.share": 0.5}
# Each changes OpenDSS's day.
UNFOLLOWED = {
    "daily (vsource.source)": "new loadshape.v npts=2 interval=12 mult=[1 .97]\n"
    "edit vsource.source daily=v",
    "type (capcontrol.c)": "edit capcontrol.c type=time onsetting=9 offsetting=3",
    "effcurve (pvsystem.roof)": "new xycurve.e npts=2 xarray=[0 1] yarray=[.5 .6]\n"
    "edit pvsystem.roof effcurve=e",
    "model (load.motor)": "new load.motor bus1=mill conn=delta kv=.48 kw=50 model=6 daily=s0",
    "dispmode (storage.b)": "new storage.b bus1=mill conn=delta kv=.48 state=discharging",
}


def written(script):
    Path("c.dss").write_text(script)
    return str(Path("c.dss").absolute())


def run(script, design="none", fields=BARE, **grid):
    return feederlab.run(
        mechanism=design, overrides=fields | {"grid": {"source": written(script)} | grid}
    )


def stated_flow(source, **settings):
    feeder = load_feeder(GridSettings(source=str(source), allow_outside=True, **settings))
    return PowerFlow(feeder.network).solve(feeder.own_kva.real, feeder.own_kva.imag)


def voltage_error_pu(result, their_volts):
    """Compare every voltage that counts. The script may number a bus's phases in any order."""
    network = load_feeder(result.scenario.grid).network
    errors = []
    for name, rows in result.tables["phases"].groupby("name", observed=True):
        at = network.bus_names.index(name)
        volts = their_volts.filter(regex=rf"^{name}\.[123]$").to_numpy()
        volts = volts / (1000 * network.net.bus.vn_kv[network.bus_ids[at]] / 3**0.5)
        is_between = network.wired.lacks_neutral[network.bus_nodes[at]]
        if is_between:
            volts = (volts - np.roll(volts, 1, axis=1))[
                :, : 1 if volts.shape[1] == 2 else 3
            ] / 3**0.5
        ours = rows.vm_pu[rows.phase.astype(str).str.contains("-") == is_between].to_numpy()
        errors.append(np.abs(np.sort(ours.reshape(24, -1)) - np.sort(np.abs(volts))).max())
    return max(errors)


@pytest.mark.parametrize(
    "seed", [seed if seed < 3 else pytest.param(seed, marks=pytest.mark.slow) for seed in range(24)]
)
def test_a_random_circuit_has_opendss_s_day_or_a_note_says_why_not(seed):
    rng = random.Random(seed)
    as_stated = seed % 2 == 0
    cause = rng.choice(list(UNFOLLOWED)) if seed > 2 and rng.random() < 0.3 else None
    script = american_circuit(seed, UNFOLLOWED.get(cause, ""))
    if "states=[0]" in script and "voltoverride" in script:
        cause = cause or "vmin (capcontrol.c)"
    result = run(script, load_model="as-stated" if as_stated else "constant-power")
    named = [n for n in result.summary["note_details"] if n["code"] == "properties-not-followed"]
    if cause:
        assert cause in named[0]["text"]
        return
    assert not named
    powers, volts = their_day(script, as_stated)
    steps, buses = result.tables["steps"], result.tables["buses"]
    assert steps.import_kw.to_numpy() == pytest.approx(powers.import_kw, abs=0.01)
    assert steps.load_kw.to_numpy() == pytest.approx(powers.load_kw, abs=0.01)
    assert buses.groupby("time").q_kvar.sum().to_numpy() == pytest.approx(
        powers.load_kvar, abs=0.01
    )
    assert voltage_error_pu(result, volts) < 1e-5
    assert (steps.import_kw - steps.load_kw - steps.pv_kw - steps.losses_kw).abs().max() < 1e-3


@pytest.mark.parametrize("load_model", ["constant-power", "as-stated"])
@pytest.mark.parametrize("seed", [1, 2])
def test_slopes_are_those_of_the_power_flow(seed, load_model):
    grid = GridSettings(
        source=written(american_circuit(seed)), load_model=load_model, tap_control=False
    )
    limits, kva = build_limits(grid), 0.7 * load_feeder(grid).own_kva
    flow = limits.solver.solve(kva.real, kva.imag)
    watched = np.flatnonzero(np.isfinite(excess := limits.excess(flow)) & (excess > -95))
    change = np.random.default_rng(0).normal(size=(2, len(kva))) * 1e-3
    more, less = (
        limits.solver.solve(*(np.array([kva.real, kva.imag]) + d)) for d in (change, -change)
    )
    found = (limits.excess(more)[watched] - limits.excess(less)[watched]) / 2
    slopes = limits.slopes(flow, watched)
    assert slopes.real @ change[0] + slopes.imag @ change[1] == pytest.approx(
        found, abs=2e-6, rel=1e-3
    )


def test_devices_lie_across_both_legs_and_two_legs_are_one_home():
    pair = "\n".join(
        f"new load.leg{n} phases=1 bus1=pole1.{n} kv=.12 kw={n} daily=s0" for n in (1, 2)
    )
    consumers = run(american_circuit(1, pair), fields=CARS).tables["consumers"]
    homes = consumers[consumers.phases.astype(str).str.contains("s")]
    assert set(homes.ev_phases) == {"s1-s2"}
    assert list(homes.phases[homes["name"].str.startswith("leg")]) == ["s1 s2"]


def test_a_spot_load_is_shared_among_homes_on_its_phases():
    script = american_circuit(1, "new load.estate phases=1 bus1=m2.2.3 kv=12.47 kw=120 daily=s1")
    whole = run(script)
    shared = run(
        script, fields=BARE | {"households.spot_loads": [{"load": "Estate", "kw_each": 4}]}
    )
    assert shared.summary["households"] == whole.summary["households"] + 30
    for column in ("import_kw", "min_vm_pu"):
        assert list(shared.tables["steps"][column]) == pytest.approx(
            list(whole.tables["steps"][column])
        )
    with pytest.raises(InputError, match="Did you mean 'estate'"):
        run(script, fields=BARE | {"households.spot_loads": [{"load": "estat", "homes": 3}]})


def test_a_register_s_pair_is_that_pair_and_a_car_on_a_high_leg_delta_has_240_volts():
    places = [{"bus": "mill", "phase": phase, "name": phase} for phase in ("a-b", "c-a", "b")]
    listed = run(american_circuit(1), fields=CARS | {"households.places": places})
    homes = listed.tables["consumers"].query("kind == 'household'").set_index("name")
    assert homes.ev_phases.to_dict() == {"a-b": "a-b", "c-a": "c-a", "b": "b-c"}
    consumers = run(american_circuit(1), fields=CARS).tables["consumers"]
    assert list(consumers.ev_phases[(consumers.phases == "a") & consumers.has_ev]) == ["a-b"]


def test_a_home_on_both_legs_of_a_high_leg_delta_charges_across_them():
    legs = (f"new load.leg{n} phases=1 bus1=shop.{n} kv=.12 kw=2" for n in (1, 2))
    script = american_circuit(1, "\n".join(legs))
    consumers = run(script, fields=CARS).tables["consumers"]
    assert list(consumers.ev_phases[consumers.phases == "ab"]) == ["a-b"]


@pytest.mark.parametrize(
    ("edit", "named"), [("bus=m3 ptphase=max", "ptphase"), ("ctprim=0 r=2", "r")]
)
def test_what_a_regulator_cannot_act_on_is_named(edit, named):
    notes = run(american_circuit(1, f"edit regcontrol.m00 {edit}")).summary["note_details"]
    (note,) = (note for note in notes if note["code"] == "properties-not-followed")
    assert f"{named} (regcontrol.m00" in note["text"]


def test_a_tap_of_zero_is_refused_with_its_element():
    with pytest.raises(InputError, match=r"(?i)transformer\.mill"):
        run(american_circuit(1, "edit transformer.mill taps=[1 0]"))


def test_controls_that_hunt_are_named():
    hunting = "edit capcontrol.c type=kvar onsetting=-10 offsetting=10 voltoverride=no"
    notes = run(american_circuit(1, hunting)).summary["note_details"]
    assert "controls-hunt" in [note["code"] for note in notes]


def test_ansi_limits_go_by_the_voltage_level():
    network = stated_flow(written(american_circuit(2)), voltage_standard="ansi-a").network
    bands = {
        network.label(at).partition("(")[2]: (network.min_vm_pu[at], network.max_vm_pu[at])
        for at in range(network.conductors)
    }
    assert bands["m2) phases a-b"] == (0.975, 1.05)
    assert bands["pole0) leg s1"] == (0.95, 1.05)
    assert bands["m2) phase a"] == (-np.inf, np.inf)


def test_a_balanced_run_of_single_phase_transformers_is_refused():
    with pytest.raises(InputError, match=r"unset grid\.phases"):
        run(american_circuit(1), phases=1)


def test_a_reinforced_transformer_is_opendss_s_of_that_size():
    script = american_circuit(1)
    index = list(stated_flow(written(script)).network.net.trafo.name).index("pole1")
    flow = stated_flow(written(script), measures=[{"trafo": index, "kva": 75}])
    engine = defined(american_circuit(1, "edit transformer.pole1 kvas=[75 75 75]"), as_stated=False)
    engine.Text.Command = "solve"
    assert flow.losses_kw == pytest.approx(engine.ActiveCircuit.Losses[0] / 1000, abs=1e-3)
    engine.ActiveCircuit.SetActiveElement("transformer.pole1")
    amperes = engine.ActiveCircuit.ActiveCktElement.CurrentsMagAng[0]
    engine.ActiveCircuit.Transformers.Name = "pole1"
    engine.ActiveCircuit.Transformers.Wdg = 1
    branches = flow.network.branches
    its = (np.array(branches.kinds) == "trafo") & (branches.ids == index)
    percent = 100 * amperes * engine.ActiveCircuit.Transformers.kV / 75
    assert flow.loading_percent[its].max() == pytest.approx(percent, rel=1e-4)


def test_pandapower_s_zip_shares_give_its_flow():
    net = pn.case33bw()
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 30.0, 50.0, 100.0
    pp.to_json(net, "zip.json")
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=50)
    flow = stated_flow(Path("zip.json").absolute(), load_model="as-stated")
    assert flow.vm_pu[flow.network.bus_nodes] == pytest.approx(net.res_bus.vm_pu, abs=1e-7)
    assert flow.import_kw == pytest.approx(1000 * net.res_ext_grid.p_mw.sum(), abs=1e-3)
    assert stated_flow(Path("zip.json").absolute()).import_kw > flow.import_kw + 100


@pytest.mark.slow
def test_a_result_reruns_without_the_engine_and_its_digest_is_the_same_in_any_process():
    first = run(american_circuit(2), "flmp", CARS, load_model="as-stated")
    first.save("out")
    digest = first.summary["inputs"][0]["sha256"]
    rerun = "import sys; sys.modules['dss'] = None; import feederlab; "
    rerun += "print(feederlab.run('out/scenario.yaml').summary['system_cost'])"
    reread = f"import feederlab; feederlab.inspect('c.dss', overrides={{'sha256': '{digest}'}})"
    done = [
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
        for code in (rerun, reread)
    ]
    assert float(done[0].stdout) == pytest.approx(first.summary["system_cost"], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("design", sorted(set(mechanism_names()) - {"none", "dr-voll"}))
def test_every_design_holds_the_limits_that_cars_break(design):
    script = american_circuit(len(design) % 3)
    fields = CARS | {"flexdlm.scenarios": 10, "households.ev": {"share": 1, "charger_kw": 40}}
    assert run(script, fields=fields).summary["violated_steps"]
    assert not run(script, design, fields).summary["violated_steps"]


@pytest.mark.slow
def test_hosting_and_invest_find_the_pole_transformers():
    fields = CARS | {"grid": written(american_circuit(1)), "households.ev.charger_kw": 40}
    fields |= {"invest.catalogue.transformers": [{"kva": 100, "eur": 5000}], "invest.tries": 0}
    fields |= {"grid.ratings": [{"amperes": 900}], "households.pv.share": 0}
    hosted = feederlab.hosting("winter-week", mechanisms="none", overrides=fields)
    assert "trafo" in hosted._repr_html_()
    invested = feederlab.invest("winter-week", mechanisms="none", overrides=fields)
    measures = invested.summary["designs"]["none"]["measures"]
    assert measures and all("100 kVA transformer" in str(measure) for measure in measures)


@published
@pytest.mark.parametrize(
    ("master", "load_model", "losses_kw"),
    [
        (IEEE_13, "constant-power", 113.772),
        (IEEE_13, "as-stated", 112.389),
        (IEEE_123, "constant-power", 94.340),
        (IEEE_123, "as-stated", 95.977),
    ],
)
def test_the_ieee_feeders_have_opendss_s_voltages_losses_and_taps(master, load_model, losses_kw):
    flow = stated_flow(master, load_model=load_model)
    network = flow.network
    engine = defined(
        f'redirect "{master}"\nbatchedit regcontrol..* tapnum=0', load_model == "as-stated"
    )
    engine.Text.Command = "solve"
    circuit = engine.ActiveCircuit
    ours = {
        f"{name}.{phase}": flow.vm_pu[conductor]
        for name, junction in zip(network.bus_names, network.bus_nodes, strict=True)
        for phase, conductor in enumerate(network.wired.conductors[junction, :3], start=1)
        if conductor >= 0
    }
    assert ours == pytest.approx(voltages(circuit).to_dict(), abs=1e-5)
    assert flow.losses_kw == pytest.approx(losses_kw, rel=1e-3)
    names = network.net.trafo.name[[changer.index for changer in network.tap_changers]]
    theirs = {regulator.Transformer: regulator.TapNumber for regulator in circuit.RegControls}
    assert dict(zip(names, flow.taps, strict=True)) == theirs


@published
@pytest.mark.slow
@pytest.mark.parametrize("design", ["none", "curtail", "flmp", "flmp-plan", "optimum"])
def test_on_ieee_123_designs_hold_the_limits_as_opendss_finds(design):
    grid = {"source": str(IEEE_123), "allow_outside": True, "voltage_standard": "ansi-a"}
    grid |= {"ratings": [{"amperes": 600}]}
    homes = {
        "spot_loads": [{"kw_each": 5}],
        "ev": {"share": 1, "charger_kw": 11.5},
        "pv": {"share": 0},
    }
    fields = {"days": 2, "step_minutes": 30, "grid": grid, "households": homes}
    result = feederlab.run(mechanism=design, overrides=fields)
    names = load_feeder(result.scenario.grid).network.net.trafo.name
    taps = result.tables["taps"].assign(name=lambda table: table.branch.map(names))
    script = f'redirect "{IEEE_123}"\nbatchedit line..* normamps=600'
    theirs = recheck(script, result.tables["phases"], result.tables["steps"].time, taps)
    assert theirs.vm_error.max() < 1e-5
    room = [
        100 - theirs.line_loading,
        100 * (theirs.min_vm_pu - 0.975),
        100 * (1.05 - theirs.max_vm_pu),
    ]
    assert (pd.concat(room).min() < -1e-3) == (design == "none")
    assert result.summary["lost_load_kwh"] == 0
