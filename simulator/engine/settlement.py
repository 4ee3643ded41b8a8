"""The payments of a step that are the same under every design."""

from feederlab.agents.devices.generator import Generators
from feederlab.core.arrays import Floats
from feederlab.core.ledger import CONSUMERS, DSO, GENERATORS, OUTSIDE, SUPPLIER
from feederlab.engine.agent_model import AgentModel


def settle_meters(model: AgentModel, step: int) -> None:
    """Bill the consumers, pay the generators, and have the DSO pay for losses and lost load."""
    flow = model.validated.flow
    consumed_kw = float(flow.p_kw.sum())
    model.supplier.bill(
        step, model.fleet.net_kw - _pay_generators(model, step), step in model.scored
    )
    # The DSO buys all that is imported and not metered.
    own_kwh = (float(flow.import_kw) - consumed_kw) * model.clock.step_hours
    price = float(model.world.series.wholesale[step])
    if equipment_kwh := float(flow.equipment_kw) * model.clock.step_hours:
        model.ledger.book(step, DSO, OUTSIDE, "equipment", equipment_kwh, equipment_kwh * price)
    lost_kwh = own_kwh - equipment_kwh
    model.ledger.book(step, DSO, OUTSIDE, "losses", lost_kwh, lost_kwh * price)
    shed_kwh = model.validated.shed_kw * model.clock.step_hours
    owed = shed_kwh * model.settings.prices.lost_load
    model.ledger.book(step, DSO, CONSUMERS, "lost load", shed_kwh, owed)


def _pay_generators(model: AgentModel, step: int) -> Floats | float:
    """Pay generators the wholesale price, not the tariff; return their power by consumer."""
    generators = model.fleet.groups.get("generator")
    if not isinstance(generators, Generators):
        return 0.0
    kw = model.validated.kw["generator"]
    kwh, price = -float(kw.sum()) * model.clock.step_hours, model.world.series.wholesale[step]
    model.ledger.book(step, SUPPLIER, GENERATORS, "generation", kwh, kwh * price)
    model.ledger.book(step, GENERATORS, OUTSIDE, "running costs", kwh, generators.last_cost.sum())
    return model.fleet.by_consumer({"generator": kw})
