"""The report's sections on the contract market."""

from collections.abc import Iterable

import pandas as pd
import plotly.graph_objects as go

from feederlab.core.section import Section
from feederlab.report import theme
from feederlab.results.result import Result

_TERMS = {
    "service": "Service",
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
    table = contracts[list(_TERMS)].rename(columns=_TERMS)
    table.index = [f"{day} {name}" for day, name in zip(starts, contracts.aggregator, strict=True)]
    caption = "By term." if len(table) else "None cleared: no need, or no offer worth its price."
    yield Section(
        "contracts", caption, table.map(lambda v: v if isinstance(v, str) else f"{v:,.2f}")
    )
    totals = {label: f"{result.summary[key]:,.0f}" for key, label in _TOTALS.items()}
    yield Section("activations", "", pd.DataFrame({"total": totals}))
    if len(steps):
        times, figure = theme.clock_times(steps.time, zone), theme.new_figure("Reduction, kW")
        for name, kw, colour in (
            ("Response", steps.response_kw, theme.BLUE),
            ("Rebound", -steps.rebound_kw, theme.ORANGE),
        ):
            figure.add_trace(go.Bar(x=times, y=kw.round(1), name=name, marker=theme.bar(colour)))
        figure.update_layout(barmode="relative", bargap=0)
        yield Section("response and rebound", "What the devices delivered.", figure)
