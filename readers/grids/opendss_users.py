"""Gives the loads, generators and batteries of an OpenDSS circuit their rows and their shapes."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from feederlab.core.arrays import Floats
from feederlab.grid.load_laws import NO_BAND
from feederlab.grid.wiring import PAIRS, PHASES
from feederlab.readers.grids.opendss_elements import EARTH, Element, letter
from feederlab.readers.grids.opendss_equipment import Row
from feederlab.readers.grids.opendss_script import Script
from feederlab.readers.grids.opendss_systems import Systems
from feederlab.readers.grids.shapes import Shape

_POWER, _IMPEDANCE, _QUADRATIC_Q, _EXPONENTIAL, _CURRENT, _FIXED_Q, _FIXED_X, _ZIP = range(1, 9)
_HOLDS_VOLTAGE = 3
# By model, the term of the law that all of the active and of the reactive power follows.
_TERMS = {
    _IMPEDANCE: ("z", "z"),
    _CURRENT: ("i", "i"),
    **dict.fromkeys((_QUADRATIC_Q, _FIXED_X), ("p", "z")),
}
# A ZIP load drops out below its cut-off voltage, which no run within any limit reaches up to here.
_HARMLESS_CUT_OFF_PU = 0.85


class Users:
    """Makes the rows.

    Attributes:
        shapes: Those that the rows name.
    """

    def __init__(
        self, script: Script, systems: Systems, remark: Callable[[Element, str], None]
    ) -> None:
        self._script = script
        self._systems = systems
        self._remark = remark
        self.shapes: dict[str, Shape] = {}
        self._variants: dict[str, dict[bytes, str]] = defaultdict(dict)

    def rows(self, element: Element) -> Iterator[tuple[str, Row]]:
        """Yield its table and its row; and another row if its power changes direction."""
        row: Row = {"phases": self._connection(element)}
        if element.kind == "storage":
            self._script.not_followed[element.label, "dispmode"] = None
            yield "storage", row | _battery(element)
            return
        if element.kind == "pvsystem":
            kva, shape = self._pv_power(element)
            row["type"] = "PV"
        else:
            kva, shape = self._power(element)
        if element.kind == "generator":
            row["type"] = _generator_type(element)
        table = "load" if element.kind == "load" else "sgen"
        if shape and shape.p.min() < 0:
            self._remark(element, "Split in two where their load shape changes sign")
            most = -shape.p.min()
            factors = (-shape.p).clip(min=0) / most
            profile = self._kept(element, Shape(shape.minutes, factors, factors))
            reverse = {"name": f"{element.name} reversed", "profile": profile, "q_mvar": 0.0}
            yield table, row | reverse | {"p_mw": -most * kva.real / 1000}
            shape = Shape(shape.minutes, shape.p.clip(min=0), shape.q)
        row["profile"] = self._kept(element, shape) if shape else None
        if element.text("status") == "fixed":
            row["profile"] = "constant"
        if element.kind == "generator" and element.number("model") == _HOLDS_VOLTAGE:
            row |= {f"{end}_q_mvar": element.number(f"{end}kvar") / 1000 for end in ("min", "max")}
            held = {"p_mw": kva.real / 1000, "vm_pu": element.number("vpu"), "slack": False}
            yield "gen", row | held
        else:
            yield table, row | {"p_mw": kva.real / 1000, "q_mvar": kva.imag / 1000}

    def law(self, load: Element) -> Row:
        """Return a load's row of LOAD_LAW."""
        model = int(load.number("model"))
        band = {f"{edge}_pu": load.number(f"v{edge}pu") for edge in ("low", "min", "max")}
        band["min_pu"] = max(band["min_pu"], NO_BAND["min_pu"])
        row = {"rated_kv": load.coil_kv()} | (NO_BAND if model == _IMPEDANCE else band)
        if self._is_moved(load) and not load.is_delta():
            row["rated_kv"] *= 3**0.5
        if model == _ZIP:
            *shares, cut_off_pu = [*load.numbers("zipv"), *[0.0] * 7][:7]
            if cut_off_pu > _HARMLESS_CUT_OFF_PU:
                self._script.not_followed[load.label, "zipv"] = None
            terms = (f"{power}_{term}" for power in "pq" for term in "zip")
            return row | dict(zip(terms, shares, strict=True))
        active, reactive = _TERMS.get(model, ("p", "p"))
        row |= {f"p_{active}": 1.0, f"q_{reactive}": 1.0}
        if model == _EXPONENTIAL:
            row |= {"p_exponent": load.number("cvrwatts"), "q_exponent": load.number("cvrvars")}
        return row | {"rated_at_edges": float(model in (_QUADRATIC_Q, _EXPONENTIAL))}

    def _is_moved(self, element: Element) -> bool:
        """Whether it is connected to the earth on a system that has none."""
        is_floating = element.buses[0] in self._systems.floating
        has_pair = len(self._systems.phases_at(element.buses[0])) > 1
        return is_floating and has_pair and any(EARTH in coil for coil in element.coils())

    def _connection(self, element: Element) -> str:
        """Return the phases that it is on, such as `ac`, or their pairs, such as `a-b b-c`."""
        if any(node > len(PHASES) for node in element.nodes[0]):
            self._remark(
                element, "With a star point of their own, which is taken as solidly earthed"
            )
            element.nodes[0][-1] = EARTH
        coils = element.coils()
        if self._is_moved(element):
            self._remark(element, "On a system without an earth, and so taken between two phases")
            phases = self._systems.phases_at(element.buses[0])
            following = dict(zip(phases, np.roll(phases, -1).tolist(), strict=True))
            coils = [(max(coil), min(coil) or following[max(coil)]) for coil in coils]
        star = "".join(sorted({letter(max(coil)) for coil in coils if EARTH in coil}))
        spans = [set(map(letter, coil)) for coil in coils]
        pairs = [pair for pair in PAIRS if set(pair.split("-")) in spans]
        return " ".join(filter(None, [star, *pairs]))

    def _power(self, element: Element) -> tuple[complex, Shape | None]:
        """Return a load's or a generator's power, and the shape that multiplies it."""
        kva = complex(element.number("kw"), element.number("kvar"))
        shape, is_actual = self._shape_of(element)
        if shape and is_actual:
            has_pf = self._script.states_pf.get(element.name) and element.kind == "load"
            return _per_unit(shape, _kvar_per_kw(element) if has_pf else 0.0)
        # OpenDSS exempts a load from LoadMult in its daily mode only.
        if element.text("status") == "variable" or (shape and element.text("yearly")):
            kva *= self._script.factors[element.kind]
        return kva, shape

    def _pv_power(self, pv: Element) -> tuple[complex, Shape | None]:
        kw = min(pv.number("pmpp") * pv.number("irradiance"), _pv_limit_kw(pv))
        if pv.number("irradiance") != 1:
            self._remark(pv, "Sized at their Pmpp times their irradiance")
        shape, _ = self._shape_of(pv)
        if shape and kw:
            factors = _pv_output_kw(pv, shape.p) / kw
            shape = Shape(shape.minutes, factors, factors)
        return complex(kw, kw * _kvar_per_kw(pv)), shape

    def _shape_of(self, element: Element) -> tuple[Shape | None, bool]:
        """Return the shape that it follows, and whether that is in kW and kvar."""
        name = _shape_name(element)
        if not name or element.text("status") == "fixed":
            return None, False
        if element.text("daily") not in ("", name):
            self._script.not_followed[element.label, "daily"] = None
        if not (found := self._script.shapes.get(name)):
            self._remark(element, "Given a built-in profile, since their load shape has no values")
        return found or (None, False)

    def _kept(self, element: Element, shape: Shape) -> str:
        """Keep a shape, and return its name. Each variant of the script's own gets a number."""
        stem = _shape_name(element)
        variants = self._variants[stem]
        numbered = f"{stem} ({len(variants) + 1})" if variants else stem
        name = variants.setdefault(shape.p.tobytes() + shape.q.tobytes(), numbered)
        self.shapes.setdefault(name, shape)
        return name


def _generator_type(generator: Element) -> str:
    """Guess what drives a generator from its name and those of its shapes."""
    words = f"{generator.name} {generator.text('yearly')} {generator.text('daily')}"
    if re.search("pv|sol|sun", words):
        return "PV"
    return "wind" if "wind" in words else "generator"


def _shape_name(element: Element) -> str:
    return element.text("yearly") or element.text("daily")


def _kvar_per_kw(element: Element) -> float:
    factor = element.number("pf")
    return float(np.sqrt(max(1 - factor**2, 0.0)) / (factor or 1.0))


def _battery(storage: Element) -> Row:
    kw = min(storage.number("kwrated"), storage.number("kva"))
    mwh = storage.number("kwhrated") / 1000
    sizes = {"sn_mva": kw / 1000, "max_e_mwh": mwh}
    return {"p_mw": 0.0, "q_mvar": 0.0, "min_e_mwh": mwh * storage.number("%reserve") / 100} | sizes


def _pv_limit_kw(pv: Element) -> float:
    """Return the most that a PV system's inverter lets through."""
    return min(pv.number("pmpp") * pv.number("%pmpp") / 100, pv.number("kva"))


def _pv_output_kw(pv: Element, sun: Floats) -> Floats:
    """Return its output under a shape. The inverter starts at `%Cutin`, and stops at `%Cutout`."""
    panels_kw = pv.number("pmpp") * pv.number("irradiance") * sun
    start_kw, stop_kw = (pv.number(name) * pv.number("kva") / 100 for name in ("%cutin", "%cutout"))
    switches = np.select([panels_kw >= start_kw, panels_kw < stop_kw], [1.0, 0.0], np.nan)
    is_on = pd.Series(switches).ffill().fillna(1.0).to_numpy()
    return np.asarray(is_on * np.minimum(panels_kw, _pv_limit_kw(pv)))


def _per_unit(actual: Shape, kvar_per_kw: float) -> tuple[complex, Shape]:
    """Return a shape in kW and kvar as a power and its factors. The ratio is for one without Q."""
    kw = float(actual.p.max() if actual.p.max() > 0 else actual.p.min())
    p = actual.p / (kw or 1.0)
    if actual.q is actual.p:
        return complex(kw, kw * kvar_per_kw), Shape(actual.minutes, p, p)
    kvar = float(actual.q[np.abs(actual.q).argmax()])
    return complex(kw, kvar), Shape(actual.minutes, p, actual.q / (kvar or 1.0))
