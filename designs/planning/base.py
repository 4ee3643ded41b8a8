"""What the central schedulers share: carrying out a plan, and the cost of reduced load."""

import numpy as np

from feederlab.agents.channel import Message
from feederlab.agents.devices.base import Powers
from feederlab.core.arrays import Floats, sum_by
from feederlab.core.ledger import CONSUMERS, DSO
from feederlab.designs.planning.horizon import REDUCED, SHED, Horizon, Response
from feederlab.engine.agent_model import AgentModel
from feederlab.engine.mechanism import Mechanism, Orders


class Planner(Mechanism):
    """Tells every device its power.

    Attributes:
        response: The direct load control that it may use, and `payer` who pays for that.
    """

    signals_every_step = True
    response: Response | None = None
    payer = DSO

    def __init__(self, model: AgentModel) -> None:
        super().__init__(model)
        self._reduced_kw = np.zeros(len(model.consumers))

    def count_reports(self, horizon: Horizon) -> None:
        """Count what consumers tell the planner: their load profiles, and each device's need."""
        model, problem = self.model, horizon.problem
        numbers = horizon.load_kw.size + 3 * len(problem.stores)
        model.channel.count(Message.PROFILE, len(model.consumers), numbers)

    def orders(self, planned_kw: Powers, prices: Floats) -> Orders:
        """Send out a step's powers. Load is cut by the planned kW, as far as there is any."""
        model, kw = self.model, dict(planned_kw)
        load_kw, nodes = model.fleet.envelopes["load"].natural_kw, model.fleet.nodes["load"]
        self._reduced_kw = np.minimum(kw.pop(REDUCED, 0 * load_kw), load_kw)
        shed_kw = np.minimum(kw.pop(SHED, 0 * load_kw), load_kw - self._reduced_kw)
        steered = sum(map(len, kw.values()))
        model.channel.count(Message.AWARD, len(model.consumers), steered)
        cut_kw, q_kvar = self._reduced_kw + shed_kw, None
        if cut_kw.any():
            # Load that is switched off takes its reactive power along.
            cut, whole = (sum_by(nodes, own, model.world.nodes) for own in (cut_kw, load_kw))
            q_kvar = model.grid.q_kvar * (1 - cut / np.maximum(whole, 1e-9))
        return Orders(kw | {"load": load_kw - cut_kw}, prices, q_kvar, shed_kw)

    def settle_response(self, step: int) -> None:
        """Pay for the step's reduced load at its price, which is also what it costs consumers."""
        if self.response and self._reduced_kw.any():
            kwh = self._reduced_kw * self.model.clock.step_hours
            amount = float((kwh * self.response.price).sum())
            self.model.ledger.book(step, self.payer, CONSUMERS, "load control", kwh.sum(), amount)
            self.model.add_cost("inconvenience", amount)

    def settle(self, step: int) -> None:
        super().settle(step)
        self.settle_response(step)
