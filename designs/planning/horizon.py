"""Turns the fleet's present state and an outlook into a scheduling problem."""

from dataclasses import dataclass

import numpy as np

from feederlab.agents.devices.base import Powers
from feederlab.agents.devices.battery import Batteries
from feederlab.agents.devices.ev import Evs
from feederlab.agents.devices.generator import Generators
from feederlab.agents.devices.heat_pump import HeatPumps
from feederlab.agents.world.ev_sessions import Sessions
from feederlab.core.arrays import Floats, Ints, clip, sum_by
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
        # What is stored or owed at the end is valued as in the scores.
        self._end_value = float(wholesale[self._steps].mean())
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
            elif isinstance(group, Evs) and sessions:
                stores.append(self._evs(group, nodes, sessions))
            elif isinstance(group, Batteries):
                stores.append(self._batteries(group, nodes))
            elif isinstance(group, HeatPumps):
                stores.append(self._heat_pumps(group, nodes))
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
        for kind in {"pv", "generator", REDUCED, SHED} & set(units.kind):
            kw[kind] = found.unit_kw[period, units.kind == kind]
        if "pv" in kw:
            kw["pv"] = kw["pv"] - self._pv_kw[period]
        if "generator" in kw:
            kw["generator"] = -kw["generator"]
        return kw

    def _mean(self, by_step: Floats) -> Floats:
        sums = np.add.reduceat(by_step, self.edges[:-1] - self.edges[0])
        return np.asarray(sums / np.diff(self.edges)[:, None])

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

    def _evs(self, group: Evs, nodes: Ints, sessions: Sessions) -> Stores:
        """A car's store fills with what it is given, and is emptied of its request as it leaves."""
        clock, minutes = self._model.clock, self.edges * self._model.clock.step_minutes
        is_new = (sessions.arrival >= minutes[0] + clock.step_minutes) & (
            sessions.arrival < minutes[-1]
        )
        rows = is_new.any(axis=1)
        arrivals = np.vstack([group.arrival, np.where(is_new, sessions.arrival, 0)[rows]])
        departures = np.vstack([group.departure, np.where(is_new, sessions.departure, 0)[rows]])
        requests = np.vstack([group.state, (sessions.requested_kwh * is_new)[rows]])
        charge_kw, drawn_kwh, high_kwh = np.zeros((3, len(self._hours), len(nodes)))
        starts, ends, free_from = minutes[:-1, None], minutes[1:, None], np.zeros(len(nodes))
        for arrival, departure, kwh in zip(arrivals, departures, requests, strict=True):
            # An imagined car may come before the real one has left, and a long period may hold
            # the end of one stay and the start of the next. The later one waits.
            arrival = np.maximum(arrival, free_from)
            is_there = (kwh > 0) & (arrival < departure)
            stay = (
                clip(np.minimum(departure, ends) - np.maximum(arrival, starts), 0, np.inf)
                * is_there
            )
            charge_kw += group.charger_kw * stay / (ends - starts)
            leaves = (stay > 0) & (departure <= ends)
            # Of a car that stays beyond the horizon, what could not be given later is due now.
            due_kwh = np.maximum(kwh - group.charger_kw * (departure - ends[-1]) / 60, 0.0)
            drawn_kwh += kwh * leaves
            outlasts = (stay[-1] > 0) & ~leaves[-1] & (self._steps.stop < clock.steps)
            drawn_kwh[-1] += due_kwh * outlasts
            high_kwh += kwh * ((stay > 0) & ~leaves)
            high_kwh[-1] -= due_kwh * outlasts
            next_edge = minutes[np.minimum(minutes.searchsorted(departure), len(minutes) - 1)]
            free_from = np.where(is_there, np.maximum(next_edge, departure), free_from)
        return Stores.of(
            group.name,
            nodes,
            len(self._hours),
            charge_kw=charge_kw,
            gain=self._hours[:, None],
            drawn_kwh=drawn_kwh,
            high_kwh=high_kwh,
            end_value=self._end_value,
            unserved_price=self._prices.ev_unserved,
        )

    def _batteries(self, group: Batteries, nodes: Ints) -> Stores:
        spec, hours = group.spec, self._hours[:, None]
        return Stores.of(
            group.name,
            nodes,
            len(hours),
            charge_kw=group.power_kw,
            discharge_kw=group.power_kw,
            gain=hours * spec.efficiency,
            drain=hours / spec.efficiency,
            high_kwh=group.capacity_kwh,
            first_kwh=clip(group.state, 0.0, group.capacity_kwh),
            discharge_price=self._prices.battery_wear,
            end_value=self._end_value,
        )

    def _heat_pumps(self, group: HeatPumps, nodes: Ints) -> Stores:
        """A house stores the electricity that would heat it from the setpoint."""
        spec, hours = group.spec, self._hours[:, None]
        kwh_per_k = group.size * spec.mass_kwh_per_k / spec.cop
        kept = np.exp(-hours * spec.loss_kw_per_k / spec.mass_kwh_per_k)
        outside_c = self._mean(self._model.world.series.outside_c[self._steps, None])
        drawn_kwh = (1 - kept) * (spec.setpoint_c - outside_c) * kwh_per_k
        first_kwh, top_kwh = ((c - spec.setpoint_c) * kwh_per_k for c in (group.state, spec.max_c))
        # Only the weather takes a house above its band.
        high_kwh, level = np.empty((len(hours), len(nodes))), first_kwh
        for t in range(len(hours)):
            high_kwh[t] = level = np.maximum(kept[t] * level - drawn_kwh[t], top_kwh)
        return Stores.of(
            group.name,
            nodes,
            len(hours),
            charge_kw=group.power_kw,
            gain=(1 - kept) * spec.mass_kwh_per_k / spec.loss_kw_per_k,
            kept=kept,
            drawn_kwh=drawn_kwh,
            low_kwh=(spec.min_c - spec.setpoint_c) * kwh_per_k,
            high_kwh=high_kwh,
            first_kwh=first_kwh,
            end_value=self._end_value,
            below_price=self._prices.discomfort / kwh_per_k,
        )


def period_edges(first: int, last: int, steps: int) -> Ints:
    """Return edges for one step, and then for periods of `steps` that keep to the clock."""
    whole = np.arange(-(-(first + 1) // steps) * steps, last, steps)
    return np.unique(np.concatenate([[first, first + 1], whole, [last]]).astype(np.intp))
