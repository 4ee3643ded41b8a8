"""The distribution system operator keeps the grid within its limits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TypeAlias

import mesa
import numpy as np

from feederlab.agents.accounts.ledger import CONSUMERS, DSO
from feederlab.agents.devices.base import Powers
from feederlab.agents.devices.shiftable import Shiftable
from feederlab.agents.fleet import Fleet
from feederlab.agents.grid_agent import GridAgent
from feederlab.agents.messages import OPERATOR, ClearedLoad, DimmingOrder, GridLimits, MessageT
from feederlab.agents.role import Role
from feederlab.core.arrays import Floats
from feederlab.core.errors import PowerFlowError
from feederlab.core.reads import Occasion, arises, in_case_of
from feederlab.core.settings import Settings, setting
from feederlab.grid.cuts import solve_or_back_off
from feederlab.grid.inverters import InverterSettings
from feederlab.grid.limits import Violation
from feederlab.grid.powerflow import Flow
from feederlab.market.ac_feedback import AcFeedback, FlowLimits
from feederlab.market.curtailment import CONSUMING, FIRM, GENERATING, dim
from feederlab.market.curves import Clearing

_MAX_CLEARINGS = 25


class DsoSettings(Settings):
    """The distribution system operator."""

    shed_firm_load: bool = setting(
        True, "", "Cut base load where dimming every device is not enough"
    )
    inverters: InverterSettings = InverterSettings()


class Event(StrEnum):
    """What the `events` table records."""

    LIMIT_UNMET = "limit_unmet"
    NO_AGREEMENT = "no_agreement"
    NO_BASELINE = "no_baseline"
    DIMMED = "dimmed"
    LOAD_SHED = "load_shed"
    VIOLATION = "violation"


# Takes the step, what happened, and the element and figures concerned.
Log: TypeAlias = Callable[[int, Event, Violation], None]


@dataclass(frozen=True)
class Validated:
    """What really flows in a step.

    Attributes:
        requested: What the devices would have drawn had the DSO not stepped in.
        dimmed_kw: The device power, consumed or generated, that the DSO took off.
        shed_kw: The firm load that it took off.
        was_curtailed: Whether a limit would have broken, so that the DSO gave an order to dim.
        load_was_steered: Whether the design or the DSO has set base load. If not, that is the
            `natural_kw` of its envelope.
    """

    kw: Powers
    requested: Powers
    flow: Flow
    dimmed_kw: float = 0.0
    shed_kw: float = 0.0
    was_curtailed: bool = False
    load_was_steered: bool = False


class Dso(Role):
    """Gives the market its limits, checks the result, and curtails last of all.

    Its decisions are `limit`, `request` and `curtail`.

    Attributes:
        dimming_rule: The design's `dimming_order`, if it has one.
        device_cap: The share of their rating to which it holds chargers, heat pumps and batteries.
    """

    def __init__(
        self, model: mesa.Model, fleet: Fleet, grid: GridAgent, settings: DsoSettings, log: Log
    ) -> None:
        super().__init__(model)
        self._fleet = fleet
        self._grid = grid
        self._settings = settings
        self._log = log
        self.dimming_rule: Callable[[Powers], Powers | None] | None = None
        self.device_cap = 1.0
        # The standard cut of this step, and the power flow that was found with it.
        self._dimmed: tuple[Powers, Flow] | None = None

    def limit(self, limits: FlowLimits) -> FlowLimits:
        """Return the branch limits to give a market.

        Args:
            limits: Those that use the ratings in full.
        """
        return limits

    def request(self, request: MessageT) -> MessageT:
        """Return its request for flexibility.

        Args:
            request: The design's standard one: a `Request` or a `TermRequest`.
        """
        return request

    def curtail(self, kw: Powers) -> Powers:
        """Return what to take off each device's power; by default, the least pro rata.

        Args:
            kw: The devices' power by kind, which would break a limit.
        """
        if self.dimming_rule and (cut := self.dimming_rule(kw)) is not None:
            return cut
        return self.cut_in_turns(kw)

    def cut_in_turns(self, kw: Powers, turns: Sequence[Powers] = ()) -> Powers:
        """Return the least cut that keeps the limits, by AC power flow.

        Args:
            kw: The devices' power by kind, which would break a limit.
            turns: Parts of that power, each of one sign. They are dimmed one after the other, and
                only then the rest. Within each, devices near the limit lose the same share.
        """
        fleet = self._fleet
        rest_kw = dict(kw)
        for part in turns:
            rest_kw |= {name: rest_kw[name] - power for name, power in part.items()}
        devices = {name: power for name, power in rest_kw.items() if name != "load"}
        request = np.empty((FIRM + 1 + len(turns), self._grid.network.nodes))
        for row, part in enumerate(turns, start=FIRM + 1):
            request[row] = fleet.by_node(part)
        request[CONSUMING] = fleet.by_node({n: np.maximum(p, 0.0) for n, p in devices.items()})
        request[GENERATING] = fleet.by_node({n: np.minimum(p, 0.0) for n, p in devices.items()})
        request[FIRM] = fleet.by_node({"load": kw["load"]})
        with in_case_of(Occasion.SHEDDING):
            may_shed = self._settings.shed_firm_load
        order = dim(self._grid.limits, request, self._grid.q_kvar, may_shed)
        if order.cut[FIRM].any() or self._grid.limits.excess(order.flow).max() > 0:
            arises(Occasion.SHEDDING)
        cut_kw = {}
        for name, power in rest_kw.items():
            kind = FIRM if name == "load" else np.where(power > 0, CONSUMING, GENERATING)
            cut_kw[name] = power * order.cut[kind, fleet.nodes[name]]
        for row, part in enumerate(turns, start=FIRM + 1):
            for name, power in part.items():
                cut_kw[name] += power * order.cut[row, fleet.nodes[name]]
        cut_kw = _possible(cut_kw, kw)
        self._dimmed = {name: power.copy() for name, power in cut_kw.items()}, order.flow
        return cut_kw

    def intervene(self, device_cap: float = 1.0, surcharge: float = 0.0) -> None:
        """Set its two standing measures, which hold until this is called again.

        Args:
            device_cap: The share of its rating to which each shiftable device is held.
            surcharge: What is added to the local price where devices bid, in EUR/kWh. The revenue
                goes back to the consumers in equal parts.
        """
        self.device_cap = device_cap
        self._fleet.surcharge = surcharge

    def capped(self, kw: Powers) -> Powers:
        """Return the devices' powers, with their consumption held to `device_cap`."""
        if self.device_cap >= 1:
            return kw
        return kw | {
            name: np.minimum(kw[name], self.device_cap * group.rated_kw())
            for name, group in Shiftable.among(self._fleet.groups).items()
            if name in kw
        }

    def supervise(
        self, step: int, feedback: AcFeedback, clear: Callable[[FlowLimits], Clearing]
    ) -> Clearing:
        """Have the market cleared again until the AC power flow accepts it or bids run out."""
        limits = self._grid.limits
        send = self._fleet.channel.send
        feedback.start_step()
        if not limits.branches:
            return clear(feedback.flow_limits())
        for _ in range(_MAX_CLEARINGS):
            given = self.limit(standard := feedback.flow_limits())
            if standard.nodal and not given.nodal:
                given = replace(given, nodal=standard.nodal)
            clearing = clear(send(GridLimits(given, sender=DSO, receiver=OPERATOR)).limits)
            seen = send(ClearedLoad(clearing, sender=OPERATOR, receiver=DSO)).clearing
            try:
                flow = self._grid.solve(seen.kw)
                collapse = None
            except PowerFlowError as error:
                # Less of the same load still shows which limits to give.
                flow = solve_or_back_off(limits, seen.kw[None], self._grid.q_kvar[None]).case(0)
                collapse = Violation("grid", str(error))
            if not feedback.correct(flow, seen.prices, seen.band):
                break
        if violation := collapse or limits.worst(flow):
            self._log(step, Event.LIMIT_UNMET, violation)
        return clearing

    def validate(self, step: int, kw: Powers, curtail: bool) -> Validated:
        """Check a dispatch by AC power flow, and dim it if it breaks a limit and `curtail`."""
        try:
            result = Validated(kw, kw, self._grid.solve(self._fleet.by_node(kw)))
            violation = self._grid.limits.worst(result.flow)
        except PowerFlowError as error:
            if not curtail:
                raise
            violation = Violation("grid", str(error))
        if violation and curtail:
            result = self._dim(step, kw, violation)
            violation = self._grid.limits.worst(result.flow)
        if violation:
            self._log(step, Event.VIOLATION, violation)
        return result

    def _dim(self, step: int, kw: Powers, cause: Violation) -> Validated:
        fleet = self._fleet
        self._dimmed = None
        ordered_kw = self.curtail(kw)
        ordered_kw = {name: ordered_kw[name] for name in kw if name in ordered_kw}
        told = np.count_nonzero(fleet.by_consumer({n: np.abs(p) for n, p in ordered_kw.items()}))
        order = DimmingOrder(ordered_kw, sender=DSO, receiver=CONSUMERS, copies=int(told))
        cut_kw = _possible(fleet.channel.send(order).cut_kw, kw)
        dimmed_kw = sum(float(np.abs(cut_kw[name]).sum()) for name in kw if name != "load")
        shed_kw = float(cut_kw["load"].sum())
        for event, amount in ((Event.DIMMED, dimmed_kw), (Event.LOAD_SHED, shed_kw)):
            if amount > 0:
                detail = f"{cause.detail}; {amount:.1f} kW cut"
                self._log(step, event, Violation(cause.element, detail))
        remaining = {name: kw[name] - cut_kw[name] for name in kw}
        flow = self._flow_after(kw, cut_kw)
        return Validated(
            remaining, kw, flow, dimmed_kw, shed_kw, was_curtailed=True, load_was_steered=True
        )

    def _flow_after(self, kw: Powers, cut_kw: Powers) -> Flow:
        if self._dimmed and all(np.array_equal(cut_kw[n], p) for n, p in self._dimmed[0].items()):
            return self._dimmed[1]
        by_node = self._fleet.by_node
        grid = self._grid
        # Load that is shed takes its reactive power along.
        shed_kw = by_node({"load": cut_kw["load"]})
        load_kw = by_node({"load": kw["load"]})
        shed = np.divide(shed_kw, load_kw, out=np.zeros(len(load_kw)), where=load_kw != 0)
        return grid.limits.solver.solve(by_node(kw) - by_node(cut_kw), grid.q_kvar * (1 - shed))


def _possible(cut_kw: Mapping[str, Floats], kw: Powers) -> Powers:
    """A device can be turned down as far as zero, but neither up nor around."""
    return {
        name: np.clip(cut_kw.get(name, 0.0), np.minimum(power, 0.0), np.maximum(power, 0.0))
        for name, power in kw.items()
    }
