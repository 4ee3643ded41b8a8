"""The report's sections on the contract market."""

from collections.abc import Iterable

import pandas as pd

from feederlab.core.section import Section
from feederlab.report import theme
from feederlab.report.events import payback_chart
from feederlab.results.result import Result

_TERMS = {
    "service": "Service",
    "from_hour": "From, h",
    "to_hour": "To, h",
    "request_kw": "Request, kW",
    "response_kwh": "Its kWh a call",
    "reserve_pay": "EUR a day",
    "dispatch_pay": "EUR a call",
}
_TOTALS = {
    "activations": "Days activated",
    "promised_kwh": "Promised, kWh",
    "response_kwh": "Delivered, kWh",
    "rebound_kwh": "Rebound, kWh",
}


def sections(result: Result) -> Iterable[Section]:
    """Yield the contracts, and what came of them."""
    contracts, steps = result.tables["contracts"], result.tables["contract_steps"]
    zone = result.scenario.timezone
    starts = theme.clock_times(contracts.time, zone).strftime("%Y-%m-%d")
    # Results of format 1 do not have the hours.
    table = contracts.filter(list(_TERMS)).rename(columns=_TERMS)
    table.index = [f"{day} {name}" for day, name in zip(starts, contracts.aggregator, strict=True)]
    caption = "By term." if len(table) else "None cleared: no need, or no offer worth its price."
    yield Section(
        "contracts", caption, table.map(lambda v: f"{v:,.2f}" if isinstance(v, float) else str(v))
    )
    totals = {label: f"{result.summary[key]:,.0f}" for key, label in _TOTALS.items()}
    yield Section("activations", "", pd.DataFrame({"total": totals}))
    if len(steps):
        chart = payback_chart(
            theme.clock_times(steps.time, zone), steps.response_kw, steps.rebound_kw
        )
        caption = "What the devices delivered. Cars pay back mostly later, which is not drawn."
        yield Section("response and rebound", caption, chart)
