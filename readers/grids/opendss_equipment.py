"""Gives the sources, lines, transformers and shunts of an OpenDSS circuit their pandapower rows.

A row that cannot say all comes with the engine's matrix, in the table TERMINAL.
"""

from collections.abc import Container, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from feederlab.core.arrays import Floats
from feederlab.grid.phase_impedances import LINE_PHASES, MATRICES, SOURCE_OHM
from feederlab.grid.wiring import ROTATION
from feederlab.readers.grids.opendss_elements import Element, Node, letter
from feederlab.readers.grids.opendss_systems import line_kv

Row = dict[str, Any]
_KM = {
    "mi": 1.609344,
    "kft": 0.3048,
    "m": 1e-3,
    "ft": 3.048e-4,
    "in": 2.54e-5,
    "cm": 1e-5,
    "mm": 1e-6,
}
# On 1 MVA. A switch with less impedance than this would drown the power flow in rounding.
_LEAST_PU = 1e-7
# pandapower divides by the leakage on either side of the core.
_ALL_BUT_NOTHING = 1 - 1e-7


class Owner(NamedTuple):
    """The row that an element's conductors at one bus belong to, with what it gives them."""

    table: str
    number: int
    amperes: float = np.nan
    mva: float = np.nan
    tap: float = 1.0


class Winding(NamedTuple):
    """A row of `trafo`: the windings on its `hv` and `lv` side, and the one whose tap it has."""

    hv: int
    lv: int
    tapped: int


def terminal_rows(
    element: Element, owners: Mapping[str, Owner], shared: Container[Node]
) -> Iterator[Row]:
    """Yield an element's rows of TERMINAL, with the buses by name and any `shared` star point."""
    nodes, siemens = element.phase_matrix(shared)
    taps = np.array([owners[bus].tap for bus, _ in nodes])
    for (bus, node), row in zip(nodes, siemens * np.outer(taps, taps), strict=True):
        owner = owners[bus]
        yield {
            **{"element": owner.table, "element_index": owner.number, "bus": bus},
            **{
                "phase": f"n{node}" if (bus, node) in shared else letter(node),
                "amperes": owner.amperes,
                "mva": owner.mva,
            },
            **{"g_siemens": " ".join(map(repr, row.real.tolist()))},
            **{"b_siemens": " ".join(map(repr, row.imag.tolist()))},
        }


def source_row(source: Element) -> Row:
    """Return the impedance behind a source."""
    positive, zero = _sequences(np.linalg.inv(source.siemens[:3, :3]))
    return dict(zip(SOURCE_OHM, (positive.real, positive.imag, zero.real, zero.imag), strict=True))


def shunt_mva(shunt: Element, kv: float) -> complex:
    """Return what a shunt takes at its bus's nominal voltage, with all its steps on."""
    nodes, siemens = shunt.phase_matrix()
    if len(nodes) == len(ROTATION):
        return _sequences(siemens)[0].conjugate() * kv**2
    v = ROTATION[[node - 1 for _, node in nodes]]
    return complex(v @ (siemens @ v).conj()) * kv**2 / 3


def step_shares(capacitor: Element) -> Floats:
    """Return the share of a bank that is on as stated, and then with 1, 2, ... of its steps."""
    sizes = np.array(capacitor.properties["sizes"])
    return np.asarray(sizes / (sizes[-1] or 1.0))


def keeps_phases(line: Element) -> bool:
    """Whether each conductor of a line stays on its phase or the earth, as its row can say."""
    phases = [node for node in line.nodes[0] if node]
    return line.nodes[0] == line.nodes[1] and len(set(phases)) == len(phases)


def line_row(line: Element, f_hz: float, kv: float) -> Row:
    """Return the parameters of a line, or of a series reactor or capacitor."""
    km = line.number("length") * _KM.get(line.text("units"), 1.0) or 1e-3
    nodes = line.nodes[0] if any(line.nodes[0]) else line.nodes[1]
    order = [at for at in np.argsort(nodes).tolist() if nodes[at]]
    near, far = (line.siemens[np.ix_(order, np.add(order, end))] for end in (0, len(nodes)))
    ohm, nf = np.linalg.inv(-far) / km, (near + far).imag / (1e-9 * np.pi * f_hz * km)
    ohm *= max(_LEAST_PU * kv**2 / (km * np.abs(ohm).max()), 1.0)
    (z1, z0), (c1, c0) = _sequences(ohm), _sequences(nf.round(4).astype(complex))
    row: Row = {
        "length_km": km,
        "max_i_ka": line.number("normamps") / 1000 if line.is_rated else np.nan,
        "std_type": line.text("linecode") or None,
        LINE_PHASES: "".join(dict.fromkeys(letter(nodes[at]) for at in order)),
        **{"r_ohm_per_km": z1.real, "r0_ohm_per_km": z0.real},
        # pandapower's first guess divides by the reactance.
        **{"x_ohm_per_km": z1.imag if abs(z1.imag) > 1e-6 * z1.real else 1e-6 * z1.real},
        **{"x0_ohm_per_km": z0.imag, "c_nf_per_km": c1.real, "c0_nf_per_km": c0.real},
    }
    transposed = np.eye(len(order)) * z1 + (z0 - z1) / 3
    if keeps_phases(line) and np.abs(ohm - transposed).max() > 1e-6 * abs(z1):
        texts = (
            " ".join(f"{v:.10g}" for v in matrix.ravel()) for matrix in (ohm.real, ohm.imag, nf)
        )
        row |= dict(zip(MATRICES, texts, strict=True))
    return row


def windings_of(trafo: Element, regulated: int | None) -> Iterator[Winding]:
    """Yield a row from the first winding to each further bus. A regulator moves `regulated`."""
    taps = trafo.numbers("taps")
    others = list(dict.fromkeys(trafo.buses))[1:]
    for bus in others:
        far = trafo.buses.index(bus)
        hv, lv = (0, far) if line_kv(trafo, 0) >= line_kv(trafo, far) else (far, 0)
        tapped = regulated if regulated in (0, far) else hv if taps[lv] == 1 else lv
        if bus != others[0]:
            tapped = far
        elif trafo.buses.count(bus) > 1:
            tapped = 0
        yield Winding(hv, lv, tapped or 0)


def rated_amperes(trafo: Element, winding: int) -> float:
    """Return the rated current in each conductor of a winding, at the neutral tap."""
    kv = trafo.numbers("kvs")[winding]
    coil_amperes = trafo.numbers("kvas")[winding] / trafo.count / trafo.coil_kv(winding)
    is_ring = trafo.count == len(ROTATION)
    return trafo.numbers("kvas")[winding] / (3**0.5 * kv) if is_ring else coil_amperes


def trafo_row(trafo: Element, windings: Winding) -> Row:
    """Return the parameters of a transformer between two of its windings."""
    hv, lv, tapped = windings
    taps = trafo.numbers("taps")
    kv = {at: line_kv(trafo, at) * (1 if at == tapped else taps[at]) for at in (hv, lv)}
    least, most, steps = (trafo.properties[n][tapped] for n in ("mintap", "maxtap", "numtaps"))
    step = (most - least) / (steps or 1) or 1.0
    kva = trafo.numbers("kvas")[0]
    vkr = sum(trafo.numbers("%rs")[at] for at in sorted((hv, lv)))
    vk = float(np.hypot(vkr, trafo.number("xhl" if max(hv, lv) == 1 else "xht")))
    shift = 0.0
    if trafo.count > 1 and trafo.is_delta(hv) != trafo.is_delta(lv):
        shift = 330.0 if trafo.text("leadlag") in ("lead", "euro") else 30.0
    core = {}
    has_core = max(hv, lv) == 1
    loss, magnetising = (has_core * trafo.number(name) for name in ("%noloadloss", "%imag"))
    if loss or magnetising:
        # OpenDSS has the core at the second winding, behind all the leakage.
        share = _ALL_BUT_NOTHING if hv == 0 else 1 - _ALL_BUT_NOTHING
        core = {f"leakage_{part}_ratio_hv": share for part in ("resistance", "reactance")}
    return {
        **core,
        **{"sn_mva": kva / 1000, "vn_hv_kv": kv[hv], "vn_lv_kv": kv[lv]},
        **{"vk_percent": vk, "vkr_percent": vkr, "vk0_percent": vk, "vkr0_percent": vkr},
        **{"pfe_kw": loss * kva / 100, "i0_percent": float(np.hypot(loss, magnetising))},
        **{"vector_group": _star(trafo, hv) + _star(trafo, lv).lower(), "shift_degree": shift},
        **{"tap_changer_type": "Ratio", "tap_side": "hv" if tapped == hv else "lv"},
        **{"tap_neutral": 0.0, "tap_step_percent": 100 * step, "tap_step_degree": 0.0},
        **{"tap_min": round((least - 1) / step, 6), "tap_max": round((most - 1) / step, 6)},
        "tap_pos": round((taps[tapped] - 1) / step, 9),
    }


def _star(trafo: Element, winding: int) -> str:
    return "D" if trafo.is_delta(winding) else "Y" if trafo.nodes[winding][-1] else "YN"


def _sequences(matrix: np.ndarray) -> tuple[complex, complex]:
    """Return the positive- and the zero-sequence value of a phase matrix."""
    size = len(matrix)
    diagonal = matrix.diagonal().mean()
    mutual = (matrix.sum() - size * diagonal) / max(size**2 - size, 1)
    return complex(diagonal - mutual), complex(diagonal + 2 * mutual)
