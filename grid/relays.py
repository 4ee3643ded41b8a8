"""Regulators and capacitor switches that measure single phases through instrument transformers.

They act as those of OpenDSS do in its static mode: within a step, and the shortest delay first.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from feederlab.core.arrays import Complexes, Floats, Ints
from feederlab.grid.branches import Branches
from feederlab.grid.wiring import PHASES, Wiring

# Our tables of a `trafo`'s and a `shunt`'s relay. Both say what it measures: the voltage at `bus`
# on `phases`, such as `a` or `c-b`, and the current from `ct_bus` into a branch on `ct_phases`. Of
# several phases it takes the `max`, `min` or `avg`, as `pick` and `ct_pick` say.
REGULATOR, CAPACITOR_SWITCH = "regulator", "capacitor_switch"
# What a capacitor switch goes `by` if it stays as it is.
FROZEN = "nothing"
# A regulator takes this share of the taps that it lacks at once, and then measures again.
_BOLDNESS = 0.7
_PICKS: dict[str, Callable[..., Floats]] = {"max": np.max, "min": np.min, "avg": np.mean}


@dataclass(frozen=True)
class Probe:
    """What a relay sees behind its voltage and current transformers.

    Attributes:
        conductors: Those between which each voltage lies, (2, voltages).
        volts_per_pu: What each of those adds to the voltage; 0 for the earth.
        ends: The place of each current among the ends of all branches, and `fed` its conductor.
    """

    conductors: Ints
    volts_per_pu: Floats
    ends: Ints
    fed: Ints
    amperes_per_pu: float

    def volts(self, v: Complexes) -> Complexes:
        """Return its voltages, (cases, voltages)."""
        return np.asarray((v[:, self.conductors] * self.volts_per_pu).sum(axis=1))

    def amperes(self, current: Complexes) -> Complexes:
        """Return its currents, (cases, currents), given those of `Flow`."""
        return np.asarray(current.reshape(len(current), -1)[:, self.ends] * self.amperes_per_pu)


@dataclass(frozen=True)
class Regulator:
    """Holds the voltage at a model of the line beyond it: line-drop compensation.

    Attributes:
        line_ohm: That model, behind the current transformer. `size_ohm` acts on magnitudes instead.
        volts_per_tap: By how much a tap raises what it sees.
        most_taps: The most that it moves before it measures again.
    """

    probe: Probe
    pick: str
    volts: float
    band_volts: float
    line_ohm: complex
    size_ohm: float
    volts_per_tap: float
    most_taps: int

    def seen_volts(self, v: Complexes, current: Complexes) -> Floats:
        """Return the compensated voltage in each case."""
        volts = self.probe.volts(v)
        amperes = self.probe.amperes(current)
        seen = np.abs(volts + self.line_ohm * amperes) - self.size_ohm * np.abs(amperes)
        if seen.shape[1] == 1:
            return np.asarray(seen[:, 0])
        phase = (np.argmax if self.pick == "max" else np.argmin)(np.abs(volts), axis=1)
        return np.asarray(seen[np.arange(len(seen)), phase])

    def moves(self, v: Complexes, current: Complexes) -> Floats:
        """Return by how many taps it moves next."""
        short = self.volts - self.seen_volts(v, current)
        lacking = np.rint(short / self.volts_per_tap) * (np.abs(short) > self.band_volts / 2)
        taps = np.minimum(np.maximum(np.floor(_BOLDNESS * np.abs(lacking)), 1), self.most_taps)
        return np.asarray(np.sign(lacking) * taps)


@dataclass(frozen=True)
class CapacitorSwitch:
    """Switches a capacitor bank's steps. Its position is the number that are on.

    Attributes:
        index: The bank's row in the table `shunt`.
        admittance: What the whole bank adds to the network's matrix.
        shares: The share of that which is on at each position.
        by: What it goes by: `voltage`, `current` or `kvar`.
        band_volts: Outside this it switches for the voltage's sake, whatever it goes by.
        dead_s: How much longer it waits to close, once it has opened within a step.
    """

    index: int
    admittance: Any
    shares: Floats
    stated: float
    probe: Probe
    picks: tuple[str, str]
    by: str
    on: float
    off: float
    band_volts: tuple[float, float]
    base_kva: float
    delays_s: tuple[float, float]
    dead_s: float
    kind: str = "shunt"

    def change(self, position: float) -> Any:
        """Return what a position adds to the network's matrix, against the stated one."""
        return self.admittance * (self.shares[int(position)] - self.shares[int(self.stated)])

    def moved(self, positions: Floats, v: Complexes, current: Complexes) -> Floats:
        """Return where it goes next."""
        probe = self.probe
        volts = _PICKS[self.picks[0]](np.abs(probe.volts(v)), axis=1)
        if self.by == "voltage":
            is_short, is_spare = volts < self.on, volts > self.off
        else:
            amperes = probe.amperes(current)
            if self.by == "current":
                load = _PICKS[self.picks[1]](np.abs(amperes), axis=1)
            else:
                pu = (v[:, probe.fed] * amperes.conj()).imag.sum(axis=1) / probe.amperes_per_pu
                load = pu * self.base_kva
            is_short, is_spare = load > self.on, load < self.off
        low, high = self.band_volts
        opens = (positions > 0) & (is_spare | (volts > high))
        closes = ~opens & (is_short | ((positions == 0) & (volts < low)))
        return np.asarray(np.minimum(positions + closes - opens, len(self.shares) - 1))


class Relays:
    """Finds the relays that a network's tables state."""

    def __init__(
        self, net: Any, node_of: Mapping[int, int], wiring: Wiring, branches: Branches, kva: float
    ) -> None:
        """`node_of` has each supplied bus's junction, and `kva` is 1 pu on one conductor."""
        self._net = net
        self._node_of = node_of
        self._wiring = wiring
        self._branches = branches
        self._kinds = np.array(branches.kinds)
        self._base_kva = kva

    def regulator(self, trafo: int) -> tuple[Regulator, float] | None:
        """Return a transformer's regulator with its delay, if it has one that is supplied."""
        rows = self._net.get(REGULATOR, pd.DataFrame(columns=["element_index"]))
        for row in rows[rows.element_index == trafo].itertuples():
            if probe := self._probe(row):
                line_ohm = complex(row.r_ohm, row.x_ohm)
                band = row.volts, row.band_volts
                taps = row.volts_per_tap, row.most_taps
                return Regulator(probe, row.pick, *band, line_ohm, row.z_ohm, *taps), row.delay_s
        return None

    def capacitor_switches(self, banks: Mapping[int, Any]) -> Iterator[CapacitorSwitch]:
        """Yield those that are supplied, given each bank's admittance with all its steps on."""
        for row in self._net.get(CAPACITOR_SWITCH, pd.DataFrame()).itertuples():
            if row.by != FROZEN and row.element_index in banks and (probe := self._probe(row)):
                yield CapacitorSwitch(
                    int(row.element_index),
                    banks[row.element_index],
                    step_shares(row.shares),
                    float(row.steps_on),
                    probe,
                    (row.pick, row.ct_pick),
                    row.by,
                    row.on,
                    row.off,
                    (row.min_volts, row.max_volts),
                    self._base_kva,
                    (row.delay_s, row.off_delay_s),
                    row.dead_s,
                )

    def _probe(self, row: Any) -> Probe | None:
        if not {row.bus, row.ct_bus} <= self._node_of.keys():
            return None
        spans = [(f"{span}-n").split("-")[:2] for span in row.phases.split()]
        is_live = np.array(spans).T != "n"
        conductors = np.array([self._conductors(row.bus, span) for span in spans]).T
        fed = self._conductors(row.ct_bus, row.ct_phases.split())
        is_its = (self._kinds == row.ct_element) & (self._branches.ids == row.ct_index)
        found = [np.flatnonzero((self._branches.nodes == at) & is_its) for at in fed]
        if (conductors[is_live] < 0).any() or not all(map(len, found)):
            return None
        kv = self._net.bus.vn_kv[[row.bus, row.ct_bus]].to_numpy() / 3**0.5
        volts_per_pu = is_live * np.array([[1], [-1]]) * 1000 * kv[0] / row.pt_ratio
        ends = np.array([places[0] for places in found], dtype=np.intp)
        return Probe(conductors, volts_per_pu, ends, fed, self._base_kva / kv[1] / row.ct_ratio)

    def _conductors(self, bus: int, phases: list[str]) -> Ints:
        at_bus = self._wiring.conductors[self._node_of[bus]]
        found = [at_bus[PHASES.index(phase)] if phase in PHASES else 0 for phase in phases]
        return np.array(found, dtype=np.intp)


def step_shares(text: object) -> Floats:
    """Return the share of a bank that is on with 0, 1, ... of its steps, from their text."""
    return np.array(str(text).split(), dtype=float)
