"""Reads from the fleet and the power flow what has to be paid for in a step."""

import numpy as np

from feederlab.agents.accounts.billing import LocalPrices
from feederlab.agents.accounts.settlement import Delivery, Generation
from feederlab.agents.devices.generator import Generators
from feederlab.core.arrays import Floats
from feederlab.engine.agent_model import AgentModel
from feederlab.engine.mechanism import Orders


def delivery_of(model: AgentModel, orders: Orders) -> Delivery:
    """Return what has flowed in the step that the fleet has just run."""
    flow = model.validated.flow
    net_kw, generation = _without_generators(model)
    return Delivery(
        net_kw=net_kw,
        generation=generation,
        unmetered_kw=float(flow.import_kw) - flow.metered_kw,
        equipment_kw=float(flow.equipment_kw),
        shed_kw=_shed_kw(model, orders),
        surcharge=model.fleet.surcharge,
        local=_local_prices(model, orders),
        device_kwh=_controllable_kwh(model),
    )


def _without_generators(model: AgentModel) -> tuple[Floats, Generation | None]:
    """Return each consumer's net power without its generators, and what those have delivered."""
    fleet = model.fleet
    plants = Generators.among(fleet.groups)
    if not plants:
        return fleet.net_kw, None
    kw = {name: model.validated.kw[name] for name in plants}
    generation = Generation(
        kw=-sum(float(power.sum()) for power in kw.values()),
        cost_eur=sum(float(group.last_cost.sum()) for group in plants.values()),
    )
    return fleet.net_kw - fleet.by_consumer(kw), generation


def _shed_kw(model: AgentModel, orders: Orders) -> Floats | None:
    """Return the firm load that the DSO or the design has cut, by consumer."""
    validated = model.validated
    if not validated.shed_kw:
        return None
    by_dso_kw = validated.requested["load"] - validated.kw["load"]
    return by_dso_kw if orders.shed_kw is None else by_dso_kw + orders.shed_kw


def _local_prices(model: AgentModel, orders: Orders) -> LocalPrices | None:
    if orders.prices is None or not model.billing.tariffs.has_local:
        return None
    by_consumer = model.fleet.consumer_prices(orders.prices, model.validated.kw)
    return LocalPrices(by_consumer, float(orders.prices[model.grid.network.slack[0]]))


def _controllable_kwh(model: AgentModel) -> Floats | None:
    """Return what each consumer's devices under §14a EnWG have drawn, if module 2 is in use."""
    tariffs, fleet = model.billing.tariffs, model.fleet
    if not tariffs.has_module_2:
        return None
    kwh = np.zeros(len(fleet.population))
    for kind, owners in tariffs.controllable.items():
        devices = fleet.groups[kind].owner.searchsorted(owners)
        kwh[owners] += np.maximum(model.validated.kw[kind][devices], 0.0) * model.clock.step_hours
    return kwh
