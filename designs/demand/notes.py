"""Says where a programme's settings, and not its idea, have decided its result."""

from collections.abc import Iterator, Sequence

import numpy as np

from feederlab.agents.devices.base import DEVICE_WORDS
from feederlab.core.words import counted, listed
from feederlab.designs.demand.devices import DEFERRED
from feederlab.designs.demand.settings import DemandResponseSettings
from feederlab.engine.agent_model import AgentModel
from feederlab.market.demand.programme import DrEvent


def price_notes(model: AgentModel, uses_trigger: bool, has_batteries: bool) -> Iterator[str]:
    """Yield a note for each fixed price that lies outside the range of wholesale prices."""
    settings, fixed = model.settings.section(DemandResponseSettings), {}
    if uses_trigger:
        fixed["trigger.trigger_price"] = settings.trigger.trigger_price
    if has_batteries:
        fixed |= {n: getattr(settings, n) for n in ("charge_price", "discharge_price")}
    wholesale = model.world.series.wholesale[model.scored]
    for name, price in fixed.items():
        if not wholesale.min() <= price <= wholesale.max():
            yield (
                f"Every wholesale price lies {'above' if price < wholesale.min() else 'below'} "
                f"demand_response.{name}, which is fixed at {price:g} EUR/kWh. Set it within "
                "your prices if it is to tell cheap hours from dear ones."
            )


def event_notes(model: AgentModel, events: Sequence[DrEvent]) -> Iterator[str]:
    """Yield a note if no event was called, or if the DSO dimmed mostly outside them."""
    rules = model.settings.section(DemandResponseSettings).programme
    limits = (
        f"demand_response.programme allows {counted(rules.max_events_per_week, 'event')} a week, "
        f"from {rules.hours[0]:g} to {rules.hours[1]:g} h, of at least {rules.min_kw:g} kW"
    )
    if not events:
        yield f"No event was called, so no consumer was asked for anything: {limits}."
        return
    cut_kw = sum(model.recorder.readings(n, model.scored) for n in ("dimmed_kw", "lost_load_kw"))
    in_event = np.isin(model.scored, [t for own in events for t in range(own.start, own.end)])
    if (outside := float(np.sum(cut_kw * ~in_event))) > 0.5 * np.sum(cut_kw):
        share = outside / np.sum(cut_kw)
        yield f"{share:.0%} of what the DSO cut fell outside the events: {limits}."


def device_notes(model: AgentModel) -> Iterator[str]:
    """Yield a note if there are devices that the programme has been told not to use."""
    groups = model.fleet.groups
    unused = [counted(len(groups[n].owner), DEVICE_WORDS[n]) for n in DEFERRED if n in groups]
    if unused and not model.settings.section(DemandResponseSettings).use_devices:
        yield (
            f"Events are planned without the {listed(unused)}, as in scenarios of format 1; "
            "demand_response.use_devices: true lets the programme use them."
        )
