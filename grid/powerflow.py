"""AC power flow for one case or for thousands at once, balanced or on three phases.

`iteration` solves the network with its taps fixed, and here the tap changers move until they rest.
A balanced case that the iteration cannot solve goes to `pandapower.runpp`.
"""

import copy
from dataclasses import fields, replace
from typing import Any

import numpy as np

from feederlab.core.arrays import Bools, Complexes, Floats, Ints
from feederlab.core.errors import PowerFlowError
from feederlab.grid.flow import Flow
from feederlab.grid.iteration import MAX_ITERATIONS, Iteration, Voltages
from feederlab.grid.network import Network
from feederlab.grid.pandapower_model import solved_model
from feederlab.grid.regulators import TapChanger
from feederlab.grid.relays import CapacitorSwitch

__all__ = ["TOLERANCE_PU", "Flow", "PowerFlow"]

TOLERANCE_PU = 1e-9
# Close to a voltage collapse, the iteration slows down.
_PATIENT_ITERATIONS = 6 * MAX_ITERATIONS
_MAX_TAP_MOVES = 40
# A busbar is kept this far inside its limits, for the buses next to it.
_BUSBAR_ROOM_PU = 0.01
# Factorisations are kept for this many tap positions, and for more of a small grid.
_CACHED_POSITIONS, _CACHED_CONDUCTORS = 64, 100_000


class PowerFlow:
    """The solver for one network.

    Attributes:
        taps: Where tap changers and capacitor switches start. A run moves them on after each step.
        in_sequence: Whether each case of a batch starts from the taps of the one before instead.
        band_pu: Each conductor's voltage limits, for tap changers that guard their busbar.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self._iteration = Iteration(network)
        self.taps = np.array([control.stated for control in network.stepped_controls])
        self._delays_s = np.array(
            [(*control.delays_s, control.dead_s) for control in network.stepped_controls]
        ).T[..., None]
        self.in_sequence = False
        self.band_pu = (network.min_vm_pu, network.max_vm_pu)
        self._at_taps: dict[bytes, Iteration] = {}
        self._has_referee = network.wiring is None and network.source_impedance is None
        self._referee: Any = None

    def iteration(self, taps: Floats | None = None) -> Iteration:
        """Return the iteration for some tap positions; by default for the stated ones."""
        if taps is None:
            return self._iteration
        cache = self._at_taps
        key = taps.tobytes()
        # The one used longest ago comes first.
        cache[key] = cache.pop(key) if key in cache else Iteration(self.network.at_taps(taps))
        if len(cache) > max(
            _CACHED_POSITIONS, _CACHED_CONDUCTORS / max(self.network.conductors, 100)
        ):
            del cache[next(iter(cache))]
        return cache[key]

    def times_impedance(self, values: Complexes, transpose: bool = False) -> Complexes:
        """Multiply each row of `values`, (..., conductors), by Z or by its transpose."""
        return self._iteration.circuit.times_impedance(values, transpose)

    def solve(self, p_kw: Floats, q_kvar: Floats, volt_watt: bool = False) -> Flow:
        """Solve for net consumption at the nodes, of shape (nodes,) or (cases, nodes).

        With `volt_watt`, inverters also give up active power, as `Flow.control_kva` then shows.

        Raises:
            PowerFlowError: A case has no solution. The message names the weakest bus.
        """
        if p_kw.shape == (1,) and not len(self.network.branches):
            v = self._iteration.circuit.v0
            current = np.empty((2, 0), dtype=complex)
            return Flow(self.network, p_kw, q_kvar, v, current)
        if len(self.taps):
            flow, solved = self._with_taps(p_kw, q_kvar, TOLERANCE_PU, True, volt_watt)
        else:
            flow, solved = self._solve(None, p_kw, q_kvar, TOLERANCE_PU, True, volt_watt)
        if not _all(solved):
            raise self._collapse(np.atleast_2d(p_kw + 1j * q_kvar)[solved.argmin()])
        return flow

    def solve_many(
        self, p_kw: Floats, q_kvar: Floats, tolerance_pu: float = TOLERANCE_PU
    ) -> tuple[Flow, Bools]:
        """Solve a batch in which cases may fail; return it with the mask of solved cases.

        An unsolved case holds the voltages without load. It is not tried again in pandapower
        unless the network has regulating elements, as that would cost 30 ms a case.
        """
        effort = tolerance_pu, self.network.regulated, False
        if len(self.taps):
            return self._with_taps(p_kw, q_kvar, *effort)
        return self._solve(None, p_kw, q_kvar, *effort)

    def _solve(
        self,
        taps: Floats | None,
        p_kw: Floats,
        q_kvar: Floats,
        tolerance_pu: float,
        is_thorough: bool,
        volt_watt: bool,
    ) -> tuple[Flow, Bools]:
        iteration = self.iteration(taps)
        network = iteration.network
        if p_kw.ndim > 1 and taps is None and not network.needs_pandapower:
            lean = iteration.solve_lean(p_kw, q_kvar, tolerance_pu)
            if lean and (lean[1].all() or not is_thorough):
                return lean
        kva = p_kw + 1j * q_kvar
        if network.needs_pandapower:
            cases = kva.shape[:-1]
            found = Voltages(np.tile(network.no_load_v, (*cases, 1)), np.zeros(cases, dtype=bool))
        else:
            is_patient = is_thorough and not self._has_referee
            most = _PATIENT_ITERATIONS if is_patient else MAX_ITERATIONS
            found = iteration.solve(kva, tolerance_pu, most, volt_watt)
        v, solved, control_kva = found
        for case in () if _all(solved) else np.flatnonzero(~solved):
            refereed = None
            if is_thorough and self._has_referee:
                refereed = self._runpp(taps, np.atleast_2d(kva)[case])
            np.atleast_2d(v)[case] = network.no_load_v if refereed is None else refereed
            np.atleast_1d(solved)[case] = refereed is not None
            if control_kva is not None:
                np.atleast_2d(control_kva)[case] = 0.0
        current = network.branches.currents(v)
        return Flow(self.network, p_kw, q_kvar, v, current, control_kva), solved

    def _with_taps(self, p_kw: Floats, q_kvar: Floats, *effort: Any) -> tuple[Flow, Bools]:
        cases = np.broadcast_arrays(*np.atleast_2d(p_kw, q_kvar))
        flow, solved = self._move_taps(self.taps, cases[0], cases[1], effort)
        assert flow.taps is not None
        for case in range(1, len(solved)) if self.in_sequence else ():
            if (flow.taps[case - 1] != self.taps).any():
                row = slice(case, case + 1)
                later, solved[row] = self._move_taps(
                    flow.taps[case - 1], p_kw[row], q_kvar[row], effort
                )
                _write(later, flow, row)
        return (flow, solved) if p_kw.ndim > 1 else (flow.case(0), solved[0])

    def _move_taps(
        self, start: Floats, p_kw: Floats, q_kvar: Floats, effort: tuple[Any, ...]
    ) -> tuple[Flow, Bools]:
        flow, solved = self._batch_at(start, p_kw, q_kvar, effort)
        assert flow.taps is not None
        moving = np.arange(len(p_kw))
        has_opened = np.zeros(flow.taps.shape, dtype=bool)
        for _ in range(_MAX_TAP_MOVES):
            taps = flow.taps[moving]
            state = flow.v[moving], flow.current[moving]
            moved = self._next_positions(taps.T, *state, has_opened[moving].T)
            has_opened[moving] |= taps > moved.T
            is_moved = (taps != moved.T).any(axis=1) & solved[moving]
            if not is_moved.any():
                break
            moving = moving[is_moved]
            taps = moved.T[is_moved]
            for position in np.unique(taps, axis=0):
                rows = moving[(taps == position).all(axis=1)]
                part, solved[rows] = self._batch_at(position, p_kw[rows], q_kvar[rows], effort)
                _write(part, flow, rows)
        else:
            assert flow.is_hunting is not None
            flow.is_hunting[moving] = True
        return flow, solved

    def _next_positions(
        self, positions: Floats, v: Complexes, current: Complexes, has_opened: Bools
    ) -> Floats:
        """Return where each control goes next, (controls, cases). Only the quickest move."""
        controls = self.network.stepped_controls
        wanted = np.array(
            [
                self._wanted(control, now, v, current)
                for control, now in zip(controls, positions, strict=True)
            ]
        )
        up_s, down_s, dead_s = self._delays_s
        up_s = up_s + has_opened * dead_s
        delay_s = np.where(wanted > positions, up_s, np.where(wanted < positions, down_s, np.inf))
        return np.where(delay_s == delay_s.min(axis=0), wanted, positions)

    def _wanted(
        self, control: TapChanger | CapacitorSwitch, now: Floats, v: Complexes, current: Complexes
    ) -> Floats:
        if isinstance(control, CapacitorSwitch):
            return control.moved(now, v, current)
        if control.regulator:
            return control.after(now, control.regulator.moves(v, current))
        seen_pu = np.abs(v[:, self._rated_conductors(control.watched)]).mean(axis=1)
        return control.moved(now, seen_pu, self._room_pu(control.busbar, v))

    def _rated_conductors(self, junction: int) -> Ints:
        wiring = self.network.wired
        at = wiring.conductors[junction]
        return np.asarray(at[(at >= 0) & wiring.is_rated[at]])

    def _room_pu(self, junction: int | None, v: Complexes) -> Floats | None:
        """Return the least and the most by which all phases of a busbar may rise."""
        if junction is None:
            return None
        at = self._rated_conductors(junction)
        low, high = (edge[at] - np.abs(v[:, at]) for edge in self.band_pu)
        return np.array([low.max(axis=1) + _BUSBAR_ROOM_PU, high.min(axis=1) - _BUSBAR_ROOM_PU])

    def _batch_at(
        self, taps: Floats, p_kw: Floats, q_kvar: Floats, effort: tuple[Any, ...]
    ) -> tuple[Flow, Bools]:
        flow, solved = self._solve(taps, p_kw, q_kvar, *effort)
        current = flow.v @ self.iteration(taps).network.slack_admittance
        every = np.tile(taps, (len(p_kw), 1))
        is_hunting = np.zeros(len(p_kw), dtype=bool)
        return replace(flow, taps=every, source_current=current, is_hunting=is_hunting), solved

    def _collapse(self, kva: Complexes) -> PowerFlowError:
        s = self._iteration.on_conductors(kva)
        total_kw = kva.real.sum()
        drop = np.abs(self.times_impedance((s / self._iteration.circuit.v0).conj()))
        return PowerFlowError(
            f"the AC power flow does not converge: the grid cannot carry a net "
            f"{'export' if total_kw < 0 else 'consumption'} of {abs(total_kw):,.0f} kW, "
            f"and the voltage collapses first at {self.network.label(int(drop.argmax()))}"
        )

    def _runpp(self, taps: Floats | None, kva: Complexes) -> Complexes | None:
        import pandapower as pp

        network = self.network
        first = network.first_buses()
        if self._referee is None:
            self._referee = copy.deepcopy(network.net)
            pp.create_loads(self._referee, network.bus_ids[first], p_mw=0.0)
        net = self._referee
        mva = kva[network.bus_nodes[first]] / 1000
        net.load["p_mw"], net.load["q_mvar"] = mva.real, mva.imag
        for changer, position in zip(
            network.tap_changers, () if taps is None else taps, strict=False
        ):
            net[changer.kind].at[changer.index, "tap_pos"] = position
        try:
            pp.runpp(net, numba=False, tolerance_mva=network.tolerance_mva, max_iteration=30)
        except pp.LoadflowNotConverged:
            return None
        # Which of two fused buses gives a node its number depends on where the loads are. The nodes
        # that are no buses keep their order.
        model = solved_model(net)
        solved = model.case["V"]
        theirs = model.node_of_bus[network.bus_ids]
        v = np.empty(network.nodes, dtype=complex)
        every = np.arange(network.nodes)
        v[network.bus_nodes] = solved[theirs]
        v[np.setdiff1d(every, network.bus_nodes)] = solved[np.setdiff1d(every, theirs)]
        return v


def _all(solved: Bools) -> bool:
    """Do what `all` does, without its overhead on a single case."""
    return bool(solved.all() if solved.ndim else solved)


def _write(part: Flow, whole: Flow, rows: Any) -> None:
    """Put the solution of some cases into their batch."""
    for name in (field.name for field in fields(Flow)[3:]):
        if (values := getattr(part, name)) is not None:
            getattr(whole, name)[rows] = values
