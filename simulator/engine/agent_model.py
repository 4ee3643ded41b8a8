"""The agents of a run, with its books and records: all that a market design works with."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import ClassVar, Protocol

import mesa
import numpy as np
import pandas as pd

from feederlab.agents.accounts.billing import Billing
from feederlab.agents.accounts.ledger import Ledger
from feederlab.agents.accounts.settlement import Delivery, Settlement
from feederlab.agents.accounts.tariffs import Tariffs
from feederlab.agents.aggregator import Aggregator
from feederlab.agents.channel import Channel
from feederlab.agents.consumer import Consumer
from feederlab.agents.devices.kinds import build_devices
from feederlab.agents.devices.shiftable import Shiftable
from feederlab.agents.dso import Dso, Validated
from feederlab.agents.fleet import Fleet
from feederlab.agents.gaming import Gaming
from feederlab.agents.grid_agent import GridAgent
from feederlab.agents.market_operator import MarketOperator
from feederlab.agents.role import Role, RoleFactory
from feederlab.agents.strategies.home_planner import HomePlanner, Pace
from feederlab.agents.strategies.tariff_outlook import TariffOutlook, rewards_planning
from feederlab.agents.supplier import Supplier
from feederlab.core.arrays import Floats, Ints
from feederlab.core.errors import InputError
from feederlab.core.notes import Note
from feederlab.core.reads import Occasion, Reads, in_case_of
from feederlab.engine.home_costs import HomeCosts
from feederlab.engine.recording import Recorder
from feederlab.engine.roster import Roster
from feederlab.market.tariffs.settings import ScenarioTariff
from feederlab.market.tariffs.terms import CONTROLLABLE_KW
from feederlab.scenarios.build import build_limits, build_world
from feederlab.scenarios.schema.scenario import Scenario


class Reporting(Protocol):
    """What a market design adds to a run's result."""

    signals_every_step: ClassVar[bool]
    loses_messages: ClassVar[bool]
    needs_market: ClassVar[bool]
    steers: ClassVar[tuple[str, ...]]
    must_know: ClassVar[tuple[str, ...] | None]
    must_control: ClassVar[tuple[str, ...] | None]

    def summary(self) -> Mapping[str, object]:
        """Return figures for the summary."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return tables."""


class AgentModel(Roster):
    """The world of a scenario, and the agents in it. `FeederModel` adds the design and the step.

    Attributes:
        settings: The scenario.
        fleet: All consumers' devices.
        ledger: Every payment, and each consumer's bill.
        channel: Carries every message.
        cast: Makes agents of each role, from the user's subclass if there is one.
        gaming: What strategic agents play.
        steps_done: How many steps have been run.
        scored: The steps that count in the summary.
        validated: What flowed in the last step.
        own_costs: What `add_cost` has counted, by kind and step.
        notes: The notes that the run adds to its result, as keys so that each is told once.
        simulate_s: The time spent in `step`.
        reads: The settings that the run has read.
    """

    validated: Validated
    mechanism: Reporting
    reads: Reads

    def __init__(
        self,
        settings: Scenario,
        consumers: Mapping[int, type[Consumer]],
        roles: Sequence[type[Role]],
        tariff: ScenarioTariff,
    ) -> None:
        super().__init__(settings.seed)
        self.settings = settings
        self.mechanism_name = settings.mechanism
        self.world = world = build_world(settings)
        self.clock = clock = world.clock
        starts = clock.day_starts
        self.scored = range(starts[settings.warm_up_days], starts[-1 - settings.cool_down_days])
        self.steps_done = 0
        self.simulate_s = 0.0
        self.notes: dict[Note, None] = {}
        self.own_costs: dict[str, Floats] = {}
        self.channel = Channel()
        self.ledger = Ledger(len(world.population), self.scored)
        self.cast = RoleFactory(self, roles)
        self.channel.protects = not all(issubclass(role, Consumer) for role in roles)
        self.fleet = self._build_fleet()
        flat = settings.prices.retail, settings.prices.export
        tariffs = Tariffs(tariff, world, flat, self._controllable())
        self.billing = Billing(tariffs, clock, self.scored, self.ledger)
        self._settlement = Settlement(
            world, self.scored, self.ledger, tariffs.is_billed, settings.prices.lost_load
        )
        self.home_costs = HomeCosts(self.fleet, tariffs, settings.prices, clock, self.scored)
        if rewards_planning(tariffs).any():
            wear = settings.prices.battery_wear
            self.fleet.planner = HomePlanner(world, self.fleet.groups, self.billing, wear)
        self._build_consumers(consumers)
        self.grid = GridAgent(self, world, build_limits(settings.grid, world.network))
        self.recorder = Recorder(self)
        self.aggregators = self._build_aggregators()
        if settings.aggregators.markup:
            self.fleet.mark_up(self.aggregators[0].customers, settings.aggregators.markup)
        self.gaming = Gaming(settings.gaming, world, self.fleet, self.aggregators)
        self.operator = self.cast.make(MarketOperator, self.aggregators)
        self.supplier = self.cast.make(
            Supplier, world, settings.upstream, settings.prices, self.channel, self.ledger
        )
        self.dso = self.cast.make(Dso, self.fleet, self.grid, settings.dso, self.recorder.log)

    @property
    def datacollector(self) -> mesa.DataCollector:
        """Mesa's collector, with a row for each step, the events and the mechanism's tables."""
        return self.recorder.collector

    def book_delivery(self, step: int, delivery: Delivery) -> None:
        """Book a step's payments, and count what consumers have borne apart from their bills."""
        self._settlement.settle(step, delivery, self.supplier)
        self.home_costs.record(step, self.validated, delivery.shed_kw)
        if self.gaming.extra_kw:
            cost = self.gaming.extra_load_cost(self.validated.kw["load"], self.clock.step_hours)
            self.add_cost("inconvenience", cost)

    def have_homes_plan(self, surcharge: Floats | None = None, pace: Pace | None = None) -> None:
        """Have all homes plan their devices, whatever their tariff, unless they do not respond.

        Args:
            surcharge: What they expect on each step's net consumption, in EUR/kWh. The design may
                change it later, and then calls `fleet.planner.forget_plans`.
            pace: Gives the most power that cars plan on, from their even rate.
        """
        if self.settings.tariff.homes_respond:
            surcharge = np.zeros(self.clock.steps) if surcharge is None else surcharge
            outlook = TariffOutlook(self.billing.tariffs, self.clock, surcharge)
            wear = self.settings.prices.battery_wear
            fleet = self.fleet
            fleet.planner = HomePlanner(self.world, fleet.groups, self.billing, wear, outlook, pace)

    def add_cost(self, kind: str, amount: Floats | float, consumer: int | None = None) -> None:
        """Count a real cost to consumers in the present step, which their devices do not show.

        Args:
            kind: Its name among the summary's `costs`.
            amount: In EUR. An array has each consumer's part, and one number is split evenly.
            consumer: The one consumer who bears all of it, if any.
        """
        if kind not in self.own_costs:
            self.own_costs[kind] = np.zeros(self.clock.steps)
        self.own_costs[kind][self.steps_done] += np.sum(amount)
        if (hardship := self.home_costs.tally(self.steps_done)) is not None:
            if consumer is None:
                hardship += amount if np.ndim(amount) else amount / len(hardship)
            else:
                hardship[consumer] += amount

    def _build_fleet(self) -> Fleet:
        world = self.world
        groups = build_devices(world, self.settings)
        # The paper's supply curve has prices of its own, which the wholesale price does not move.
        with in_case_of(Occasion.BID):
            wholesale = None if self.settings.upstream.supply == "paper" else world.known_prices
        return Fleet(world, groups, self.settings.bidding, self.channel, wholesale)

    def _controllable(self) -> dict[str, Ints]:
        """Return, by kind of device, the owners of those that §14a EnWG covers."""
        return {
            name: group.owner[group.rated_kw() > CONTROLLABLE_KW]
            for name, group in Shiftable.among(self.fleet.groups).items()
        }

    def _build_consumers(self, classes: Mapping[int, type[Consumer]]) -> None:
        """Add an agent for each consumer: of its class in `classes`, or else of the role's."""
        indices = range(len(self.world.population))
        if strangers := [index for index in classes if index not in indices]:
            raise InputError(
                f"consumers: there is no consumer {strangers[0]}, only 0 to {indices[-1]}"
            )
        for given in classes.values():
            if not (isinstance(given, type) and issubclass(given, Consumer)):
                raise InputError(
                    "consumers takes subclasses of Consumer; give any other under roles"
                )
        usual = self.cast.of(Consumer)
        customised = sorted(classes) if usual is Consumer else indices
        make = partial(self._new_consumer, classes, usual)
        self._add_consumers(len(indices), make, may_wait=not customised)
        for index in customised:
            self.fleet.enrol(self.consumers[index])
            self.cast.watch(self.consumers[index])

    def _new_consumer(
        self, classes: Mapping[int, type[Consumer]], usual: type[Consumer], index: int
    ) -> Consumer:
        return classes.get(index, usual)(self, self.fleet, index)

    def _build_aggregators(self) -> list[Aggregator]:
        consumers = self.consumer_count
        count = min(self.settings.aggregators.count, consumers)
        edges = (np.arange(count + 1) * consumers // count).tolist()
        return [
            self.cast.make(
                Aggregator, f"aggregator {n}", range(*ends), self.fleet, self.world.nodes
            )
            for n, ends in enumerate(itertools.pairwise(edges), start=1)
        ]
