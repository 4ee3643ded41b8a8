"""The grid agent answers what the network does under a given load."""

import mesa
import numpy as np

from feederlab.agents.agent import Agent
from feederlab.agents.devices.base import Powers
from feederlab.agents.fleet import Fleet
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats
from feederlab.core.errors import PowerFlowError
from feederlab.grid.limits import Limits
from feederlab.grid.powerflow import Flow

# A dispatch that differs from the cleared one by no more than rounding has the same flow.
_SAME_KW = 1e-9
_LEAST_CUT_KW = 1e-5


class GridAgent(Agent):
    """Runs the AC power flow.

    Attributes:
        q_kvar: The reactive power at each node in the present step.
        volt_watt_kw: The PV output that inverters have given up in the present step.
    """

    def __init__(self, model: mesa.Model, world: World, limits: Limits) -> None:
        super().__init__(model)
        self.limits = limits
        self.network = limits.network
        self.q_kvar = np.zeros(world.nodes)
        self.volt_watt_kw = 0.0
        self._world = world
        self._last: Flow | None = None

    def begin(self, step: int) -> None:
        """Measure the reactive power of a new step."""
        self.q_kvar = self._world.node_load_kvar(step)
        self._last = None

    def set_reactive(self, q_kvar: Floats) -> None:
        """Take the reactive power that a mechanism has brought about instead."""
        self.q_kvar = q_kvar.copy()
        self._last = None

    def solve(self, p_kw: Floats) -> Flow:
        """Return the power flow of the present step for a net consumption at each node."""
        if self._last is None or np.abs(self._last.p_kw - p_kw).max() > _SAME_KW:
            self._last = self.limits.solver.solve(p_kw, self.q_kvar)
        return self._last

    def after_volt_watt(self, fleet: Fleet, kw: Powers) -> Powers:
        """Return the devices' power once the inverters have turned down for high voltage."""
        self.volt_watt_kw = 0.0
        inverters = self.network.inverters
        if not inverters or not inverters.settings.volt_watt:
            return kw
        p_kw = fleet.by_node(kw)
        nodes = fleet.nodes["pv"]
        try:
            flow = self.limits.solver.solve(p_kw, self.q_kvar, volt_watt=True)
        except PowerFlowError:
            # The DSO's check finds the same, and dims or stops the run.
            return kw
        assert flow.control_kva is not None
        cut_kw = flow.control_kva.real[nodes]
        cut_kw = np.where(cut_kw > _LEAST_CUT_KW, cut_kw, 0.0)
        cut_kw *= kw["pv"] / np.minimum(p_kw[nodes], -_LEAST_CUT_KW)
        self.volt_watt_kw = float(cut_kw.sum())
        self.keep_taps(flow)
        return kw | {"pv": kw["pv"] + cut_kw}

    def by_voltage_kw(self, fleet: Fleet, load_kw: Floats, flow: Flow) -> Floats | None:
        """Return what the voltage adds to each consumer's base load, if any follows it."""
        if not (loads := self.network.dependent_loads):
            return None
        extra_kw = loads.to_nodes @ flow.by_laws_kva.real
        share = np.divide(extra_kw, flow.p_kw, out=np.zeros(len(extra_kw)), where=flow.p_kw != 0)
        return np.asarray(load_kw * share[fleet.nodes["load"]])

    def keep_taps(self, flow: Flow) -> None:
        """Leave the tap changers where a power flow has moved them."""
        if flow.taps is not None:
            self.limits.solver.taps = flow.taps
            self._last = None
