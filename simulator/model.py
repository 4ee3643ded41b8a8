"""The Mesa model: the agents, and the order in which they act in a step."""

import itertools
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

import mesa
import numpy as np

from feederlab.agents.aggregator import Aggregator
from feederlab.agents.channel import Channel
from feederlab.agents.consumer import Consumer
from feederlab.agents.devices.battery import Batteries
from feederlab.agents.devices.ev import Evs
from feederlab.agents.devices.generator import Generators
from feederlab.agents.devices.heat_pump import HeatPumps
from feederlab.agents.devices.load import BaseLoads
from feederlab.agents.devices.pv import PvSystems
from feederlab.agents.dso import Dso, Validated
from feederlab.agents.fleet import Fleet
from feederlab.agents.grid_agent import GridAgent
from feederlab.agents.lost_messages import as_heard, who_misses
from feederlab.agents.market_operator import MarketOperator
from feederlab.agents.supplier import Supplier
from feederlab.core.arrays import Floats, one_thread
from feederlab.core.errors import FeederlabError, InputError, PowerFlowError, SolverError
from feederlab.core.ledger import CONSUMERS, DSO, GENERATORS, OUTSIDE, SUPPLIER, Ledger
from feederlab.mechanisms.registry import find_mechanism
from feederlab.recording import Recorder
from feederlab.results import Result
from feederlab.scenarios.build import build_limits, build_world
from feederlab.scenarios.descriptions import description_of
from feederlab.scenarios.loading import DEFAULT_SCENARIO, Source, load_scenario
from feederlab.scenarios.schema import FORMAT_VERSION, Scenario
from feederlab.scores import collect_result
from feederlab.welfare import net_positions


class FeederModel(mesa.Model):
    """One scenario under one mechanism. Call `step` yourself, or `simulate`.

    Attributes:
        settings: The scenario.
        consumers: The consumer agents, by index.
        steps_done: How many steps have been run.
        scored: The steps that count in the summary.
        validated: What flowed in the last step.
        own_costs: What `add_cost` has counted, by kind and step.
        simulate_s: The time spent in `step`.
    """

    validated: Validated

    def __init__(
        self,
        scenario: Source | Scenario = DEFAULT_SCENARIO,
        mechanism: str | None = None,
        consumers: Mapping[int, type[Consumer]] | None = None,
    ) -> None:
        """Set up the agents.

        Args:
            scenario: A built-in name, the path of a YAML file, or a scenario.
            mechanism: Its name; the scenario's own by default.
            consumers: Subclasses of `Consumer` to use for some consumers, by index.
        """
        settings = load_scenario(scenario, {"mechanism": mechanism} if mechanism else None)
        stamp = {"format_version": FORMAT_VERSION, "description": description_of(settings)}
        settings = settings.model_copy(update=stamp)
        design = find_mechanism(settings.mechanism)
        super().__init__(rng=settings.seed)
        self._agent_numbers = itertools.count(1)
        self.settings = settings
        self.mechanism_name = settings.mechanism
        self.world = world = build_world(settings)
        self.clock = clock = world.clock
        starts = clock.day_starts
        self.scored = range(starts[settings.warm_up_days], starts[-1 - settings.cool_down_days])
        self.steps_done = 0
        self.simulate_s = 0.0
        self.own_costs: dict[str, Floats] = {}
        self.channel = Channel()
        self.ledger = Ledger()
        self.fleet = self._build_fleet()
        self.consumers = self._build_consumers(consumers or {}, design.consumer_class)
        self.grid = GridAgent(self, world, build_limits(settings.grid))
        self.recorder = Recorder(self)
        self.aggregators = self._build_aggregators()
        if settings.aggregators.markup:
            self.fleet.mark_up(self.aggregators[0].customers, settings.aggregators.markup)
        self.operator = MarketOperator(self, self.aggregators)
        self.supplier = Supplier(
            self, world, settings.upstream, settings.prices, self.channel, self.ledger
        )
        self.dso = Dso(self, self.fleet, self.grid, settings.dso, self.recorder.log)
        self.mechanism = design(self)

    def step(self) -> None:
        """Run the next step: day ahead, bid and clear, dispatch, validate, settle and record."""
        step, began = self.steps_done, time.perf_counter()
        self._require_running()
        # A step that fails leaves the agents half-way, so the model stays stopped.
        self.running = False
        try:
            self._run_step(step)
        except (PowerFlowError, SolverError) as error:
            raise type(error)(f"{self.clock.label(step)}: {error}") from None
        self.steps_done += 1
        self.running = self.steps_done < self.clock.steps
        self.simulate_s += time.perf_counter() - began

    def simulate(self, on_step: Callable[[int, int], None] | None = None) -> Result:
        """Run the remaining steps, telling `on_step` the steps done and their total."""
        with one_thread():
            while self.steps_done < self.clock.steps:
                self._require_running()
                self.step()
                if on_step:
                    on_step(self.steps_done, self.clock.steps)
        return collect_result(self)

    @property
    def datacollector(self) -> mesa.DataCollector:
        """Mesa's collector, with a row for each step, the events and the mechanism's tables."""
        return self.recorder.collector

    def add_cost(self, kind: str, amount: float) -> None:
        """Count a real cost to consumers in the present step, which their devices do not show."""
        if kind not in self.own_costs:
            self.own_costs[kind] = np.zeros(self.clock.steps)
        self.own_costs[kind][self.steps_done] += amount

    def register_agent(self, agent: mesa.Agent) -> None:
        """Take in a new agent, as Mesa's agents have their model do."""
        # Mesa 3.3 numbers agents in a table of its own, which would keep every model for good.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        agent.unique_id = next(self._agent_numbers)
        super().register_agent(agent)

    def _require_running(self) -> None:
        if not self.running:
            raise FeederlabError("the run is over, or a step of it failed; build a new model")

    def _run_step(self, step: int) -> None:
        fleet, mechanism = self.fleet, self.mechanism
        fleet.begin(step)
        self.grid.begin(step)
        day = self.clock.day_of(step)
        if step == self.clock.day_starts[day]:
            mechanism.day_ahead(day)
        orders = mechanism.clear(step)
        if orders.q_kvar is not None:
            self.grid.set_reactive(orders.q_kvar)
        request = fleet.request(self._heard(step, orders.setpoints), fleet.envelopes)
        self.validated = self.dso.validate(step, request, mechanism.dso_curtails)
        if orders.shed_kw is not None:
            shed_kw = self.validated.shed_kw + float(orders.shed_kw.sum())
            self.validated = replace(self.validated, shed_kw=shed_kw)
        readings = fleet.run(step, self.validated.kw)
        wanted_kw = float(fleet.envelopes["load"].natural_kw.sum())
        readings["forgone_kw"] = wanted_kw - readings["load_kw"] - self.validated.shed_kw
        self._settle(step)
        mechanism.settle(step)
        self.recorder.record(step, self.validated, orders.prices, readings)
        if step == self.clock.day_starts[day + 1] - 1:
            steps = self.clock.day_steps(day)
            for party, net in net_positions(self, steps).items():
                self.recorder.add_row("welfare", steps.start, party=party, net=net)

    def _heard(self, step: int, setpoints: Mapping[str, Floats]) -> Mapping[str, Floats]:
        share = self.settings.communication.loss_share
        if not (share and setpoints and self.mechanism.loses_messages):
            return setpoints
        missed = who_misses(self.settings.seed, step, len(self.consumers), share)
        return as_heard(self.fleet, setpoints, missed, self.mechanism.signals_every_step)

    def _settle(self, step: int) -> None:
        flow = self.validated.flow
        consumed_kw = float(flow.p_kw.sum())
        self.supplier.bill(
            step, self.fleet.net_kw - self._pay_generators(step), step in self.scored
        )
        # The DSO buys all that is imported and not metered.
        own_kwh = (float(flow.import_kw) - consumed_kw) * self.clock.step_hours
        price = float(self.world.series.wholesale[step])
        if equipment_kwh := float(flow.equipment_kw) * self.clock.step_hours:
            self.ledger.book(step, DSO, OUTSIDE, "equipment", equipment_kwh, equipment_kwh * price)
        lost_kwh = own_kwh - equipment_kwh
        self.ledger.book(step, DSO, OUTSIDE, "losses", lost_kwh, lost_kwh * price)
        shed_kwh = self.validated.shed_kw * self.clock.step_hours
        owed = shed_kwh * self.settings.prices.lost_load
        self.ledger.book(step, DSO, CONSUMERS, "lost load", shed_kwh, owed)

    def _pay_generators(self, step: int) -> Floats | float:
        """Pay generators the wholesale price, not the tariff; return their power by consumer."""
        generators = self.fleet.groups.get("generator")
        if not isinstance(generators, Generators):
            return 0.0
        kw = self.validated.kw["generator"]
        kwh, price = -float(kw.sum()) * self.clock.step_hours, self.world.series.wholesale[step]
        self.ledger.book(step, SUPPLIER, GENERATORS, "generation", kwh, kwh * price)
        self.ledger.book(
            step, GENERATORS, OUTSIDE, "running costs", kwh, generators.last_cost.sum()
        )
        return self.fleet.by_consumer({"generator": kw})

    def _build_fleet(self) -> Fleet:
        world, homes = self.world, self.settings.households
        sessions = world.sessions or world.draw_sessions(homes.ev, world.seed)
        groups = [
            BaseLoads(world),
            PvSystems(world),
            Evs(world, homes.ev, sessions),
            HeatPumps(world, homes.heat_pump),
            Batteries(world, homes.battery),
            Generators(world, self.settings.generators),
        ]
        # The paper's supply curve has prices of its own, which the wholesale price does not move.
        wholesale = None if self.settings.upstream.supply == "paper" else world.series.wholesale
        return Fleet(world, groups, self.settings.bidding, self.channel, wholesale)

    def _build_consumers(
        self, classes: Mapping[int, type[Consumer]], usual: type[Consumer]
    ) -> list[Consumer]:
        indices = range(len(self.world.population))
        if strangers := [index for index in classes if index not in indices]:
            raise InputError(
                f"consumers: there is no consumer {strangers[0]}, only 0 to {indices[-1]}"
            )
        consumers = [classes.get(index, usual)(self, self.fleet, index) for index in indices]
        for index in sorted(classes) if usual is Consumer else indices:
            self.fleet.enrol(consumers[index])
        return consumers

    def _build_aggregators(self) -> list[Aggregator]:
        consumers = len(self.consumers)
        count = min(self.settings.aggregators.count, consumers)
        edges = (np.arange(count + 1) * consumers // count).tolist()
        return [
            Aggregator(self, f"aggregator {n}", range(*ends), self.fleet, self.world.nodes)
            for n, ends in enumerate(itertools.pairwise(edges), start=1)
        ]
