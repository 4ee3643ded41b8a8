"""The two references: perfect foresight, and receding-horizon control."""

from collections.abc import Iterator
from typing import NotRequired, TypedDict

import numpy as np

from feederlab.agents.strategies.arrivals import imagined_sessions
from feederlab.core.arrays import Floats
from feederlab.core.currency import currency
from feederlab.core.needs import Knowledge
from feederlab.core.notes import Note
from feederlab.designs.planning.base import Planner
from feederlab.designs.planning.foresight import Foresight
from feederlab.designs.planning.horizon import Horizon, Response, period_edges
from feederlab.designs.planning.settings import OptimumSettings, RhcSettings
from feederlab.engine.agent_model import AgentModel
from feederlab.engine.mechanism import Orders
from feederlab.market.scheduling.exact import SolverOptions, schedule
from feederlab.report import theme
from feederlab.scenarios.schema.sections import DesignSettings
from feederlab.solvers.solution import relative_gap

_MOST_GAP = 0.05


class OptimumFigures(TypedDict):
    """What the optimum adds to a run's summary. `unranked` says why it is no yardstick."""

    gap: float
    proven: bool
    notes: list[Note]
    unranked: NotRequired[str]


class Optimum(Planner):
    """The least cost with perfect foresight: a benchmark that no real design can reach."""

    must_know = (Knowledge.GRID_STATE, Knowledge.DEVICE_DATA, Knowledge.FUTURE)
    loses_messages = False
    overrules_drivers = True
    colour = theme.BLACK

    def __init__(self, model: AgentModel) -> None:
        super().__init__(model)
        self.response = Response(1.0, _least_inconvenience(model))
        self._plan = Foresight(model, self.response)

    def day_ahead(self, day: int) -> None:
        self._plan.begin_day(day)

    def clear(self, step: int) -> Orders:
        return self.orders(*self._plan.at(step))

    def summary(self) -> OptimumFigures:
        plan = self._plan
        is_lossless = not self.model.grid.limits.branches
        gap = relative_gap(plan.objective, plan.bound)
        is_closed = not plan.timed_out and gap <= self.model.settings.section(OptimumSettings).gap
        notes = list(self._notes(gap))
        figures = OptimumFigures(gap=gap, proven=is_lossless and is_closed, notes=notes)
        if self.model.grid.network.stepped_controls and (plan.is_broken or gap > _MOST_GAP):
            figures["unranked"] = "its plan did not settle, with the tap changers' jumps"
        return figures

    def _notes(self, gap: float) -> Iterator[Note]:
        plan = self._plan
        if plan.windows > 1:
            yield Note.info(
                "optimum-in-windows",
                f"It is planned in {plan.windows} windows. The best plan for the whole run would "
                f"save at most {plan.objective - plan.bound:,.2f} {currency()} more: a gap of "
                f"{gap:.2%}.",
            )
        settings = self.model.settings
        if settings.prices.reaction or settings.prices.imbalance_cost:
            yield Note.decisive(
                "optimum-ignores-upstream-costs",
                "Its plan foresees neither the price's reaction nor the cost of imbalance, so it "
                "is no bound here.",
            )
        if self.model.world.unresponsive is not None:
            yield Note.decisive(
                "optimum-steers-all",
                "Its plan also steers those who respond to nothing, so it overstates what a design "
                "could gain.",
            )
        if "opt_out" in self.model.world.population.marks:
            yield Note.assumed(
                "optimum-opt-out",
                "Drivers who opt out charge on arrival. The plan holds them back only to keep a "
                "limit, in place of the DSO's dimming.",
            )
        if self.model.grid.network.stepped_controls:
            yield Note.info(
                "optimum-follows-taps",
                "Its plan follows the tap changers, but does not move them on purpose. Another "
                "design may thus do better by chance.",
            )
        elif plan.windows > 1 and plan.is_broken:
            yield Note.decisive(
                "optimum-breaks-limits",
                "In some steps no plan was found that holds every limit. The gap does not count "
                "what the DSO did about them.",
            )


class RecedingHorizon(Planner):
    """Receding-horizon control: plan all devices on forecasts in every step, and do the first."""

    def __init__(self, model: AgentModel) -> None:
        super().__init__(model)
        self._sessions = imagined_sessions(model.world, model.settings.households.ev, 1)[0]

    def clear(self, step: int) -> Orders:
        clock = self.model.clock
        settings = self.model.settings.section(RhcSettings)
        last = min(step + max(round(settings.horizon_hours / clock.step_hours), 1), clock.steps)
        edges = period_edges(step, last, max(settings.period_minutes // clock.step_minutes, 1))
        horizon = Horizon(self.model, edges, self._sessions)
        options = SolverOptions(
            settings.gap, via_pyomo=False, rounds=2, firm_periods=1, presolve=False
        )
        plan = schedule(self.count_reports(horizon), options)
        return self.orders(horizon.powers(plan, 0), plan.prices[0])


def _least_inconvenience(model: AgentModel) -> Floats:
    """Return the least that any design counts for a kWh of each consumer's reduced base load."""
    scenario = model.settings
    people = model.world.population
    least = np.full(len(people), scenario.prices.lost_load)
    for _, section in scenario:
        if isinstance(section, DesignSettings):
            least = np.minimum(least, section.least_inconvenience(scenario.consumers, people))
    return least
