"""The distribution system operator keeps the grid within its limits."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

import mesa
import numpy as np

from feederlab.agents.channel import Message
from feederlab.agents.devices.base import Powers
from feederlab.agents.fleet import Fleet
from feederlab.agents.grid_agent import GridAgent
from feederlab.agents.role import Role
from feederlab.core.errors import PowerFlowError
from feederlab.core.settings import Settings, setting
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
    """

    kw: Powers
    requested: Powers
    flow: Flow
    dimmed_kw: float = 0.0
    shed_kw: float = 0.0


class Dso(Role):
    """Gives the market its limits, checks the result, and curtails last of all."""

    def __init__(
        self, model: mesa.Model, fleet: Fleet, grid: GridAgent, settings: DsoSettings, log: Log
    ) -> None:
        super().__init__(model)
        self._fleet, self._grid, self._settings, self._log = fleet, grid, settings, log

    def supervise(
        self, step: int, feedback: AcFeedback, clear: Callable[[FlowLimits], Clearing]
    ) -> Clearing:
        """Have the market cleared again until the AC power flow accepts it or bids run out."""
        limits, channel = self._grid.limits, self._fleet.channel
        feedback.start_step()
        if not limits.branches:
            return clear(feedback.flow_limits())
        for _ in range(_MAX_CLEARINGS):
            channel.count(Message.LIMITS, 1, 2 * (limits.network.nodes - 1))
            clearing = clear(feedback.flow_limits())
            channel.count(Message.PROFILE, 1, 2 * limits.network.nodes)
            try:
                flow = self._grid.solve(clearing.kw)
            except PowerFlowError as error:
                self._log(step, Event.LIMIT_UNMET, Violation("grid", str(error)))
                return clearing
            if not feedback.correct(flow, clearing.prices, clearing.band):
                break
        if violation := limits.worst(flow):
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
        devices = {name: power for name, power in kw.items() if name != "load"}
        request = np.empty((3, self._grid.network.nodes))
        request[CONSUMING] = fleet.by_node({n: np.maximum(p, 0.0) for n, p in devices.items()})
        request[GENERATING] = fleet.by_node({n: np.minimum(p, 0.0) for n, p in devices.items()})
        request[FIRM] = fleet.by_node({"load": kw["load"]})
        order = dim(self._grid.limits, request, self._grid.q_kvar, self._settings.shed_firm_load)
        cut_kw = {}
        for name, power in kw.items():
            kind = FIRM if name == "load" else np.where(power > 0, CONSUMING, GENERATING)
            cut_kw[name] = power * order.cut[kind, fleet.nodes[name]]
        told = np.count_nonzero(fleet.by_consumer({n: np.abs(p) for n, p in cut_kw.items()}))
        fleet.channel.count(Message.ORDER, int(told), int(told))
        dimmed_kw = sum(float(np.abs(cut_kw[name]).sum()) for name in devices)
        shed_kw = float(cut_kw["load"].sum())
        for event, amount in ((Event.DIMMED, dimmed_kw), (Event.LOAD_SHED, shed_kw)):
            if amount > 0:
                detail = f"{cause.detail}; {amount:.1f} kW cut"
                self._log(step, event, Violation(cause.element, detail))
        remaining = {name: kw[name] - cut_kw[name] for name in kw}
        return Validated(remaining, kw, order.flow, dimmed_kw, shed_kw)
