"""Seeded OpenDSS circuits with all that North American feeders have, and OpenDSS's day on them."""

import contextlib
import random
from pathlib import Path

import dss
import numpy as np
import pandas as pd
from opendss_referee import CONSTANT_POWER

CODES = """new wiredata.acsr gmrac=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in gmrunits=ft
~ normamps=300
new linegeometry.pole nconds=4 nphases=3 reduce=yes
~ cond=1 wire=acsr x=-4 h=28 units=ft
~ cond=2 wire=acsr x=-1.5 h=28 units=ft
~ cond=3 wire=acsr x=3 h=28 units=ft
~ cond=4 wire=acsr x=0 h=24 units=ft
new linecode.two nphases=2 rmatrix=[1.32|.21 1.33] xmatrix=[1.36|.46 1.35] units=mi normamps=140
new linecode.triplex nphases=2 rmatrix=[.41|.12 .41] xmatrix=[.17|.13 .17] units=kft normamps=160
new linecode.quad nphases=4 units=kft normamps=200
~ rmatrix=[.11|.018 .11|.018 .018 .11|.018 .018 .018 .13]
~ xmatrix=[.28|.24 .28|.24 .24 .28|.246 .232 .246 .29]"""
ZIP = "8 zipv=[.3 .25 .45 .6 -.1 .5 .5]"


class Writer:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.is_delta = seed % 3 == 2
        self.kv = 4.8 if self.is_delta else 12.47
        self.lines = []

    def add(self, *lines):
        self.lines += lines

    def some(self, *choices):
        return self.rng.choice(choices)

    def load(self, bus, kv, kw, phases=1, conn="wye"):
        model = self.some(1, 1, 2, 3, "4 cvrwatts=.8 cvrvars=3", 5, ZIP)
        band = self.some("", "", "vminpu=.99 vmaxpu=1.01", "vminpu=.85")
        if str(model)[0] in "34":
            # These jump at their band's edge, so that a load there has two right voltages.
            band = self.some(
                "vminpu=.8 vmaxpu=1.2", "vminpu=1.15 vmaxpu=1.2", "vmaxpu=.85 vminpu=.8"
            )
        self.add(
            f"new load.l{len(self.lines)} phases={phases} bus1={bus} conn={conn} kv={kv:.4f} "
            f"kw={kw * self.rng.uniform(0.6, 1.2):.2f} pf={self.some(0.9, 0.95, -0.98)} "
            f"daily=s{self.rng.randrange(3)} model={model} {band}"
        )

    def across(self, bus):
        """Return the terminal and the kV of one coil on the primary."""
        one, other = self.rng.sample("123", 2)
        if self.is_delta or self.rng.random() < 0.3:
            return f"{bus}.{one}.{other}", self.kv
        return f"{bus}.{one}", self.kv / 3**0.5

    def head(self):
        self.add("set defaultbasefrequency=60", "new circuit.c basekv=69 pu=1.01 mvasc3=900")
        self.add("~ mvasc1=800", CODES)
        for number in range(3):
            values = [self.rng.uniform(0.1, 0.3) + 0.8 * np.sin(h / 8) ** 2 for h in range(24)]
            self.add(f"new loadshape.s{number} npts=24 mult={np.round(values, 3).tolist()}")
        second = "delta" if self.is_delta else "wye"
        star = "" if self.is_delta else self.some("", ".1.2.3.4")
        if self.rng.random() < 0.5:
            windings = f"buses=[sourcebus sub{star}] conns=[delta {second}] kvs=[69 {self.kv}]"
            self.add(f"new transformer.sub {windings} kvas=[5000 5000] xhl=6 %noloadloss=.1")
        else:
            self.add(
                f"new transformer.sub windings=3 buses=[sourcebus sub{star} third] xhl=6 xht=8 "
                f"xlt=4 conns=[wye {second} delta] kvs=[69 {self.kv} 2.4] kvas=[5000 5000 1000] "
                f"taps=[{self.some(1, 1.0125)} 1 {self.some(1, 0.975)}]"
            )
            self.load("third", 2.4, 300, 3, "delta")
        if star:
            self.add("new reactor.earthing phases=1 bus1=sub.4 bus2=sub.0 r=.1 x=.4")

    def regulators(self, near, far, delay):
        kind = self.some("bank", "bank", "gang")
        coil_kv = self.kv if self.is_delta else self.kv / 3**0.5
        relay = f"winding=2 band=2 ptratio={1000 * coil_kv / 120} ctprim=200 delay={delay}"
        ends = [".1.2", ".3.2"] if self.is_delta else [".1", ".2", ".3"]
        if kind == "gang" and not self.is_delta:
            ends = [""]
            relay += f" ptphase={self.some(1, 2, 'max', 'min')}"
        for at, end in enumerate(ends):
            kv = coil_kv if end else self.kv
            name = f"{far}{at}"
            line = self.some("r=2 x=4", "r=1.5 x=-1", "", "ldc_z=2", f"bus=m3{end}")
            if line.startswith("bus="):
                line += " ptphase=1"
            self.add(
                f"new transformer.{name} phases={1 if end else 3} buses=[{near}{end} {far}{end}] "
                f"kvs=[{kv} {kv}] kvas=[4000 4000] xhl={self.some(0.01, 1)} %loadloss=.01",
                f"new regcontrol.{name} transformer={name} vreg={self.some(120, 122)}",
                f"~ {relay} {line}",
            )
        if self.is_delta:
            self.add(
                f"new line.{far} phases=1 bus1={near}.2 bus2={far}.2 r0=1e-3 r1=1e-3 x0=0 x1=0"
            )

    def main_line(self):
        self.regulators("sub", "m0", 15)
        for bus in range(1, 5):
            # In the middle, the script numbers the phases differently.
            turned = self.some("", ".2.3.1") if bus == 4 else ""
            self.add(
                f"new line.m{bus} bus1=m{bus - 1} bus2=m{bus}{turned} geometry=pole "
                f"length={self.kv * self.rng.uniform(0.03, 0.1):.3f} units=mi normamps=300"
            )
            self.load(*self.across(f"m{bus}"), 200, conn=self.some("wye", "delta"))
            self.load(f"m{bus}", self.kv, 250, 3, "delta" if self.is_delta or bus % 2 else "wye")
        self.add("new line.lateral phases=2 bus1=m2.3.1 bus2=side.3.1 linecode=two length=.4")
        self.load("side.1.3", self.kv, 80, conn="delta")

    def capacitors(self):
        conn = "delta" if self.is_delta else self.some("wye", "delta")
        volts = f"ptratio={1000 * self.kv / 120 / (3**0.5 if conn == 'wye' else 1)}"
        rule = self.some(
            "type=kvar onsetting=250 offsetting=-200",
            f"type=voltage onsetting=119.5 offsetting=125 {volts}",
            "type=current ctratio=1 ctphase=max onsetting=45 offsetting=30",
            f"type=kvar onsetting=300 offsetting=-300 voltoverride=y vmin=118 vmax=129 {volts}",
        )
        steps = self.some("kvar=300", "numsteps=2 kvar=[150 150]", "kvar=300 states=[0]")
        self.add(
            f"new capacitor.switched bus1=m3 conn={conn} kv={self.kv} {steps}",
            f"new capcontrol.c capacitor=switched element=line.m3 terminal=1 {rule} delay=30",
            f"new capacitor.floating bus1=m1 bus2=m1.4.4.4 kv={self.kv} kvar=100",
        )
        if not self.is_delta:
            self.add(f"new capacitor.one phases=1 bus1=side.3 kv={self.kv / 3**0.5} kvar=50")

    def centre_tap(self, name, primary, kv):
        self.add(
            f"new transformer.{name} phases=1 windings=3 buses=[{primary} {name}.1.0 {name}.0.2] "
            f"kvs=[{kv} .12 .12] kvas=[25 25 25] %rs=[.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36 "
            "%imag=.5 %noloadloss=.2"
        )

    def services(self):
        for number in range(4):
            self.centre_tap(name := f"pole{number}", *self.across(f"m{number + 1}"))
            for house in (f"{name}a", f"{name}b"):
                self.add(f"new line.{house} {name}.1.2 {house}.1.2 linecode=triplex length=.1")
                way = self.rng.randrange(3)
                if way == 0:
                    self.load(f"{house}.1.2", 0.24, 6)
                elif way == 1:
                    self.load(f"{house}.1.2", 0.208, 6, phases=2)
                else:
                    self.load(f"{house}.1", 0.12, 4)
                    self.load(f"{house}.2", 0.12, 2)
        sun = np.clip(1 - abs(np.arange(24) - 12) / 6, 0, 1).round(3).tolist()
        self.add(
            f"new loadshape.sun npts=24 mult={sun}",
            "new pvsystem.roof phases=1 bus1=pole0a.1.2 kv=.24 pmpp=7 kva=6 daily=sun "
            "vminpu=.7 vmaxpu=1.3",
        )

    def workshops(self):
        """Add an open delta with a centre tap, and an unearthed delta."""
        ends = (".1.2", ".3.1") if self.is_delta else (".1", ".3")
        kv = self.kv if self.is_delta else self.kv / 3**0.5
        self.centre_tap("shop", f"m2{ends[0]}", kv)
        first = self.some("m3", "m3.1.2.3.5")
        for one, other in ("12", "23", "31"):
            self.add(
                f"new transformer.bank{one} phases=1 buses=[m1.{one}.6 pump.{one}.{other}] "
                f"kvs=[{self.kv / 3**0.5} .48] kvas=[{one}5 {one}5] xhl=2"
            )
        self.load("pump", 0.48, 30, 3, "delta")
        self.add(
            f"new transformer.teaser phases=1 buses=[m2{ends[1]} shop.3.1] kvs=[{kv} .24] "
            "kvas=[15 15] xhl=1.4",
            "new line.quad bus1=shop.1.2.3.0 bus2=bench.1.2.3.0 linecode=quad length=.1",
            f"new transformer.mill buses=[{first} mill] kvs=[{self.kv} .48] kvas=[300 300] xhl=3 "
            f"conns=[{'delta' if first == 'm3' else 'wye'} delta]",
        )
        self.load("bench.1", 0.12, 3)
        self.load("bench", 0.24, 12, 3, "delta")
        self.load("mill", 0.48, 150, 3, "delta")
        self.load("mill.2.3", 0.48, 30, conn="delta")


def american_circuit(seed, more=""):
    """Return a script. Every third has an unearthed primary, with open-delta regulators."""
    writer = Writer(seed)
    for part in (
        writer.head,
        writer.main_line,
        writer.capacitors,
        writer.services,
        writer.workshops,
    ):
        part()
    writer.add(more, f"set voltagebases=[69 {writer.kv} 2.4 .48 .24 .208]", "calcvoltagebases")
    return "\n".join(writer.lines)


def defined(script, as_stated=True):
    """Return OpenDSS's engine with a circuit that it has not solved."""
    with contextlib.chdir(Path.cwd()):
        engine = dss.DSS.NewContext()
        for line in script.splitlines():
            engine.Text.Command = line
    if not as_stated:
        engine.Text.Command = f"batchedit load..* {CONSTANT_POWER}"
    engine.Text.Command = "set tolerance=1e-7 maxiterations=500 maxcontroliter=200"
    return engine


def their_day(script, as_stated):
    """Return each hour's powers, and its complex voltage at each node."""
    engine = defined(script, as_stated)
    engine.Text.Command = "set mode=daily number=1 stepsize=1h controlmode=static"
    circuit = engine.ActiveCircuit
    powers, volts = [], []
    for _ in range(24):
        circuit.Solution.Solve()
        assert circuit.Solution.Converged
        loads = sum(circuit.ActiveCktElement.Powers.view(complex).sum() for _ in circuit.Loads)
        powers.append((-circuit.TotalPower[0], loads.real, loads.imag))
        volts.append(pd.Series(circuit.AllBusVolts.view(complex), circuit.AllNodeNames))
    return pd.DataFrame(powers, columns=["import_kw", "load_kw", "load_kvar"]), pd.DataFrame(volts)
