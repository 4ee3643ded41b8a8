"""Records the grid's state in each step: by bus and branch, and by phase where there are three."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from feederlab.core.arrays import Floats, Ints, sum_by
from feederlab.core.clock import Clock
from feederlab.core.notes import Note
from feederlab.core.words import counted
from feederlab.grid.limits import Limits, Violation
from feederlab.grid.powerflow import Flow
from feederlab.grid.three_phase import UNBALANCE_PERCENT, UNBALANCE_SHARE, unbalance_percent
from feederlab.grid.wiring import CONDUCTOR_NAMES, PHASES
from feederlab.results.history import Column, History, StepTable
from feederlab.results.summary import GridFigures, PhaseExtremes, PhaseFigures

_BY_BUS = ("p_kw", "q_kvar", "vm_pu", "price")
# Steps by phase wait until they have so many voltages together, as arrays of one step are slow.
_WAITING_VOLTAGES = 2**14


class GridRecord:
    """The tables `buses`, `branches`, `phases` and `taps`, and what the summary says of them."""

    def __init__(self, limits: Limits, clock: Clock, scored: range) -> None:
        self._network = network = limits.network
        self._clock = clock
        self._scored = scored
        plain = network.single_line
        widths = dict.fromkeys(_BY_BUS, plain.nodes) | {"loading_percent": len(plain.branches)}
        self._flows = {name: History(clock.steps, width) for name, width in widths.items()}
        self._phases = _PhaseRecord(limits, clock, scored) if network.phases > 1 else None
        self._taps = History(clock.steps, len(network.stepped_controls))
        self._last_taps = limits.solver.taps
        self._tap_moves = 0.0
        self._hunting_steps = 0
        self._waiting: list[tuple[Flow, Floats]] = []
        self.bus_conductors = network.bus_conductors

    def append(self, step: int, flow: Flow, prices: Floats) -> None:
        """Add a step."""
        if self._phases:
            self._phases.watch(step, flow)
        if self._network.wiring:
            self._waiting.append((flow, prices.copy()))
            if len(self._waiting) * len(flow.v) >= _WAITING_VOLTAGES:
                self._catch_up()
        else:
            rows = flow.p_kw, flow.q_kvar, flow.vm_pu, prices, flow.loading_percent
            for history, row in zip(self._flows.values(), rows, strict=True):
                history.append(row)
        if flow.taps is not None:
            self._taps.append(flow.taps)
            # The first step only finds the position that the run starts from.
            if step and step in self._scored:
                self._tap_moves += float(np.abs(flow.taps - self._last_taps).sum())
            self._last_taps = flow.taps
            self._hunting_steps += bool(flow.is_hunting)

    def tables(self, span: range) -> dict[str, StepTable]:
        """Return the tables for some steps."""
        self._catch_up()
        network = self._network.single_line
        flows = self._flows
        every = slice(None)
        table = partial(StepTable, self._clock.times, span)
        nodes = network.bus_nodes
        first = network.first_buses()
        kinds = pd.Categorical(np.array(network.branches.kinds, dtype=str))
        branches = network.branches
        aliases = [branches.aliases.get(branches.name(row), "") for row in range(len(branches))]
        tables = {
            "buses": table(
                {"bus": network.bus_ids} | _named(network.bus_names),
                {name: Column(flows[name], nodes, first) for name in ("p_kw", "q_kvar")}
                | {name: Column(flows[name], nodes) for name in ("vm_pu", "price")},
            ),
            "branches": table(
                {"kind": kinds, "branch": branches.ids} | _named(aliases),
                {"loading_percent": Column(flows["loading_percent"], every)},
            ),
        }
        if self._phases:
            tables["phases"] = table(*self._phases.layout())
        if changers := self._network.stepped_controls:
            trafos = {"kind": [c.kind for c in changers], "branch": [c.index for c in changers]}
            tables["taps"] = table(trafos, {"position": Column(self._taps, every)})
        return tables

    def step_columns(self, span: range) -> dict[str, Floats]:
        """Return what three phases add to the table `steps`."""
        self._catch_up()
        return {"max_unbalance_percent": self._phases.unbalance[span]} if self._phases else {}

    def notes(self) -> Iterator[Note]:
        """Yield whether the grid's controls failed to come to rest."""
        if self._hunting_steps:
            yield Note.decisive(
                "controls-hunt",
                f"In {counted(self._hunting_steps, 'step')}, tap changers or capacitors kept "
                "undoing each other's moves, and were stopped there. Check their dead bands.",
            )

    def summary(self) -> GridFigures:
        """Return the figures on phases and tap changers."""
        self._catch_up()
        figures: GridFigures = {"phases": self._network.phases}
        if self._network.stepped_controls:
            figures["tap_operations"] = round(self._tap_moves, 2)
        return {**figures, **self._phases.summary()} if self._phases else figures

    def _catch_up(self) -> None:
        """Record the steps that have waited, as one batch."""
        if not self._waiting:
            return
        flows, by_step = zip(*self._waiting, strict=True)
        self._waiting = []
        flow, prices = Flow.of_cases(flows), np.array(by_step)
        wiring = self._network.wired
        count = len(wiring.conductors)
        kva = flow.drawn_kva
        p_kw, q_kvar = (sum_by(wiring.junction, part, count) for part in (kva.real, kva.imag))
        blocks = p_kw, q_kvar, flow.bus_vm_pu, prices[:, :count], flow.branch_loading_percent
        for history, rows in zip(self._flows.values(), blocks, strict=True):
            history.extend(rows)
        if self._phases:
            self._phases.extend(flow, prices)


def _named(names: list[str]) -> dict[str, Any]:
    return {"name": pd.Categorical(names)} if any(names) else {}


class _PhaseRecord:
    def __init__(self, limits: Limits, clock: Clock, scored: range) -> None:
        self._limits = limits
        self._scored = scored
        self._network = limits.network
        self._wiring = wiring = limits.network.wired
        self._histories = {n: History(clock.steps, limits.network.conductors) for n in _BY_BUS}
        # The node whose price a conductor shows: one that is on this phase alone, if there is any.
        alone, phase = (wiring.shares == 1).nonzero()
        self._priced: Ints = np.full(limits.network.conductors, -1)
        self._priced[wiring.conductors[wiring.junction[alone], phase][::-1]] = alone[::-1]
        self._is_bus = np.isin(np.arange(len(wiring.conductors)), limits.network.bus_nodes)
        self.unbalance = np.zeros(clock.steps)
        self._worst_unbalance, self._steps_over = np.zeros((2, len(wiring.conductors)))
        self._extremes = np.full((2, limits.network.conductors), -np.inf)
        self._loading = np.zeros(limits.branches)
        self._steps_done = 0
        # The greatest excess over a limit so far, its constraint, and the state there.
        self._worst: tuple[float, int, Violation] | None = None

    def watch(self, step: int, flow: Flow) -> None:
        """Hold a step against the limits, which may be others in the next."""
        if step in self._scored:
            excess = self._limits.excess(flow)
            at = int(excess.argmax())
            if self._worst is None or excess.item(at) > self._worst[0]:
                self._worst = excess.item(at), at, self._limits.describe(flow, at)

    def extend(self, flow: Flow, prices: Floats) -> None:
        """Add the next steps, given as a batch."""
        steps = self._steps_done + np.arange(len(prices))
        self._steps_done += len(prices)
        kva = flow.conductor_kva
        shown_prices = np.where(self._priced < 0, np.nan, prices[:, self._priced])
        blocks = kva.real, kva.imag, flow.vm_pu, shown_prices
        for history, rows in zip(self._histories.values(), blocks, strict=True):
            history.extend(rows)
        percent = unbalance_percent(self._wiring, flow.v) * self._is_bus
        self.unbalance[steps] = percent.max(axis=1)
        is_scored = (steps >= self._scored.start) & (steps < self._scored.stop)
        if is_scored.any():
            percent, vm_pu = percent[is_scored], flow.vm_pu[is_scored]
            self._worst_unbalance = np.maximum(self._worst_unbalance, percent.max(axis=0))
            self._steps_over += (percent > UNBALANCE_PERCENT).sum(axis=0)
            self._extremes = np.maximum(self._extremes, [-vm_pu.min(axis=0), vm_pu.max(axis=0)])
            self._loading = np.maximum(self._loading, flow.loading_percent[is_scored].max(axis=0))

    def layout(self) -> tuple[dict[str, Any], dict[str, Column]]:
        network = self._network
        conductors = self._wiring.conductors[network.bus_nodes]
        row, connection = (conductors >= 0).nonzero()
        places = conductors[row, connection]
        is_first = network.first_buses()[row]
        names = list(map(self._wiring.conductor_name, places.tolist()))
        known = CONDUCTOR_NAMES if self._wiring.has_pairs else PHASES
        keys = {"bus": network.bus_ids[row], "phase": pd.Categorical(names, known)}
        if network.bus_names:
            keys |= _named([network.bus_names[bus] for bus in row])
        columns = {
            name: Column(history, places, is_first if name in ("p_kw", "q_kvar") else True)
            for name, history in self._histories.items()
        }
        return keys, columns

    def summary(self) -> PhaseFigures:
        limits = self._limits
        network = self._network
        phase = self._wiring.leading_phase
        at_buses = network.bus_conductors
        branch_phase = network.branches.phases
        assert self._worst
        assert branch_phase is not None
        _, constraint, state = self._worst
        by_phase: dict[str, PhaseExtremes] = {}
        for at, name in enumerate(PHASES):
            its = at_buses[phase[at_buses] == at]
            low, high = self._extremes[:, its].max(axis=1)
            by_phase[name] = {
                "min_vm_pu": float(-low),
                "max_vm_pu": float(high),
                "max_loading_percent": float(self._loading[branch_phase == at].max(initial=0.0)),
            }
        is_branch = constraint < limits.branches
        worst = branch_phase[constraint] if is_branch else phase[limits.node_of(constraint)]
        where = int(np.lexsort((self._worst_unbalance, self._steps_over))[-1])
        share = float(self._steps_over[where]) / len(self._scored)
        return {
            "by_phase": by_phase,
            "worst_phase": {
                "phase": PHASES[worst],
                "element": state.element,
                "detail": state.detail,
            },
            "max_unbalance_percent": float(self._worst_unbalance.max()),
            "unbalance": {
                "element": network.single_line.label(where),
                "share_over": share,
                "meets_en_50160": share <= UNBALANCE_SHARE,
            },
        }
