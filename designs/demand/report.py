"""The report's sections on demand response."""

from collections.abc import Iterable
from typing import cast

import pandas as pd

from feederlab.core.currency import currency
from feederlab.core.section import Section
from feederlab.designs.demand.figures import ResponseFigures
from feederlab.designs.demand.settings import DemandResponseSettings
from feederlab.report import theme
from feederlab.report.events import event_chart, payback_chart
from feederlab.results.result import Result

_MOST_EVENTS = 3


def sections(result: Result) -> Iterable[Section]:
    """Yield the events, and the baseline methods side by side."""
    done = result.tables["performance"]
    zone = result.scenario.timezone
    if len(steps := result.tables.get("device_control", done[:0])):
        caption = "Cars and heat pumps, against what they would have drawn without any event."
        chart = payback_chart(
            theme.clock_times(steps.time, zone), steps.held_back_kw, steps.payback_kw
        )
        yield Section("devices held back, and their payback", caption, chart)
    if done.empty:
        return
    events = done.groupby("time")[["asked_kwh", "true_kwh", "measured_kwh", "pay", "penalty"]].sum()
    events.index = theme.clock_times(events.index, zone).strftime("%Y-%m-%d %H:%M").rename("Event")
    events.columns = [
        "Asked, kWh",
        "Given, kWh",
        "Measured, kWh",
        f"Paid, {currency()}",
        f"Penalty, {currency()}",
    ]
    caption = "What consumers really gave, and what the baseline made of it."
    yield Section("events", caption, events.map("{:z,.0f}".format))
    largest = done.groupby("event").asked_kwh.sum().abs().nlargest(_MOST_EVENTS).index
    profiles = dict(list(result.tables["event_profiles"].groupby("event")))
    yield Section(
        "baseline against meter",
        "The consumers called in the largest events. The sustained response is shaded.",
        event_chart({f"Event {n}": profiles[n] for n in sorted(largest)}, zone),
    )
    if methods := cast(ResponseFigures, result.summary)["baseline_methods"]:
        scores = pd.DataFrame(methods, dtype=float).T.rename_axis("Method")
        table = pd.DataFrame(
            {label: scale * scores[key] for key, (label, scale) in _method_scores().items()}
        )
        paid = result.scenario.section(DemandResponseSettings).baseline.method
        yield Section(
            "baseline methods",
            f"Each against the true load; payment followed {paid}. "
            "Gamers inflate their load to raise their baseline.",
            table.map(lambda value: "-" if pd.isna(value) else f"{value:z,.1f}"),
        )


def _method_scores() -> dict[str, tuple[str, int]]:
    """Return the heading and the scale of each score of a baseline method."""
    return {
        "bias": ("Bias, %", 100),
        "error": ("Error, %", 100),
        "overpayment": (f"Overpaid, {currency()}", 1),
        "gaming_bias": ("Gamers: bias, %", 100),
        "gaming_overpayment": (f"Gamers: overpaid, {currency()}", 1),
    }


def latest_event(profiles: pd.DataFrame, recent: Result) -> Section:
    """Return the dashboard's chart of the last event that has ended."""
    title = "baseline against meter"
    last = profiles[profiles.event == profiles.event.max()]
    if last.empty:
        return Section(title, "No event has ended yet.", pd.DataFrame())
    chart = event_chart({"": last}, recent.scenario.timezone)
    return Section(title, "The latest event; its response is shaded.", chart)
