"""Turns the fleet's present state and an outlook into a scheduling problem."""

from dataclasses import dataclass

import numpy as np

from feederlab.agents.devices.base import Powers
from feederlab.agents.devices.generator import Generators
from feederlab.agents.world.ev_sessions import Sessions
from feederlab.core.arrays import Floats, Ints, sum_by
from feederlab.designs.planning.stores import StoreMaker, period_means
from feederlab.engine.agent_model import AgentModel
from feederlab.market.scheduling.problem import UPSTREAM, Problem, Schedule, Stores, Units

REDUCED, SHED = "reduced load", "shed load"


@dataclass(frozen=True)
class Response:
    """The share of its base load that each consumer can give up, and its price above wholesale."""

    share: Floats | float
    price: Floats | float


class Horizon:
    """Periods that begin at `edges`, the last of which is the end. Powers are means over a period.

    Attributes:
        problem: What is to be scheduled.
    """

    def __init__(
        self,
        model: AgentModel,
        edges: Ints,
        sessions: Sessions | None,
        response: Response | None = None,
        foresight: bool = False,
    ) -> None:
        """Set up the problem.

        Args:
            model: The model, in the first step of the horizon.
            edges: Steps, in rising order.
            sessions: The EVs that are taken to arrive after the first step.
            response: Direct load control, if any.
            foresight: Whether later steps are known rather than forecast.
        """
        self._model, self.edges, world, fleet = model, edges, model.world, model.fleet
        self._steps = range(edges[0], edges[-1])
        self._hours = np.diff(edges) * world.clock.step_hours
        self._when = [(step, step > edges[0] and not foresight) for step in self._steps]
        self._prices = model.settings.prices
        wholesale = world.series.wholesale if foresight else world.known_prices
        self._wholesale = self._mean(wholesale[self._steps, None])
        maker = StoreMaker(model, edges, wholesale if foresight else wholesale[self._steps])
        self._firm_kw: dict[str, Floats] = {}
        self.load_kw = self._mean(np.array([world.load_kw(*when) for when in self._when]))
        q_kvar = self._mean(np.array([world.node_load_kvar(*when) for when in self._when]))
        node_kw = sum_by(fleet.nodes["load"], self.load_kw, world.nodes)
        self._pv_kw = self._mean(np.array([world.pv_kw(*when) for when in self._when]))
        units = [self._upstream(), *self._loads(q_kvar / np.maximum(node_kw, 1e-9), response)]
        stores = [Stores.of("none", [], len(self._hours), charge_kw=0.0, gain=1.0, high_kwh=0.0)]
        for kind, group in fleet.groups.items():
            nodes = fleet.nodes[kind]
            if kind == "pv":
                node_kw = node_kw - sum_by(nodes, self._pv_kw, world.nodes)
                units.append(self._units(kind, nodes, sign=-1.0, high_kw=self._pv_kw, price=1e-7))
            elif isinstance(group, Generators):
                units.append(self._generators(group, nodes))
            elif found := maker.stores_of(group, nodes, sessions):
                own, self._firm_kw[kind] = found
                stores.append(own)
                node_kw = node_kw + sum_by(nodes, self._firm_kw[kind], world.nodes)
        limits = model.grid.limits.in_sequence() if model.grid.limits.branches else None
        self.problem = Problem(
            self._hours, node_kw, q_kvar, Units.joined(units), Stores.joined(stores), limits
        )

    def period_of(self, step: int) -> int:
        """Return the period in which a step lies."""
        return int(self.edges.searchsorted(step, side="right")) - 1

    def powers(self, found: Schedule, period: int) -> Powers:
        """Return every device's planned power, with the REDUCED and SHED load apart."""
        units, stores = self.problem.units, self.problem.stores
        kw = {kind: found.store_kw[period, stores.kind == kind] for kind in set(stores.kind)}
        kw |= {kind: kw[kind] + own[period] for kind, own in self._firm_kw.items()}
        for kind in {"pv", "generator", REDUCED, SHED} & set(units.kind):
            kw[kind] = found.unit_kw[period, units.kind == kind]
        if "pv" in kw:
            kw["pv"] = kw["pv"] - self._pv_kw[period]
        if "generator" in kw:
            kw["generator"] = -kw["generator"]
        return kw

    def _mean(self, by_step: Floats) -> Floats:
        return period_means(by_step, self.edges)

    def _units(self, kind: str, nodes: Ints | list[int], **given: object) -> Units:
        return Units.of(kind, nodes, len(self._hours), **given)

    def _upstream(self) -> Units:
        price = self._wholesale * (1, -1)
        sides = {"sign": np.array([1.0, -1.0]), "rival": np.array([0, 1])}
        return self._units("upstream", [UPSTREAM] * 2, high_kw=np.inf, price=price, **sides)

    def _loads(self, kvar_per_kw: Floats, response: Response | None) -> list[Units]:
        nodes, units = self._model.fleet.nodes["load"], []
        offered_kw = self.load_kw * (response.share if response else 0.0)
        common = {"last_resort": True, "kvar_per_kw": kvar_per_kw[:, nodes]}
        if response:
            price = self._wholesale + response.price
            if self._model.settings.dso.shed_firm_load:
                # In a price spike, shedding the same load can be the cheaper of the two.
                offered_kw = offered_kw * (price <= self._prices.lost_load)
            units.append(self._units(REDUCED, nodes, high_kw=offered_kw, price=price, **common))
        if self._model.settings.dso.shed_firm_load:
            rest = {"high_kw": self.load_kw - offered_kw, "price": self._prices.lost_load}
            units.append(self._units(SHED, nodes, **rest, **common))
        return units

    def _generators(self, group: Generators, nodes: Ints) -> Units:
        least_kw = np.array([group.envelope(t, group.state, f).least_kw for t, f in self._when])
        costs = {"price": group.price, "square": group.square, "fixed": group.fixed}
        high_kw = -self._mean(least_kw)
        return self._units(group.name, nodes, high_kw=high_kw, low_kw=group.min_kw, **costs)


def period_edges(first: int, last: int, steps: int) -> Ints:
    """Return edges for one step, and then for periods of `steps` that keep to the clock."""
    whole = np.arange(-(-(first + 1) // steps) * steps, last, steps)
    return np.unique(np.concatenate([[first, first + 1], whole, [last]]).astype(np.intp))
