"""A learner's place in a run: what it sees, what it may do, and what it earns."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from feederlab.agents.devices.base import SHIFTABLE
from feederlab.agents.devices.ev import Evs
from feederlab.agents.dso import Event
from feederlab.agents.strategies.tariff_outlook import TariffOutlook
from feederlab.agents.world.choosing import listed_consumers, with_further_meters
from feederlab.agents.world.publication import put_back
from feederlab.core.arrays import Bools, Floats
from feederlab.core.errors import InputError
from feederlab.engine.model import FeederModel
from feederlab.engine.registry import find_mechanism
from feederlab.engine.running_costs import RunningCost
from feederlab.engine.tree_market import TreeMarket
from feederlab.results.welfare import real_costs

DSO_SEAT = "dso"
_HOURS_AHEAD = np.arange(12)
# What an action of 1 stands for: a factor on prices, kW for each consumer, and EUR/kWh.
_MOST_FACTOR, _MOST_SCHEDULE_KW, _MOST_SURCHARGE = 3.0, 5.0, 0.1
_PUBLIC = (
    *("hour_sin", "hour_cos", "is_weekend", "outside_c"),
    *(f"wholesale_{hours}h" for hours in _HOURS_AHEAD),
)


class Lever(NamedTuple):
    """One part of an action. It runs from `low` to 1, and 0 is honest."""

    name: str
    low: float


class Seat(ABC):
    """One learner. Make it before the model's first step.

    Attributes:
        levers: The parts of its action, and `observed` the names of those of its observation.
    """

    levers: list[Lever]
    observed: tuple[str, ...]

    def __init__(self, model: FeederModel, name: str) -> None:
        self.name, self._model, clock = name, model, model.clock
        self._publication = TariffOutlook(model.billing.tariffs, clock).publication
        self._angles = (clock.local_hours() * (math.pi / 12)).tolist()
        self._is_weekend = (clock.local_times().dayofweek >= 5).tolist()
        self._ahead = _HOURS_AHEAD * (60 // clock.step_minutes)

    def observe(self) -> np.ndarray[Any, np.dtype[np.float32]]:
        """Return what it knows as the next step begins, or after the last one."""
        model = self._model
        step, series = min(model.steps_done, model.clock.steps - 1), model.world.series
        known = put_back(model.clock, step + self._ahead, self._publication.known_until(step))
        angle = self._angles[step]
        clock = math.sin(angle), math.cos(angle), self._is_weekend[step], series.outside_c[step]
        return np.array([*clock, *series.wholesale[known].tolist(), *self._own(step)], np.float32)

    def act(self, action: Any) -> None:
        """Take an action for the next step. Values beyond a lever's range are cut to it."""
        try:
            values = np.asarray(action, dtype=float).ravel().tolist()
        except (TypeError, ValueError):
            values = []
        if len(values) != len(self.levers) or not all(map(math.isfinite, values)):
            names = ", ".join(own.name for own in self.levers)
            raise InputError(
                f"{self.name}: the action is {action}; give a number for each of {names}"
            )
        pairs = zip(self.levers, values, strict=True)
        self._pull({own.name: min(max(value, own.low), 1.0) for own, value in pairs})

    def be_honest(self) -> None:
        """Take the action of an ordinary agent for the next step."""
        self.act([0.0] * len(self.levers))

    def _certain_loss(self, consumers: Bools) -> float:
        """Return the value of what some cars are owed and can no longer get before they leave."""
        model = self._model
        if not isinstance(evs := model.fleet.groups.get("ev"), Evs):
            return 0.0
        kwh = float(evs.short_kwh(model.steps_done) @ consumers[evs.owner])
        return kwh * model.settings.prices.ev_unserved

    @abstractmethod
    def keep_books(self, violation_eur: float) -> None:
        """Prepare for `reward`, before the first step."""

    @abstractmethod
    def reward(self) -> float:
        """Return what it has earned in the last step, in EUR."""

    @abstractmethod
    def _own(self, step: int) -> Sequence[float]: ...

    @abstractmethod
    def _pull(self, action: dict[str, float]) -> None: ...


class BidderSeat(Seat):
    """A home, or an aggregator together with its customers."""

    observed = (
        *_PUBLIC,
        *("last_price", "load_kw", "pv_kw", "least_kw", "most_kw"),
        *("ev_owed_kwh", "ev_hours_left", "battery_kwh", "indoor_c"),
    )

    def __init__(
        self, model: FeederModel, name: str, consumers: Bools, accounts: list[str]
    ) -> None:
        super().__init__(model, name)
        self.consumers, self._accounts = consumers, accounts
        self.levers = [Lever(own, -1.0 if own == "markup" else 0.0) for own in model.gaming.allowed]
        if not self.levers:
            raise InputError(
                f"{name} has nothing to bid under {model.mechanism_name}; choose a design with "
                f"bids, such as flmp, or let {DSO_SEAT} learn"
            )
        groups = model.fleet.groups
        self._devices = {n: np.flatnonzero(consumers[own.owner]) for n, own in groups.items()}
        self._devices = {n: own for n, own in self._devices.items() if len(own)}
        self._nodes = model.world.population.node[consumers]

    def keep_books(self, violation_eur: float) -> None:
        self._cost = RunningCost(self._model, self.consumers, self._accounts)

    def reward(self) -> float:
        """Its income less its bills and lost service; in the end also less what it has put off."""
        model, cost = self._model, self._cost.added()
        if model.steps_done == model.scored.stop:
            is_exporter = model.supplier.export_kwh > model.supplier.import_kwh
            cost += float(model.home_costs.carried_over(is_exporter) @ self.consumers)
            cost += self._certain_loss(self.consumers)
        return -cost

    def _own(self, step: int) -> Sequence[float]:
        model, devices = self._model, self._devices
        groups, envelopes = model.fleet.groups, model.fleet.envelopes

        def total(kind: str, values: str) -> float:
            if kind not in devices:
                return 0.0
            every: Floats = getattr(groups[kind] if values == "state" else envelopes[kind], values)
            return float(every.take(devices[kind]).sum())

        price = float(model.recorder.last_prices.take(self._nodes).sum()) / len(self._nodes)
        owed_kwh, hours = total("ev", "state"), 0.0
        if owed_kwh and isinstance(evs := groups["ev"], Evs):
            own = devices["ev"]
            hours = float(evs.departure[own] @ evs.state[own]) / owed_kwh / 60
            hours -= step * model.clock.step_hours
        return (
            0.0 if math.isnan(price) else price,
            total("load", "natural_kw"),
            0.0 - total("pv", "natural_kw"),
            *(sum(total(kind, end) for kind in SHIFTABLE) for end in ("least_kw", "most_kw")),
            *(owed_kwh, hours, total("battery", "state")),
            total("heat_pump", "state") / len(devices.get("heat_pump", [0])),
        )

    def _pull(self, action: dict[str, float]) -> None:
        if "markup" in action:
            action["markup"] = _MOST_FACTOR ** action["markup"] - 1
        if "schedule_kw" in action:
            action["schedule_kw"] *= _MOST_SCHEDULE_KW
        self._model.gaming.play(self.consumers, action)


class DsoSeat(Seat):
    """The DSO. It caps the devices' power, and adds to the local price where devices bid."""

    _MEASURED = ("max_loading_percent", "min_vm_pu", "max_vm_pu", "import_kw", "dimmed_kw")
    observed = (*_PUBLIC, *_MEASURED)

    def __init__(self, model: FeederModel, name: str) -> None:
        super().__init__(model, name)
        has_prices = issubclass(find_mechanism(model.mechanism_name), TreeMarket)
        self.levers = [Lever("limit", 0.0), *[Lever("price", -1.0)] * has_prices]

    def keep_books(self, violation_eur: float) -> None:
        self._violation_eur, self._events = violation_eur, 0

    def reward(self) -> float:
        """Minus the step's system cost, and minus a penalty if a limit was broken."""
        model, step = self._model, self._model.steps_done - 1
        costs = real_costs(model, range(step, step + 1))
        costs.pop("carried_over")
        if model.steps_done == model.scored.stop:
            costs["carried_over"] = real_costs(model, model.scored)["carried_over"]
            costs["ev_unserved"] += self._certain_loss(np.ones(model.consumer_count, dtype=bool))
        kinds = model.datacollector.tables["events"]["kind"]
        is_broken, self._events = Event.VIOLATION.value in kinds[self._events :], len(kinds)
        return -sum(costs.values()) - self._violation_eur * is_broken

    def _own(self, step: int) -> Sequence[float]:
        if not self._model.steps_done:
            return 0.0, 1.0, 1.0, 0.0, 0.0
        readings = self._model.datacollector.model_vars
        return [readings[name][-1] for name in self._MEASURED]

    def _pull(self, action: dict[str, float]) -> None:
        self._model.dso.device_cap = 1 - action["limit"]
        self._model.fleet.surcharge = _MOST_SURCHARGE * action.get("price", 0.0)


def seat_learners(
    model: FeederModel, names: Sequence[str] | str | None, is_single: bool = False
) -> list[Seat]:
    """Return a seat for each name.

    By default all aggregators get one, or the first if `is_single`; or the DSO if none bids.
    """
    if names is None:
        everyone = [f"aggregator_{number + 1}" for number in range(len(model.aggregators))]
        names = everyone[: 1 if is_single else None] if model.gaming.allowed else [DSO_SEAT]
    given = str(names).split(",") if isinstance(names, str | int) else names
    seats = [_seat(model, name) for name in dict.fromkeys(str(own).strip() for own in given)]
    if not seats:
        raise InputError("name at least one learner, such as aggregator_1")
    taken = model.gaming.gamers & bool(model.gaming.in_play())
    for seat in (own for own in seats if isinstance(own, BidderSeat)):
        if (taken & seat.consumers).any():
            raise InputError(
                f"{seat.name} would bid for a consumer that another learner or the section gaming "
                "bids for; choose agents that do not overlap"
            )
        taken = taken | seat.consumers
    return seats


def _seat(model: FeederModel, name: str) -> Seat:
    if name == DSO_SEAT:
        return DsoSeat(model, name)
    if found := re.fullmatch(r"home[_ ](.+)", name):
        home = listed_consumers(model.world, [found[1]], name)
        return BidderSeat(model, name, with_further_meters(model.world, home), [])
    for own in (own for own in model.aggregators if own.name == name.replace("_", " ")):
        consumers = np.zeros(model.consumer_count, dtype=bool)
        consumers[own.customers] = True
        return BidderSeat(model, name, consumers, [own.name])
    raise InputError(
        f"there is no learner '{name}'; choose {DSO_SEAT}, aggregator_1 to "
        f"aggregator_{len(model.aggregators)}, or a consumer, such as home_7"
    )
