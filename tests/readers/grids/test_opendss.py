"""An OpenDSS script is read as data, and what cannot be represented is refused by name."""

import json
from pathlib import Path

import numpy as np
import pytest
from opendss_referee import solved, voltages

import feederlab
from feederlab import FeederlabError
from feederlab.readers.grids import opendss_engine, opendss_script
from feederlab.readers.grids.opendss_engine import vocabulary
from feederlab.readers.grids.opendss_properties import ACCOUNTED, IN_THE_MATRIX, NOT_FOLLOWED

HEAD = """Clear
New Circuit.test basekv=11 pu=1.0
New Transformer.t1 buses=[sourcebus lv] conns=[delta wye] kvs=[11 0.4] kvas=[100 100] xhl=4
New LineCode.cable r1=0.6 x1=0.08 r0=2.4 x0=0.3 units=km
"""
LINE = "New Line.main bus1=lv bus2=end linecode=cable length=0.2 units=km\n"
LOAD = "New Load.home phases=1 bus1=end.2 kv=0.23 kw=8 pf=0.95\n"
BASES = "Set VoltageBases=[11 0.4]\nCalcVoltageBases\n"
PLAIN = HEAD + LINE + LOAD + BASES


def read(script, files=None, **overrides):
    for name, text in {"grid/Master.dss": script, **(files or {})}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return feederlab.inspect("grid/Master.dss", overrides=overrides)


def day(**fields):
    bare = {"households": {"ev": {"share": 0}, "pv": {"share": 0}}, "days": 1, "step_minutes": 60}
    return feederlab.run(mechanism="none", overrides=bare | {"grid": "grid"} | fields)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "new object=line.main lv end cable 0.2 units = km // as old scripts have it",
        "New Line.main bus1=lv ! the main\n~bus2=end, linec=cable\nmore len=(400 2 /) unit=m",
        'New "Line.main" Bus1=LV.1.2.3 Bus2=End.3.1.2 linecode=cable length=9\nLine.main.length=.2'
        "\nEdit Line.main bus2=end",
        "var @km=0.2\n/* not this:\nNew Line.x bus1=lv bus2=end\n*/\n" + LINE.replace("0.2", "@km"),
        LINE + "New Line.tie like=main bus1=lv bus2=end\nOpen Line.tie 1",
        LINE + "New Line.tie like=main bus1=lv bus2=end\nDisable Line.tie",
        LINE.replace("0.2", "5") + r"BatchEdit Line.^\D+$ length=0.2",
        LINE + "New Line.tie like=main bus1=lv bus2=end\nOpen Line.tie 1\nOpen Line.tie 2\n"
        "Close Line.tie 1\nNew Fault.f bus1=end enabled=no\nNew Capacitor.c end.1 phases=1 en=no",
        LINE.replace("=lv", "=sw") + "New Line.sw lv sw switch=y r1=1e-7 r0=1e-7 x1=0 x0=0",
        "cd parts\nRedirect lines.txt",
        r"redir PARTS\lines.TXT",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_every_way_of_writing_a_line_gives_the_same_flow(line, encoding):
    script = f"! Straße\n{HEAD}{line}\n{LOAD}{BASES}".replace("\n", "\r\n").encode(encoding)
    found = read(script, {"grid/parts/Lines.txt": LINE})
    assert found["min_vm_pu"] == pytest.approx(voltages(solved(PLAIN)).min(), abs=1e-5)


def test_nothing_is_written_started_or_solved():
    script = PLAIN + "\n".join(
        [
            "New Loadshape.s npts=2 mult=(1 2) action=dblsave",
            "New Loadshape.t 2 1 (1 2) act=sngsave",
            "New Generator.g bus1=end kw=1 userm=/nowhere/lib.so debugt=yes",
            "New RegControl.r transformer=t1 winding=2 vreg=231 ptratio=1 band=20 debugtrace=y",
            "New Monitor.m Line.main action=save\nNew EnergyMeter.e Line.main action=zonedump",
            "Set datapath=made tracecontrol=yes recorder=yes log=yes querylog=yes editor=touch",
            "Set mode=yearly number=99999999 demandinterval=true\nSolve",
            "DOScmd touch made\nexport voltages made.csv\nSave circuit dir=made\nsho volt",
            "cd ..\nfileedit made\ndump\nAlignFile Master.dss",
        ]
    )
    here = Path.cwd()
    said = " ".join(read(script)["notes"])
    assert Path.cwd() == here
    assert sorted(map(str, Path().rglob("*"))) == ["grid", "grid/Master.dss"]
    assert "not run: set datapath, solve, doscmd, export, save, show, cd" in said


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "Redirect ../other/more.txt",
        "comp (..\\other\\more.txt)",
        "Redirect link.txt",
        "Redirect {here}/other/more.txt",
        "New Loadshape.s mult=(file=../other/values.txt)",
        "New Loadshape.s csvf=../other/values.txt",
        "New Loadshape.s 2 1 (1 1) (1 2) 1 1 ../other/values.txt",
        "var @f=../other/more.txt\nRedirect @f",
        "Edit Transformer.t1 taps=[file=../other/values.txt]",
    ],
)
def test_a_file_outside_the_folder_is_read_only_if_allowed(line):
    files = {"other/more.txt": "! nothing", "other/values.txt": "1\n1\n"}
    read(PLAIN, files)
    Path("grid/link.txt").symlink_to(Path("other/more.txt").absolute())
    script = PLAIN + line.replace("{here}", str(Path.cwd()))
    with pytest.raises(FeederlabError, match=r"Master.dss line \d+: .* outside .*allow_outside"):
        read(script)
    assert read(script, allow_outside=True)["buses"] == 3


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("New Load.ll phases=1 bus1=end.2.2 kv=.4 kw=1", r"on one node \(load.ll\)"),
        ("New Load.x bus1=end kw=nan", r"line 9: .*no number \(load.x\)"),
        ("New Load.x bus1=end kv=0", r"line 9: .*kv of zero \(load.x\)"),
        ("New Vsource.one bus1=end.1 phases=1", r"lacks a phase.*\(vsource.one\)"),
        ("New Line.n phases=4 bus1=end.1.2.3.4 bus2=x.1.2.3.4", r"Kron=yes.*\(line.n\)"),
        ("New Isource.i bus1=end", r"line 9: Isource.i is of a kind"),
        ("New SwtControl.s switchedobj=line.main act=open", "write Open Line"),
        ("Reduce", "line 9: the command reduce changes the circuit"),
        ("Redirect Master.dss", "redirects to itself"),
        ("Redirect gone.dss", "line 9: gone.dss is not in"),
        ("New Line.x bus1=end bus2=x linecode=nope", "line 9: OpenDSS refuses this.*nope"),
        ("New Line.x bus1=end lenght=3", "line 9: a line has no property 'lenght'.*'length'"),
        ("New Line.x bus1='a\" debugtrace=yes'", "no plain value"),
        (
            "New Line.s phases=1 bus1=end.1 bus2=h.1\nNew Load.x phases=1 bus1=h.2",
            r"no line.*load.x",
        ),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(line, said):
    with pytest.raises(FeederlabError, match=said):
        read(PLAIN + line)


def test_all_obstacles_are_named_at_the_first_try():
    more = "New Isource.i bus1=end\n~ amps=3\nReduce\nNew Line.n phases=4 bus1=end.1.2.3.4 bus2=x"
    with pytest.raises(FeederlabError) as refusal:
        read(PLAIN + more)
    assert [error.line for error in refusal.value.errors] == [9, 11, 12]
    assert "line.n" in str(refusal.value)


def test_a_stray_nul_is_read_as_a_space():
    assert read(PLAIN.replace(" pf=", "\0 pf="))["losses_kw"] == read(PLAIN)["losses_kw"]


def test_a_crash_of_the_engine_is_a_refusal_at_its_line(monkeypatch):
    Path("engine.py").write_text("import os; print(0, 1, 2, flush=True); os.abort()")
    monkeypatch.setattr(opendss_engine, "_WORKER", Path("engine.py"))
    with pytest.raises(FeederlabError, match="line 4: OpenDSS's engine crashes here"):
        read(PLAIN)


@pytest.mark.parametrize("kind", ACCOUNTED)
def test_every_property_of_the_engine_is_sorted(kind):
    known = {*ACCOUNTED[kind], *NOT_FOLLOWED[kind]}
    assert not set(vocabulary().properties(kind)) - known
    assert not ACCOUNTED[kind] & set(NOT_FOLLOWED[kind])
    assert {*ACCOUNTED, *IN_THE_MATRIX} == set(opendss_script.MODELLED)


def test_only_a_stated_rating_is_a_rating():
    assert read(PLAIN)["unrated"] == ["line 0"]
    found = read(PLAIN.replace("r1=0.6", "normamps=400 r1=0.6"))
    assert found["unrated"] == []
    assert read(PLAIN + "Edit Line.main norm=20")["max_loading_percent"] > 190


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "kw"),
    [
        ("npts=4 interval=6 mult=(.5 1 .25 .75)", [4, 8, 2, 6]),
        ("npts=4 minterval=360 mult=(file=day.csv col=2 header=yes) useactual=yes", [2, 4, 1, 3]),
        ("npts=4 sinterval=21600 mult=[2, 4, 1, 3] action=normalize", [4, 8, 2, 6]),
        ("npts=4 interval=6 sngfile=day.sng", [16, 32, 8, 24]),
        ("npts=2 hour=(12 24) mult=(.5 .5)", [4, 4, 4, 4]),
        ("npts=2 interval=0.25 mult=(1 0)", [4, 4, 4, 4]),
    ],
)
def test_a_load_follows_its_shape(shape, kw):
    files = {
        "grid/day.csv": "hour,kw\n6,2\n12,4\n18,1\n24,3\n",
        "grid/day.sng": np.array([2, 4, 1, 3], "<f4").tobytes(),
    }
    read(f"{HEAD}{LINE}New Loadshape.day {shape}\n{LOAD}~ daily=day", files)
    assert list(day().tables["steps"].load_kw) == pytest.approx(np.repeat(kw, 6))


def test_a_regulator_ends_within_its_band_as_in_opendss():
    regulator = "New RegControl.r transformer=t1 winding=2 vreg=120 band=1 ptratio=2\n"
    script = HEAD + LINE + "New Load.l bus1=end kv=.4 kw=50 pf=.9\n" + regulator + BASES
    assert read(script)["max_vm_pu"] == pytest.approx(voltages(solved(script)).max(), abs=0.007)
    assert 119.5 < read(script)["max_vm_pu"] * 400 / 3**0.5 / 2 < 120.5


def test_names_coordinates_and_a_changed_part_reach_the_result():
    files = {"grid/xy.csv": "LV, 1, 2\nend, 3, 4\nsourcebus, 0, 0\n", "grid/loads.dss": LOAD}
    read(HEAD + LINE + "Redirect loads.dss\nBuscoords XY.csv", files)
    first = day()
    assert set(first.tables["phases"]["name"]) == {"sourcebus", "lv", "end"}
    assert first.summary["worst_phase"]["element"].startswith(("bus 1 (lv)", "bus 2 (end)"))
    assert "[3.0, 4.0]" in json.loads(first.grid_json())["_object"]["bus"]["_object"]
    Path("grid/loads.dss").write_text(LOAD.replace("kw=8", "kw=4"))
    second = day()
    assert second.tables["steps"].load_kw.sum() == pytest.approx(
        first.tables["steps"].load_kw.sum() / 2
    )
    assert second.summary["inputs"][0]["sha256"] != first.summary["inputs"][0]["sha256"]


@pytest.mark.slow
def test_a_sweep_runs_on_a_circuit():
    read(PLAIN)
    fields = {"grid": "grid/Master.dss", "days": 1, "step_minutes": 60}
    vary = {"grid.phases": [1, 3]}
    table = feederlab.sweep(
        "winter-week", vary, mechanisms=["none"], overrides=fields, workers=2
    ).table
    assert table.min_vm_pu[1] < table.min_vm_pu[0] - 0.01


@pytest.mark.parametrize(
    "line",
    [
        "Solve mode=snap loadmult=2",
        "New Generator.g bus1=end kv=.4 kw=20 model=1 pf=.9",
        "New PVSystem.p bus1=end kv=.4 pmpp=40 kva=45 irradiance=.8 pf=-.9",
    ],
)
def test_further_statements_give_opendss_s_flow(line):
    found, circuit = read(PLAIN + line), solved(PLAIN + line)
    assert found["min_vm_pu"] == pytest.approx(voltages(circuit).min(), abs=1e-4)
    assert found["losses_kw"] == pytest.approx(circuit.Losses[0] / 1000, rel=0.005)


def test_a_generator_is_no_pv_and_keeps_its_reactive_limits():
    read(PLAIN + "New Generator.g bus1=end kw=4 pf=1\nNew Generator.pv3 bus1=end kw=3 pf=1")
    summary = day().summary
    assert (summary["generator_kwh"], summary["devices"]["pv"]) == (pytest.approx(96), 1)
    held = read(PLAIN + "New Generator.g bus1=end kw=4 model=3 vpu=1.08 maxkvar=2 minkvar=-2")
    assert held["losses_kw"] == pytest.approx(
        read(PLAIN + "New Generator.g bus1=end kw=4 kvar=2")["losses_kw"]
    )


def test_the_engine_s_own_shape_is_used():
    read(PLAIN + "BatchEdit Load..* daily=default")
    shapes = solved(PLAIN).LoadShapes
    shapes.Name = "default"
    assert list(day().tables["steps"].load_kw) == pytest.approx(8 * shapes.Pmult)
