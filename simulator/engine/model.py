"""The Mesa model: the order in which the agents and their market design act in a step."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from feederlab.agents.accounts.ledger import CONSUMERS
from feederlab.agents.consumer import Consumer
from feederlab.agents.dso import Validated
from feederlab.agents.lost_messages import as_heard, who_misses
from feederlab.agents.messages import Setpoints
from feederlab.agents.role import Role
from feederlab.agents.strategies.voluntary import VoluntaryBids
from feederlab.core.arrays import Floats, one_thread
from feederlab.core.blocks import total
from feederlab.core.catalogue import is_built_in, replaceable
from feederlab.core.currency import in_currency
from feederlab.core.errors import (
    FeederlabError,
    InfeasibleError,
    InputError,
    PowerFlowError,
    SolverError,
    nearest_name,
)
from feederlab.core.notes import Note
from feederlab.core.reads import Occasion, Reads, arises, in_case_of, recording
from feederlab.engine.agent_model import AgentModel
from feederlab.engine.collecting import collect_result
from feederlab.engine.delivery import delivery_of
from feederlab.engine.gaming_record import refuse_impossible_schedules
from feederlab.engine.learning_gamer import LearningGamer
from feederlab.engine.mechanism import Mechanism, Orders
from feederlab.engine.plug_in_checks import checked_orders
from feederlab.engine.registry import find_mechanism, mechanism_names
from feederlab.engine.sharing import OutsideOption, share_gains, sharing_notes
from feederlab.engine.upstream_costs import UpstreamCosts
from feederlab.market.tariffs.terms import voluntary_tariff
from feederlab.results.result import Result
from feederlab.results.shared_names import with_ours, with_theirs
from feederlab.results.summary import Sharing
from feederlab.results.welfare import net_positions
from feederlab.results.yardstick import OPTIMAL_DESIGN
from feederlab.scenarios.loading import DEFAULT_SCENARIO, Source, load_scenario
from feederlab.scenarios.schema.descriptions import description_of
from feederlab.scenarios.schema.scenario import FORMAT_VERSION, Scenario

_LAST_OUTSIDE_OPTION: dict[object, tuple[OutsideOption, Reads]] = {}


class FeederModel(AgentModel):
    """One scenario under one mechanism. Call `step` yourself, or `simulate`.

    See `AgentModel` for its agents and books.

    Attributes:
        players: Functions that act before each step is cleared, given its number.
        nudges: Where no design takes bids, how far each learning consumer moves its devices' power
            towards the least (-1) or the most (1).
    """

    mechanism: Mechanism

    def __init__(
        self,
        scenario: Source | Scenario = DEFAULT_SCENARIO,
        mechanism: str | None = None,
        consumers: Mapping[int, type[Consumer]] | None = None,
        roles: Sequence[type[Role]] = (),
    ) -> None:
        """Set up the agents.

        Args:
            scenario: A built-in name, the path of a YAML file, or a scenario.
            mechanism: Its name; the scenario's own by default.
            consumers: Subclasses of `Consumer` to use for some consumers, by index.
            roles: Subclasses of `Consumer`, `Aggregator`, `Csp`, `Vpp`, `Supplier`, `Dso` or
                `MarketOperator`. Each plays every agent of its role.
        """
        settings = load_scenario(scenario, {"mechanism": mechanism} if mechanism else None)
        stamp = {"format_version": FORMAT_VERSION, "description": description_of(settings)}
        settings = settings.for_its_mechanism().model_copy(update=stamp)
        self.reads = set()
        with in_currency(settings.currency), recording(self.reads):
            self._set_up(settings, consumers, roles)

    def _set_up(
        self,
        settings: Scenario,
        consumers: Mapping[int, type[Consumer]] | None,
        roles: Sequence[type[Role]],
    ) -> None:
        design = find_mechanism(settings.mechanism)
        roles = roles if isinstance(roles, list | tuple) else [roles]  # type: ignore[list-item]
        cast = (design.consumer_class, *design.roles, *roles)
        tariff = design.own_tariff(settings)
        is_voluntary = design.needs_market and settings.participation == "voluntary"
        if is_voluntary:
            tariff = voluntary_tariff(tariff)
        super().__init__(settings, consumers or {}, cast, tariff)
        if is_voluntary:
            self.fleet.voluntary = VoluntaryBids(self.billing.tariffs, self.world.known_prices)
        self._outside_option = _outside_design(settings) if is_voluntary else None
        self._sharing: Sharing | None = None
        has_upstream_costs = settings.prices.reaction or settings.prices.imbalance_cost
        self._upstream_costs = UpstreamCosts(self) if has_upstream_costs else None
        self.players: list[Callable[[int], None]] = []
        self.nudges: Floats | None = None
        self._begun = -1
        self._traced_steps = settings.record.trace
        self.mechanism = design(self)
        with in_case_of(Occasion.SIGNAL):
            loses_messages = self.mechanism.loses_messages
            self._loss_share = settings.communication.loss_share if loses_messages else 0.0
        refuse_impossible_schedules(self)
        is_learning = settings.gaming.learn and self.gaming.in_play()
        self.learning = LearningGamer(self) if is_learning else None
        self._is_plug_in = not is_built_in("mechanisms", settings.mechanism)
        if self._is_plug_in:
            # It may use what has been prepared in ways that the engine does not see.
            arises(*Occasion)
            self.cast.watch(self.mechanism)
            if (name := settings.mechanism) in replaceable():
                text = f"'{name}' is your own design, not the built-in of that name."
                self.notes[Note.info("built-in-design-replaced", text)] = None

    def begin_step(self) -> None:
        """Take in the next step's arrivals, weather and prices, unless that has been done."""
        if self._begun < (step := self.steps_done):
            self._begun = step
            with recording(self.reads):
                self.world.begin(step)
                self.fleet.begin(step)
                self.grid.begin(step)
            self.gaming.extra_kw.clear()

    def step(self) -> None:
        """Run the next step: day ahead, bid and clear, dispatch, validate, settle and record."""
        step = self.steps_done
        began = time.perf_counter()
        self._require_running()
        # A step that fails leaves the agents half-way, so the model stays stopped.
        self.running = False
        try:
            with in_currency(self.settings.currency), recording(self.reads):
                self._run_step(step)
        except (InfeasibleError, PowerFlowError, SolverError) as error:
            error.problem = f"{self.clock.label(step)}: {error.problem}"
            raise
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
        with in_currency(self.settings.currency):
            return with_theirs(collect_result(self, self.learning, self._sharing))

    def _require_running(self) -> None:
        if not self.running:
            raise FeederlabError("the run is over, or a step of it failed; build a new model")

    def _run_step(self, step: int) -> None:
        fleet = self.fleet
        mechanism = self.mechanism
        transformers = self.recorder.transformers
        self.begin_step()
        self._open_channel(step)
        if self.learning:
            self.learning.before(step)
        for player in self.players:
            player(step)
        day = self.clock.day_of(step)
        if step == self.clock.day_starts[day]:
            transformers.limit_for_plan(step, whole_run=self.mechanism_name == OPTIMAL_DESIGN)
            mechanism.day_ahead(day)
        transformers.limit_for_step(step)
        orders = mechanism.clear(step)
        if self._is_plug_in:
            orders = checked_orders(orders, self)
        self.validated = self._dispatch(step, orders)
        forgone_kw = self._forgone_kw()
        self.validated = self._as_metered(self.validated)
        readings = fleet.run(step, self.validated.kw) | {"forgone_kw": forgone_kw}
        self.book_delivery(step, delivery_of(self, orders))
        mechanism.settle(step)
        if self._upstream_costs:
            self._upstream_costs.record(step)
        self.recorder.record(step, self.validated, orders.prices, readings)
        if self._outside_option and step == self.scored[-1]:
            self._share_gains(self._outside_option)
        if self.learning:
            self.learning.after(step)
        if step == self.clock.day_starts[day + 1] - 1:
            steps = self.clock.day_steps(day)
            for party, net in net_positions(self, steps).items():
                self.recorder.add_row("welfare", steps.start, party=party, net=net)

    def _share_gains(self, design: str) -> None:
        """Run the scenario under the design that homes could keep, and make up their losses."""
        outside = self.settings.model_copy(update={"mechanism": design, "outside_option": None})
        digests = tuple(read.sha256 for read in self.world.inputs)
        # The markets of one comparison have the same outside option.
        with recording(None):
            key = outside.model_dump_json(), digests, find_mechanism(design)
        if key not in _LAST_OUTSIDE_OPTION:
            with recording(None):
                model = FeederModel(outside)
                result = with_ours(model.simulate())
            costs = result.tables["consumers"].total_cost.to_numpy()
            _LAST_OUTSIDE_OPTION.clear()
            _LAST_OUTSIDE_OPTION[key] = (
                OutsideOption(design, costs, result.summary["system_cost"]),
                model.reads,
            )
        option, its_reads = _LAST_OUTSIDE_OPTION[key]
        self.reads |= its_reads
        self._sharing = share_gains(self, option)
        self.notes.update(dict.fromkeys(sharing_notes(self._sharing)))

    def _dispatch(self, step: int, orders: Orders) -> Validated:
        """Return what flows once the devices have followed their orders and the DSO has checked."""
        fleet = self.fleet
        mechanism = self.mechanism
        if orders.q_kvar is not None:
            self.grid.set_reactive(orders.q_kvar)
        setpoints = self._apply_message_loss(orders.setpoints)
        if not mechanism.overrules_drivers:
            setpoints = fleet.as_drivers_allow(setpoints)
        request = fleet.request(setpoints, fleet.envelopes)
        if self.nudges is not None:
            request = fleet.nudged(request, self.nudges, ordered=setpoints)
        request = self.grid.after_volt_watt(fleet, self.dso.capped(request))
        validated = self.dso.validate(step, request, mechanism.dso_curtails)
        self.grid.keep_taps(validated.flow)
        if "load" in setpoints:
            validated = replace(validated, load_was_steered=True)
        if orders.shed_kw is not None:
            validated = replace(validated, shed_kw=validated.shed_kw + float(orders.shed_kw.sum()))
        return validated

    def _as_metered(self, validated: Validated) -> Validated:
        """Add what the voltage has done to the base loads, which is neither shed nor given up."""
        extra_kw = self.grid.by_voltage_kw(self.fleet, validated.kw["load"], validated.flow)
        if extra_kw is None:
            return validated
        kw = validated.kw | {"load": validated.kw["load"] + extra_kw}
        requested = validated.requested | {"load": validated.requested["load"] + extra_kw}
        return replace(validated, kw=kw, requested=requested)

    def _forgone_kw(self) -> float:
        """Return the base load that consumers have given up by agreement."""
        less_kw = 0.0
        if self.validated.load_was_steered:
            less_kw = total(self.fleet.envelopes["load"].natural_kw) - total(
                self.validated.kw["load"]
            )
        return less_kw - self.validated.shed_kw

    def _open_channel(self, step: int) -> None:
        """Draw who is cut off in this step, and have its messages traced if that is asked for."""
        missed = None
        trace = None
        if self._loss_share:
            missed = who_misses(self.settings.seed, step, self.consumer_count, self._loss_share)
        if step in self._traced_steps:
            trace = partial(self.recorder.add_row, "trace", step)
        self.channel.begin(missed, trace)

    def _apply_message_loss(self, setpoints: Mapping[str, Floats]) -> Mapping[str, Floats]:
        """Return the setpoints, with what those who have missed their message do instead."""
        fleet = self.fleet
        if setpoints and not fleet.is_steered:
            # The design has sent neither prices nor setpoints, so its orders go out uncounted.
            arises(Occasion.SIGNAL, Occasion.PLAN)
            orders = Setpoints(setpoints, sender=self.mechanism_name, receiver=CONSUMERS)
            setpoints = fleet.obey(self.channel.deliver(orders))
        if fleet.missed is None:
            return setpoints
        return as_heard(fleet, setpoints, fleet.missed, self.mechanism.signals_every_step)


def _outside_design(settings: Scenario) -> str | None:
    """Return the scenario's `outside_option`, unless there is no such design."""
    name = settings.outside_option
    if name is not None and name not in mechanism_names():
        raise InputError(
            f"outside_option is '{name}', which is no design. "
            + nearest_name(name, mechanism_names()),
            field="outside_option",
            cures=("outside_option",),
        )
    return name
