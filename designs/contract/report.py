"""The report's sections on the contract market."""

from collections.abc import Iterable
from typing import cast

import pandas as pd

from feederlab.core.currency import currency
from feederlab.core.section import Section
from feederlab.designs.contract.figures import ContractFigures
from feederlab.report import theme
from feederlab.report.events import payback_chart
from feederlab.results.result import Result


def sections(result: Result) -> Iterable[Section]:
    """Yield the contracts, and what came of them."""
    contracts, steps = result.tables["contracts"], result.tables["contract_steps"]
    zone = result.scenario.timezone
    starts = theme.clock_times(contracts.time, zone).strftime("%Y-%m-%d")
    headings = _term_headings()
    # Results of format 1 do not have the hours.
    table = contracts.filter(list(headings)).rename(columns=headings)
    table.index = [f"{day} {name}" for day, name in zip(starts, contracts.aggregator, strict=True)]
    caption = "By term." if len(table) else "None cleared: no need, or no offer worth its price."
    texts = table.map(lambda term: f"{term:,.2f}" if isinstance(term, float) else str(term))
    yield Section("contracts", caption, texts)
    figures = cast(ContractFigures, result.summary)
    totals = {
        "Days activated": figures["activations"],
        "Promised, kWh": figures["promised_kwh"],
        "Delivered, kWh": figures["response_kwh"],
        "Rebound, kWh": figures["rebound_kwh"],
    }
    yield Section("activations", "", pd.DataFrame({"total": totals}).map("{:,.0f}".format))
    if len(steps):
        chart = payback_chart(
            theme.clock_times(steps.time, zone), steps.response_kw, steps.rebound_kw
        )
        caption = "What the devices delivered. Cars pay back mostly later, which is not drawn."
        yield Section("response and rebound", caption, chart)


def _term_headings() -> dict[str, str]:
    """Return the heading of each term of a contract."""
    return {
        "service": "Service",
        "from_hour": "From, h",
        "to_hour": "To, h",
        "request_kw": "Request, kW",
        "response_kwh": "Its kWh a call",
        "reserve_pay": f"{currency()} a day",
        "dispatch_pay": f"{currency()} a call",
    }
