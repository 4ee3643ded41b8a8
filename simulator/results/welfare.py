"""Real resource costs, and each party's net position. They are the same for every design."""

import re
from collections import defaultdict
from typing import Protocol

import numpy as np
import pandas as pd

from feederlab.agents.accounts.ledger import CONSUMERS, OUTSIDE, SUPPLIER, Ledger
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats
from feederlab.core.clock import Clock
from feederlab.results.summary import CostParts
from feederlab.scenarios.schema.scenario import Scenario

# The outside world bears these, and is paid for them through the ledger. Consumers bear the rest.
PRICE_REACTION, IMBALANCE = "price_reaction", "forecast_imbalance"
_OUTSIDE_COSTS = ("upstream_energy", "generation", PRICE_REACTION, IMBALANCE)
_RINGS = ("near", "middle", "far")


class Readings(Protocol):
    """The feeder's totals in the steps that have been run."""

    def readings(self, name: str, steps: range) -> Floats:
        """Return one column of the `steps` table."""

    def stored_kwh(self, step: int) -> float:
        """Return what was stored as a step began."""


class Accounts(Protocol):
    """The part of a model from which costs are worked out."""

    settings: Scenario
    world: World
    clock: Clock
    scored: range
    ledger: Ledger
    own_costs: dict[str, Floats]

    @property
    def recorder(self) -> Readings:
        """Its readings."""


def real_costs(model: Accounts, span: range, valued: range | None = None) -> dict[str, float]:
    """Return the cost of real resources in some steps, by kind.

    Stored energy is valued at the mean wholesale price of those steps, or of `valued`.
    """
    prices, hours, recorder = model.settings.prices, model.clock.step_hours, model.recorder
    wholesale, valued = model.world.series.wholesale, valued or span
    span_prices = wholesale[span.start : span.stop]

    def total(name: str) -> float:
        return float(recorder.readings(name, span).sum())

    stored_kwh = [recorder.stored_kwh(step) for step in (span.start, span.stop)]
    v2g_kwh = total("ev_discharge_kw") * hours
    costs = {
        "upstream_energy": recorder.readings("import_kw", span) @ span_prices * hours,
        "generation": total("generation_cost"),
        "battery_wear": total("battery_discharge_kw") * hours * prices.battery_wear
        + (v2g_kwh * prices.v2g_wear if v2g_kwh else 0.0),
        "discomfort": total("discomfort_kelvin_hours") * prices.discomfort
        + total("hot_water_late_kw") * hours * prices.hot_water_late,
        "ev_unserved": total("ev_unserved_kwh") * prices.ev_unserved,
        "lost_load": total("lost_load_kw") * hours * prices.lost_load,
        "forgone_load": np.round(recorder.readings("forgone_kw", span) @ span_prices * hours, 9),
        **{kind: eur[span.start : span.stop].sum() for kind, eur in model.own_costs.items()},
        "carried_over": (stored_kwh[0] - stored_kwh[1])
        * wholesale[valued.start : valued.stop].mean(),
    }
    return {name: float(cost) + 0.0 for name, cost in costs.items()}


def cost_parts(model: Accounts, forgone_margin: float) -> CostParts:
    """Return the whole run's cost by cause. Two runs' differences are the parts of a gain.

    `timing` is what devices' power costs more than at the mean wholesale price. `curtailment` is
    the worth of all that was not delivered or not generated, less the energy that this saved.
    `forgone_margin` is what the scenario's generators have lost by not following that price.
    """
    span, hours, prices = range(model.clock.steps), model.clock.step_hours, model.settings.prices
    costs, wholesale = real_costs(model, span), model.world.series.wholesale

    def total(*names: str) -> Floats:
        return np.asarray(np.sum([model.recorder.readings(name, span) for name in names], axis=0))

    unused_kw = total("pv_curtailed_kw", "plants_curtailed_kw")
    moved_kw = total("ev_kw", "heat_pump_kw", "battery_kw")
    # Not to generate at a negative price is an answer to that price, and no loss.
    timing = (moved_kw @ (wholesale - wholesale.mean()) + unused_kw @ wholesale.clip(max=0)) * hours
    timing += costs.get(PRICE_REACTION, 0.0)
    curtailment = (
        total("ev_unserved_kwh").sum() * (prices.ev_unserved - wholesale.mean())
        + total("lost_load_kw") @ (prices.lost_load - wholesale) * hours
        + unused_kw @ wholesale.clip(min=0) * hours
        + forgone_margin
    )
    losses = total("losses_kw") @ wholesale * hours
    comfort = costs["discomfort"] + costs.get("inconvenience", 0.0)
    other = sum(costs.values()) - (timing + curtailment + losses + comfort)
    # Adding zero turns -0.0 into 0.0.
    return {
        "timing": float(timing) + 0.0,
        "curtailment": float(curtailment) + 0.0,
        "losses": float(losses) + 0.0,
        "comfort": float(comfort) + 0.0,
        "other": float(other) + 0.0,
    }


def kind_of(party: str) -> str:
    """Return `aggregators` for `aggregator 2`, and so on."""
    return re.sub(r" \d+$", "s", party)


def net_positions(model: Accounts, span: range) -> dict[str, float]:
    """Return each kind of agent's money less its real costs. They add up to minus the cost."""
    return _positions(model, span, range(model.clock.steps))


def _positions(model: Accounts, span: range, valued: range) -> dict[str, float]:
    net: dict[str, float] = defaultdict(float)
    for party, amount in model.ledger.balances(span).items():
        net[kind_of(party)] += amount
    for name, cost in real_costs(model, span, valued).items():
        net[OUTSIDE if name in _OUTSIDE_COSTS else CONSUMERS] -= cost
    return dict(sorted(net.items()))


def settled_positions(model: Accounts, consumers: pd.DataFrame) -> dict[str, float]:
    """Return each party's position in the scored steps, with consumers' as their own costs are.

    A home will pay its tariff for what it owes its car or has taken from its stores, while the
    system bears only the wholesale price. The difference is the supplier's. So the positions add
    up to minus the system cost.
    """
    net = _positions(model, model.scored, model.scored)
    consumers_eur = 0.0 - float(consumers.total_cost[consumers.kind != "generator"].sum())
    passed_eur = net.get(CONSUMERS, 0.0) - consumers_eur
    return net | {CONSUMERS: consumers_eur, SUPPLIER: net.get(SUPPLIER, 0.0) + passed_eur}


def household_spread(consumers: pd.DataFrame) -> dict[str, dict[str, float]]:
    """Return how bills and curtailment differ among homes, and by thirds of their distance."""
    homes = consumers[consumers.kind == "household"]
    if homes.empty:
        return {}
    values = homes[["bill", "dimmed_kwh", "pv_curtailed_kwh", "ev_unserved_kwh"]]
    rings = np.minimum(homes.distance_km.rank(pct=True).to_numpy() * 3, 2.5).astype(int)
    table = pd.concat(
        [
            values.quantile([0.1, 0.5, 0.9, 1.0]).set_axis(["p10", "median", "p90", "max"]),
            values.groupby(rings).mean().rename(index=dict(enumerate(_RINGS))),
        ]
    )
    spread: dict[str, dict[str, float]] = table.to_dict()
    return spread
