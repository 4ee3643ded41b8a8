"""The grid's own voltage control: on-load tap changers, and generators that hold a voltage."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from feederlab.core.arrays import Floats, Ints, sum_by
from feederlab.grid.relays import Regulator

# Our table in a pandapower network, with a row for each tap changer that acts.
TAP_CONTROL = "tap_control"
TAP_COLUMNS = ["element", "element_index", "bus", "vm_lower_pu", "vm_upper_pu", "continuous"]
# A continuous tap changer is moved in steps of this much voltage.
_FINE_STEP_PU = 0.0005
# In a narrower band than this many steps, a tap changer could hunt for ever.
_LEAST_BAND_STEPS = 1.15


@dataclass(frozen=True)
class TapChanger:
    """Moves a transformer's tap until a voltage is within its dead band, or the taps run out.

    Attributes:
        kind: The transformer's pandapower table, and `index` its row there.
        tapped: The junction at the winding that has the taps.
        watched: The junction whose voltage it holds, as the mean of the phases.
        stated: The position at which the network's matrices were built.
        step: The share by which the winding's voltage grows with one position.
        raises: 1 if a higher position raises the watched voltage, and else -1.
        increment: The least that it moves, in positions.
        busbar: The junction at its LV side, if it watches one beyond. It keeps that within limits
            first, as a relay's over- and undervoltage blocking does.
        regulator: What moves it in place of `watched` and `band_pu`, if anything.
        delays_s: Before it moves up, and down. Of several that would move, the quickest does.
        further: The other rows that its transformer has, if that has three windings.
    """

    kind: str
    index: int
    tapped: int
    watched: int
    band_pu: tuple[float, float]
    stated: float
    neutral: float
    ends: tuple[float, float]
    step: float
    raises: int
    increment: float = 1.0
    busbar: int | None = None
    regulator: Regulator | None = None
    delays_s: tuple[float, float] = (0.0, 0.0)
    further: tuple[int, ...] = ()
    dead_s: ClassVar[float] = 0.0

    def ratio(self, position: float) -> float:
        """Return the winding's voltage at a position, against that at the stated one."""
        moved, stated = (1 + (tap - self.neutral) * self.step for tap in (position, self.stated))
        return moved / stated

    def moved(self, positions: Floats, vm_pu: Floats, room_pu: Floats | None = None) -> Floats:
        """Return where it goes next, given the watched voltage at some positions.

        `room_pu` is the least and the most by which the busbar's voltage may rise, (2, cases).
        """
        short_pu = np.clip(vm_pu, *self.band_pu) - vm_pu
        moves = np.maximum(np.abs(short_pu) // (1.25 * abs(self.step) * self.increment), 1)
        moves *= np.sign(short_pu)
        if room_pu is not None:
            least, most = room_pu / (_LEAST_BAND_STEPS * abs(self.step) * self.increment)
            least = np.ceil(least)
            most = np.floor(most)
            moves = np.where(least <= most, moves.clip(least, most), 0.0)
        return self.after(positions, self.raises * moves * self.increment)

    def after(self, positions: Floats, moves: Floats) -> Floats:
        """Return its positions after some moves, as far as its taps reach."""
        reached = np.minimum(np.maximum(positions + moves, self.ends[0]), self.ends[1])
        return np.asarray(np.where(moves == 0, positions, reached).round(9))


def tap_problem(trafo: pd.Series) -> str | None:
    """Say why a transformer's tap changer cannot be run, if it cannot."""
    trafo = trafo.where(trafo.notna(), None)
    if None in (trafo.get(f"tap_{name}") for name in ("side", "min", "max", "neutral")):
        return "it has no taps"
    if not trafo.get("tap_step_percent") or trafo.get("tap_step_degree"):
        return "its taps shift the angle, or have no step"
    if trafo.get("tap_changer_type") not in ("Ratio", "Symmetrical"):
        return "its tap_changer_type is not Ratio"
    if trafo.get("tap_dependency_table") or trafo.get("tap_at_star_point"):
        return "its taps follow a table, or lie at the star point"
    return None


def tap_changers(net: Any, node_of: dict[int, int]) -> tuple[TapChanger, ...]:
    """Return those in a network's table TAP_CONTROL, given the junction of each supplied bus."""
    found = []
    for row in net.get(TAP_CONTROL, pd.DataFrame()).itertuples():
        trafo = net[row.element].loc[int(row.element_index)]
        if tap_problem(trafo) or not trafo.in_service:
            continue
        if not {row.bus, tapped := trafo[f"{trafo.tap_side}_bus"]} <= node_of.keys():
            continue
        step = trafo.tap_step_percent / 100
        increment = min(_FINE_STEP_PU / abs(step), 1.0) if row.continuous else 1.0
        middle = (row.vm_lower_pu + row.vm_upper_pu) / 2
        half = max(row.vm_upper_pu - middle, _LEAST_BAND_STEPS * abs(step) * increment / 2)
        is_backwards = (trafo.tap_side == "hv") != (row.bus == trafo.hv_bus)
        found.append(
            TapChanger(
                row.element,
                int(row.element_index),
                node_of[tapped],
                node_of[row.bus],
                (middle - half, middle + half),
                float(trafo.tap_neutral if pd.isna(trafo.tap_pos) else trafo.tap_pos),
                float(trafo.tap_neutral),
                (min(trafo.tap_min, trafo.tap_max), max(trafo.tap_min, trafo.tap_max)),
                step,
                int(np.sign(step)) * (-1 if is_backwards else 1),
                increment,
                None
                if row.bus in (trafo.hv_bus, trafo.lv_bus, trafo.get("mv_bus"))
                else node_of.get(trafo.lv_bus),
            )
        )
    return tuple(found)


@dataclass(frozen=True)
class VoltageHolders:
    """Generators that hold a voltage by their reactive power, added up by junction.

    Attributes:
        vm_pu: What they hold, as the mean of the phases.
        kw: Their own consumption, as at the ends of a DC link.
        kvar_range: The least and most reactive power that they can absorb, (2, nodes).
    """

    nodes: Ints
    vm_pu: Floats
    kw: Floats
    kvar_range: Floats


def voltage_holders(case: dict[str, Any], keep_limits: bool) -> VoltageHolders | None:
    """Return those of pandapower's internal model, if it has any."""
    from pandapower.pypower.idx_gen import GEN_BUS, PG, QMAX, QMIN, VG

    gens = case["gen"][~np.isin(case["gen"][:, GEN_BUS], case["ref"])].real
    if not len(gens):
        return None
    nodes, first, place = np.unique(gens[:, GEN_BUS], return_index=True, return_inverse=True)
    kw, *kvar = -1000 * sum_by(place, gens[:, [PG, QMAX, QMIN]].T, len(nodes))
    kvar_range = np.array(kvar) if keep_limits else np.outer([-np.inf, np.inf], np.ones(len(kw)))
    return VoltageHolders(nodes.astype(np.intp), gens[first, VG], kw, kvar_range)
