"""What the model asks of a mechanism."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import pandas as pd

from feederlab.agents.accounts.billing import Shared
from feederlab.agents.consumer import Consumer
from feederlab.agents.devices.base import Devices, Envelope, Powers
from feederlab.agents.role import Role, checked_hook
from feederlab.core.arrays import Floats
from feederlab.core.section import Section
from feederlab.engine.agent_model import AgentModel
from feederlab.market.curves import Curves
from feederlab.market.tariffs.settings import ScenarioTariff
from feederlab.results.result import Result
from feederlab.scenarios.schema.scenario import Scenario


@dataclass(frozen=True)
class Orders:
    """The outcome of one step's clearing.

    Attributes:
        setpoints: Each device's power, by kind. A kind left out does what it does unsteered.
        prices: The price at each node, if the mechanism has any.
        q_kvar: The reactive consumption at each node, if the mechanism changes it.
        shed_kw: By consumer, the part of a cut in base load that nobody has agreed to.
    """

    setpoints: Mapping[str, Floats] = field(default_factory=dict)
    prices: Floats | None = None
    q_kvar: Floats | None = None
    shed_kw: Floats | None = None


class Mechanism:
    """A market design. The first line of a subclass's docstring describes it to users.

    `__init__` raises `NotApplicableError` if the design cannot run on the model's scenario.

    A design steers through the members below, and assigns nothing in the model. Of the model, it
    may use these:

    - to read: `settings`, `clock`, `scored`, `steps_done`, `world` (later steps only as forecasts),
      `grid`, `aggregators`, `billing.tariffs`, and in `settle` also `validated`;
    - to read, of `fleet`: `groups`, `nodes`, `envelopes`, `net_kw`, `bids`, `band`, `bidding`,
      `markups`, `withheld` and `planner`;
    - to work out powers: `fleet.request`, `by_consumer`, `by_node` and `move_in_turn`;
    - to exchange messages: `channel.send`, `fleet.bid`, `follow` and `obey`, and the methods of
      `operator`, `supplier` and `dso`;
    - to act: `dso.intervene`, `dso.cut_in_turns`, `fleet.change_load`, `have_homes_plan`,
      `gaming.allow` and `gaming.add_load`;
    - to keep books: `ledger.book`, `add_cost`, `recorder.add_table`, `add_row` and `add_payback`.

    Attributes:
        needs_market: False for a rule or a tariff. Comparisons hold markets against the best one.
        steers: The kinds of device that it can move. A run that has none of them gets a note.
        dso_curtails: Whether the DSO dims what would still break a limit.
        overrules_drivers: Whether its setpoints also bind the drivers who opt out of steering.
        signals_every_step: Whether devices expect a signal, and so notice a lost one.
        loses_messages: Whether the scenario's lost messages apply at all.
        consumer_class: The class of all its consumers.
        roles: Subclasses of other roles, such as `Aggregator`, that play their part under it.
        held_against: A design that each of its runs is compared with, on the same tariff.
        same_without_limits: A design that does the same where the grid has no limits, so that one
            control run serves both. A subclass does not inherit it.
        must_know: What its operator must know, as members of `Knowledge` or in other words.
        must_control: Likewise what it must be able to set; see `Control`.
        colour: Its colour in every chart, as `#RRGGBB`. A subclass does not inherit it.
        controls: The settings that the dashboard shows first for it: a label for each dotted
            field. The other fields of their sections follow.
    """

    needs_market: ClassVar[bool] = True
    steers: ClassVar[tuple[str, ...]] = ()
    dso_curtails: ClassVar[bool] = True
    overrules_drivers: ClassVar[bool] = False
    signals_every_step: ClassVar[bool] = False
    loses_messages: ClassVar[bool] = True
    consumer_class: ClassVar[type[Consumer]] = Consumer
    roles: ClassVar[tuple[type[Role], ...]] = ()
    held_against: ClassVar[str | None] = None
    same_without_limits: ClassVar[str | None] = None
    must_know: ClassVar[tuple[str, ...] | None] = None
    must_control: ClassVar[tuple[str, ...] | None] = None
    colour: ClassVar[str | None] = None
    controls: ClassVar[Mapping[str, str]] = {}

    def __init__(self, model: AgentModel) -> None:
        self.model = model
        # Only a design that overrides them is asked, since the standard rules have faster paths.
        if type(self).device_curves is not Mechanism.device_curves:
            model.fleet.strategy = checked_hook(self.device_curves, Curves)
        if type(self).dimming_order is not Mechanism.dimming_order:
            model.dso.dimming_rule = checked_hook(self.dimming_order, dict)
        if type(self).shared_energy is not Mechanism.shared_energy:
            model.billing.sharing_rule = checked_hook(self.shared_energy, Shared)
        model.billing.on_close.append(self.close_billing_period)

    @classmethod
    def own_tariff(cls, scenario: Scenario) -> ScenarioTariff:
        """Return the tariff that consumers have under it: the scenario's, unless it is a tariff."""
        return scenario.tariff

    def day_ahead(self, day: int) -> None:
        """Act before the first step of a day, counted from 0."""

    def clear(self, step: int) -> Orders:
        """Decide a step, counted from 0. The fleet's `envelopes` are those of that step."""
        return Orders()

    def device_curves(self, step: int, group: Devices, envelope: Envelope) -> Curves | None:
        """Return the curves that one kind of device bids; None for the standard ones.

        Markups, withholding and each `Consumer.bid` then apply to these.

        Args:
            step: The step that is bid for.
            group: All devices of the kind.
            envelope: What they can do in that step.
        """
        return None

    def dimming_order(self, kw: Powers) -> Powers | None:
        """Return what the DSO takes off each device, by kind; None for its cut pro rata.

        It is asked only when a limit would break. A kind that is left out is not dimmed.

        Args:
            kw: The power that the devices would draw, by kind.
        """
        return None

    def shared_energy(self, step: int, drawn_kwh: Floats, fed_kwh: Floats) -> Shared | None:
        """Return what neighbours share, which the supplier then does not bill; None for nothing.

        Args:
            step: The step that is being billed.
            drawn_kwh: What each consumer has imported in it.
            fed_kwh: What each has exported.
        """
        return None

    def close_billing_period(self, step: int) -> None:
        """Book what is due as a billing period ends with this step."""

    def settle(self, step: int) -> None:
        """Book a step, once `model.validated` holds what really happened.

        Unless a design has someone else do it, the supplier buys the consumers' energy.
        """
        self.model.supplier.buy(step, self.model.validated.flow.metered_kw)

    def summary(self) -> Mapping[str, object]:
        """Return figures to add to the run's summary. Sentences under `notes` join its notes."""
        return {}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return tables to add to the run's result, beyond the data collector's."""
        return {}

    @staticmethod
    def report(result: Result) -> Iterable[Section]:
        """Return its own charts and tables for the report, made from a run's result alone."""
        return ()

    def views(self, recent: Result, /) -> Iterable[Section]:
        """Return what the dashboard's Details tab shows of it during a run.

        `recent` has the last two days of `steps`, the grid's tables and the recorder's.
        """
        return ()
