"""The aggregators' schedule as the DSO sees it, and its scenarios around that schedule."""

from collections.abc import Iterator

import numpy as np

from feederlab.agents.strategies.arrivals import SAMPLES, ExpectedArrivals
from feederlab.agents.strategies.commitments import Outlook
from feederlab.core.arrays import Floats, sum_by
from feederlab.core.streams import stream
from feederlab.engine.agent_model import AgentModel

# Scenarios are drawn in batches of about this many numbers, to bound the memory.
_BATCH = 2_000_000


class Schedule:
    """The expected load over an outlook's steps, with all that has been sold so far.

    Attributes:
        p_kw: Net consumption, (steps, nodes); `q_kvar` likewise.
    """

    def __init__(
        self,
        model: AgentModel,
        outlook: Outlook,
        arrivals: ExpectedArrivals,
        first_is_measured: bool,
    ) -> None:
        self._model, self.outlook = model, outlook
        world, steps = model.world, outlook.steps
        self._arriving_kw = arrivals.kw(steps)
        self._ev_node = world.population.nodes_of("ev")
        self._expected_kw = sum_by(self._ev_node, self._arriving_kw.mean(axis=1), world.nodes)
        planned_kw = [self._by_node(kind, kw) for kind, kw in outlook.planned_kw.items()]
        self.p_kw: Floats = sum(planned_kw, self._expected_kw)
        self.q_kvar = np.array(
            [world.node_load_kvar(t, t > steps.start or not first_is_measured) for t in steps]
        )

    def case(self, steps: range) -> tuple[Floats, Floats]:
        """Return the active and reactive power of some steps."""
        rows = slice(steps.start - self.outlook.steps.start, steps.stop - self.outlook.steps.start)
        return self.p_kw[rows], self.q_kvar[rows]

    def by_aggregator(self, steps: int) -> Floats:
        """Return each aggregator's forecast for the first steps, (steps, aggregators)."""
        model, ev_owner = self._model, self._model.world.population.ev_owner
        kw = np.zeros((steps, len(model.consumers)))
        for kind, planned_kw in self.outlook.baseline_kw.items():
            kw[:, model.fleet.groups[kind].owner] += planned_kw[:steps]
        kw[:, ev_owner] += self._arriving_kw[:steps].mean(axis=1)
        return np.add.reduceat(kw, [a.customers.start for a in model.aggregators], axis=1)

    def scenarios(self, day: int, count: int) -> Iterator[tuple[Floats, Floats]]:
        """Yield batches of a day's active and reactive power, (steps, scenarios, nodes).

        Base load and PV get the AR(1) errors of equation 19. For EVs yet to arrive, the scenarios
        cycle through the sampled sessions.
        """
        world, baseline = self._model.world, self.outlook.baseline_kw
        steps = len(world.clock.day_steps(day))
        load_kw = self._by_node("load", baseline["load"])[:steps, None]
        pv_kw = self._by_node("pv", baseline["pv"])[:steps, None] if "pv" in baseline else 0.0
        certain_kw = (self.p_kw - self._expected_kw)[:steps, None] - load_kw - pv_kw
        arriving_kw = np.array(
            [sum_by(self._ev_node, kw, world.nodes) for kw in self._arriving_kw[:steps]]
        )
        rng = stream(world.seed, "dso scenarios", day)
        size = max(1, _BATCH // (steps * world.nodes))
        for first in range(0, count, size):
            numbers = np.arange(first, min(first + size, count))
            factors = world.draw_factors(rng, (steps, len(numbers)))
            load, pv = factors[..., :-2], factors[..., -2:-1]
            p_kw = certain_kw + load_kw * load + pv_kw * pv + arriving_kw[:, numbers % SAMPLES]
            yield p_kw, self.q_kvar[:steps, None] * load

    def _by_node(self, kind: str, kw: Floats) -> Floats:
        return sum_by(self._model.fleet.nodes[kind], kw, self._model.world.nodes)
