"""Independent three-phase checks by OpenDSS, and circuits to run them on."""

import contextlib
from pathlib import Path

import dss
import numpy as np
import pandas as pd

# OpenDSS would otherwise turn a load into an impedance outside 0.95 to 1.05 pu.
CONSTANT_POWER = "model=1 vminpu=0.3 vmaxpu=2 vlowpu=0.2"


def solved(script):
    """Return OpenDSS's solution of a script, with every load at constant power."""
    with contextlib.chdir(Path.cwd()):
        engine = dss.DSS.NewContext()
    for line in [*script.splitlines(), f"batchedit load..* {CONSTANT_POWER}"]:
        engine.Text.Command = line
    engine.Text.Command = "set tolerance=1e-9 maxiterations=200 maxcontroliter=100"
    engine.Text.Command = "solve"
    assert engine.ActiveCircuit.Solution.Converged
    return engine.ActiveCircuit


def voltages(circuit):
    """Return the voltage of each node, such as `12.1`, in pu."""
    return pd.Series(circuit.AllBusVmagPu, circuit.AllNodeNames)


def script_of(net):
    """Write a pandapower feeder with one Dyn transformer and a stiff source, without its loads."""
    source, trafo = net.ext_grid.iloc[0], net.trafo.iloc[0]
    x_percent = np.sqrt(trafo.vk_percent**2 - trafo.vkr_percent**2)
    lines = [
        "set defaultbasefrequency=50",
        f"new circuit.feeder bus1={source.bus} basekv={trafo.vn_hv_kv} pu={source.vm_pu} "
        "mvasc3=1e9 mvasc1=1e9",
        f"new transformer.t buses=[{trafo.hv_bus} {trafo.lv_bus}] conns=[delta wye] "
        f"kvs=[{trafo.vn_hv_kv} {trafo.vn_lv_kv}] kvas=[{1000 * trafo.sn_mva} "
        f"{1000 * trafo.sn_mva}] xhl={x_percent} %loadloss={trafo.vkr_percent} ppm=0",
    ]
    lines += [
        f"new line.{line.Index} bus1={line.from_bus} bus2={line.to_bus} length={line.length_km} "
        f"r1={line.r_ohm_per_km} x1={line.x_ohm_per_km} r0={line.r0_ohm_per_km} "
        f"x0={line.x0_ohm_per_km} c1=0 c0=0 normamps={1000 * line.max_i_ka}"
        for line in net.line.itertuples()
    ]
    bases = f"set voltagebases=[{trafo.vn_hv_kv} {trafo.vn_lv_kv}]"
    return "\n".join([*lines, bases, "calcvoltagebases"])


def european_feeder(homes_kw=None):
    """Return the IEEE European LV feeder's script, with pandapower's copy of its data."""
    import pandapower.networks as pn

    net = pn.ieee_european_lv_asymmetric()
    kw = 1000 * net.asymmetric_load[["p_a_mw", "p_b_mw", "p_c_mw"]].to_numpy(dtype=float)
    loads = [
        f"new load.{at} bus1={bus}.{p.argmax() + 1} phases=1 kv=0.24 kw={homes_kw or p.max()} "
        "pf=0.95"
        for at, (bus, p) in enumerate(zip(net.asymmetric_load.bus, kw, strict=True))
    ]
    return "\n".join([script_of(net), *loads])


def recheck(script, phases, times, taps=None):
    """Solve some steps of a table `phases` on a script, whose own loads are switched off.

    The regulators start each step from a table of `taps` with the transformers' `name`.
    """
    phases = phases[phases.time.isin(times)]
    names = phases["name"].astype(str) if "name" in phases else phases.bus.astype(str)
    numbers = phases.phase.astype(str).str.translate(str.maketrans("abc-", "123."))
    phases = phases.assign(node=names + "." + numbers)
    used = phases.node[(phases.p_kw != 0) | (phases.q_kvar != 0)].unique()
    kv = 0.24 if taps is None else 3.5
    loads = [f"new load.at{n} bus1={node} phases=1 kv={kv} kw=0" for n, node in enumerate(used)]
    circuit, rows = solved("\n".join([script, "batchedit load..* enabled=no", *loads])), {}
    for time, step in phases.set_index("node").groupby("time"):
        for number, node in enumerate(used):
            circuit.Loads.Name = f"at{number}"
            circuit.Loads.kW = step.p_kw[node]
            circuit.Loads.kvar = step.q_kvar[node]
        for regulator in () if taps is None else circuit.RegControls:
            its = taps[(taps.time == time) & (taps.name == regulator.Transformer)]
            regulator.TapNumber = round(its.position.item())
        circuit.Solution.Solve()
        vm_pu = voltages(circuit)
        rows[time] = {
            "min_vm_pu": vm_pu.min(),
            "max_vm_pu": vm_pu.max(),
            "vm_error": (vm_pu - step.vm_pu).abs().max(),
            "line_loading": max(
                100 * circuit.ActiveCktElement.CurrentsMagAng[::2].max() / line.NormAmps
                for line in circuit.Lines
            ),
            "losses_kw": circuit.Losses[0] / 1000,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def random_circuit(seed):
    """Return a script with all that is modelled: matrices, laterals, a loop, a capacitor, taps."""
    rng = np.random.default_rng(seed)
    conns = ("delta wye", "wye wye")[seed % 2]
    lines = [
        f"set defaultbasefrequency={rng.choice([50, 60])}",
        f"new circuit.c basekv=11 pu={rng.uniform(1, 1.04)}",
        f"~ mvasc3={rng.uniform(30, 200)} mvasc1=30",
        "new line.mv bus1=sourcebus bus2=mv length=2 r1=.3 x1=.2 r0=.9 x0=.8 c1=250 c0=200",
        f"new transformer.t buses=[mv b0] conns=[{conns}] kvs=[11 .4] kvas=[250 250] xhl=4 "
        f"%loadloss=1.2 %noloadloss=.1 %imag=.3 taps=[{rng.choice([1, 1.025])} "
        f"{rng.choice([1, 1.0125])}] leadlag={rng.choice(['ansi', 'euro'])}",
        "new linecode.seq r1=.2 x1=.08 r0=.7 x0=.3 c1=500 c0=300 units=km normamps=270",
        "new linecode.full rmatrix=[.5|.15 .52|.1 .16 .49] xmatrix=[.7|.4 .72|.33 .41 .7] units=km",
        "new linecode.two nphases=2 rmatrix=[.9|.3 .95] xmatrix=[.5|.2 .5] units=km",
        "new linecode.one nphases=1 rmatrix=[2.3] xmatrix=[.2] units=km",
    ]
    for bus in range(1, 9):
        code, metres = rng.choice(["seq", "full"]), rng.uniform(20, 90)
        lines.append(
            f"new line.m{bus} bus1=b{rng.integers(bus)} bus2=b{bus} linecode={code} "
            f"length={metres} units=m"
        )
        phase, kw = rng.integers(1, 4), rng.uniform(-5, 12)
        lines += [
            # The house calls its only conductor 1, whichever phase that is.
            f"new line.s{bus} phases=1 bus1=b{bus}.{phase} bus2=h{bus}.1 linecode=one length=.02",
            f"new load.h{bus} phases=1 bus1=h{bus}.1 kv=.23 kw={kw} kvar={rng.uniform(-1, 3)}",
        ]
    lines += [
        "new line.loop bus1=b8 bus2=b1 linecode=seq length=150 units=m",
        "new line.tie bus1=b7 bus2=b2 linecode=seq length=50 units=m enabled=no",
        "new line.lateral phases=2 bus1=b5.3.1 bus2=far.3.1 linecode=two length=.08",
        "new load.far phases=1 bus1=far.3 kv=.23 kw=6 pf=.9",
        "new load.shop phases=3 bus1=b4 kv=.4 kw=20 pf=.92",
        "new capacitor.c bus1=b3 kvar=10 kv=.4",
        "set voltagebases=[11 .4]",
        "calcvoltagebases",
    ]
    return "\n".join(lines)
