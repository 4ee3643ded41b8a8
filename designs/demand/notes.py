"""Says where a programme's settings, and not its idea, have decided its result."""

from collections.abc import Iterator, Sequence

import numpy as np

from feederlab.agents.devices.kinds import DEFERRABLE, DEVICE_WORDS
from feederlab.core.currency import currency
from feederlab.core.notes import Note
from feederlab.core.words import counted, listed
from feederlab.designs.demand.settings import DemandResponseSettings
from feederlab.engine.agent_model import AgentModel
from feederlab.market.demand.programme import DrEvent, may_start

_REBOUND_HOURS = 4
_NOTABLE_SHARE = 0.4


def price_notes(model: AgentModel, uses_trigger: bool, has_batteries: bool) -> Iterator[Note]:
    """Yield a note for each fixed price that lies outside the range of wholesale prices."""
    settings = model.settings.section(DemandResponseSettings)
    fixed = {}
    if uses_trigger:
        fixed["trigger.trigger_price"] = settings.trigger.trigger_price
    if has_batteries:
        fixed |= {n: getattr(settings, n) for n in ("charge_price", "discharge_price")}
    wholesale = model.world.series.wholesale[model.scored]
    for name, price in fixed.items():
        if not wholesale.min() <= price <= wholesale.max():
            yield Note.decisive(
                "fixed-price-out-of-range",
                f"Every wholesale price lies {'above' if price < wholesale.min() else 'below'} "
                f"demand_response.{name}, which is fixed at {price:g} {currency()}/kWh. Set it "
                "within your prices if it is to tell cheap hours from dear ones.",
            )


def event_notes(model: AgentModel, events: Sequence[DrEvent]) -> Iterator[Note]:
    """Yield a note if no event was called, or on why the DSO still had to cut."""
    rules = model.settings.section(DemandResponseSettings).programme
    limits = (
        f"demand_response.programme allows {counted(rules.max_events_per_week, 'event')} a week, "
        f"from {rules.hours[0]:g} to {rules.hours[1]:g} h, of at least {rules.min_kw:g} kW"
    )
    if not events:
        yield Note.info(
            "no-event", f"No event was called, so no consumer was asked for anything: {limits}."
        )
        return
    steps = np.array(model.scored)
    names = ("dimmed_kw", "lost_load_kw")
    cut_kw = np.sum([model.recorder.readings(name, model.scored) for name in names], axis=0)
    rebound_steps = round(_REBOUND_HOURS / model.clock.step_hours)
    during, after = np.zeros((2, len(steps)), dtype=bool)
    for event in events:
        during |= (event.start <= steps) & (steps < event.end)
        after |= (event.end <= steps) & (steps < event.end + rebound_steps)
    total_kw = max(float(cut_kw.sum()), 1e-9)
    if (share := cut_kw[after & ~during].sum() / total_kw) > _NOTABLE_SHARE:
        yield Note.info(
            "cut-after-event",
            f"{share:.0%} of what the DSO cut came in the {_REBOUND_HOURS} hours after an event, "
            "as the load came back with its payback.",
        )
    hours = model.clock.local_hours()[steps]
    is_barred = (hours < rules.hours[0]) | (hours >= rules.hours[1])
    for at in np.flatnonzero(cut_kw):
        earlier = [event for event in events if event.start <= steps[at]]
        is_barred[at] |= not may_start(model.clock, int(steps[at]), earlier, rules)
    if (share := cut_kw[is_barred & ~during & ~after].sum() / total_kw) > _NOTABLE_SHARE:
        yield Note.decisive(
            "cut-outside-events",
            f"{share:.0%} of what the DSO cut came when no event was allowed: {limits}.",
        )


def device_notes(model: AgentModel) -> Iterator[Note]:
    """Yield a note if there are devices that the programme has been told not to use."""
    groups = model.fleet.groups
    unused = [counted(len(groups[n].owner), DEVICE_WORDS[n]) for n in DEFERRABLE if n in groups]
    if unused and not model.settings.section(DemandResponseSettings).use_devices:
        yield Note.decisive(
            "devices-not-offered",
            f"Events are planned without the {listed(unused)}, as in scenarios of format 1; "
            "demand_response.use_devices: true lets the programme use them.",
        )
