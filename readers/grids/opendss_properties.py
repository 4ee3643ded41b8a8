"""Sorts the properties of OpenDSS's elements by what a run does with them."""

import re

from feederlab.core.errors import InputError

# The engine allocates by these counts without a check, and crashes on large ones.
_MOST = {"phases": 12, "nphases": 12, "nconds": 24, "windings": 12, "numsteps": 100, "seasons": 366}
# All that these state goes into the matrices that the engine works out, or changes no solution.
IN_THE_MATRIX = (
    *("line", "transformer", "reactor", "capacitor"),
    *("linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata", "xfmrcode"),
)
_OF_ALL = "basefreq enabled like spectrum class debugtrace eventlog duty dutystart"
_OF_USERS = "phases bus1 kv conn kw kvar pf kva yearly daily status vminpu vmaxpu"
# For dynamics, harmonics and faults; or for reactive power, which a note of every run speaks of.
_OF_INVERTERS = """%r %x kvdc kp pitol safevoltage safemode dynamiceq dynout amplimit amplimitgain
    userdata varfollowinverter wattpriority pfpriority %pminnovars %pminkvarmax kvarmax kvarmaxabs
    %cutin %cutout"""
# A run follows these, or they change no daily or yearly solution.
ACCOUNTED = {
    kind: {*names.split(), *_OF_ALL.split()}
    for kind, names in {
        "vsource": """bus1 bus2 basekv pu angle frequency phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1
            r1 x1 r0 x0 z1 z0 puz1 puz0 basemva scantype puzideal""",
        "regcontrol": """transformer winding tapwinding vreg band ptratio ptphase ctprim r x ldc_z
            bus remoteptratio delay tapdelay inversetime maxtapchange tapnum reset revvreg revband
            revr revx rev_z revthreshold revdelay revneutral""",
        "capcontrol": """element terminal capacitor type ptratio ctratio ptphase ctphase onsetting
            offsetting delay delayoff deadtime voltoverride vmax vmin pctminkvar reset userdata
            controlsignal""",
        "load": f"""{_OF_USERS} vlowpu zipv cvrwatts cvrvars growth xfkva allocationfactor kwh
            kwhdays cfactor vminnorm vminemerg %mean %stddev numcust relweight %seriesrl puxharm
            xrharm""",
        "loadshape": """npts interval sinterval minterval hour mult pmult qmult csvfile sngfile
            dblfile pqcsvfile action useactual pbase qbase pmax qmax mean stddev memorymapping""",
        "generator": f"""{_OF_USERS} vpu maxkvar minkvar pvfactor mva dispmode forceon xd xdp xdpp
            xrdp h d userdata shaftmodel shaftdata fuelkwh %fuel %reserve refuel dynamiceq
            dynout""",
        "pvsystem": f"""{_OF_USERS} {_OF_INVERTERS} irradiance pmpp %pmpp temperature tyearly
            tdaily tduty""",
        "storage": f"""phases bus1 kv conn kva vminpu vmaxpu {_OF_INVERTERS} kwrated kwhrated
            %reserve""",
    }.items()
}
_ANY, _NO, _ZERO = "", "n.*|f.*", r"0*\.?0*"
_INVERTER = {"balanced": _NO, "limitcurrent": _NO, "model": "1", "controlmode": "gfl"}
_DISPATCH = """kw kvar pf state %stored kwhstored %kwrated %charge %discharge %effcharge
    %effdischarge yearly daily dispmode chargetrigger dischargetrigger timechargetrig effcurve
    usermodel dynadll dynadata"""
# These change OpenDSS's solution, and not ours. Each has the pattern of the values that do not.
NOT_FOLLOWED = {
    "vsource": {"sequence": "p.*", "model": "t.*"}
    | dict.fromkeys(("yearly", "daily", "z2", "puz2"), _ANY),
    "regcontrol": {"reversible": _NO, "cogen": _NO, "vlimit": _ZERO},
    "capcontrol": {"vbus": _ANY, "usermodel": _ANY},
    "load": {"model": "[1-58]", "rneut": f"-.*|{_ZERO}", "xneut": _ZERO, "cvrcurve": _ANY},
    "loadshape": {"interpolation": "a.*"},
    "generator": {"model": "1|3", "dispvalue": _ZERO, "balanced": _NO, "usefuel": _NO}
    | {"usermodel": _ANY},
    "pvsystem": _INVERTER | dict.fromkeys(("effcurve", "p-tcurve", "usermodel"), _ANY),
    "storage": _INVERTER
    | {"%idlingkw": _ZERO, "%idlingkvar": _ZERO}
    | dict.fromkeys(_DISPATCH.split(), _ANY),
}


def refuse_large_count(name: str, text: str) -> None:
    """Raise an `InputError` if a property counts more parts than any equipment has."""
    if (
        name in _MOST
        and text
        and not (re.fullmatch(r"\d+\.?0*", text) and float(text) <= _MOST[name])
    ):
        raise InputError(f"{name} is {text[:20]}; write a whole number of at most {_MOST[name]}")


def is_followed(kind: str, name: str, text: str) -> bool:
    """Whether a run does with a value what OpenDSS does. One of an unknown property is not."""
    if kind in IN_THE_MATRIX or name in ACCOUNTED[kind]:
        return True
    harmless = NOT_FOLLOWED[kind].get(name, _ANY)
    return re.fullmatch(f"|none|{harmless}", text.lower()) is not None
