"""The three questions that a report answers first, each in a few sentences and one chart."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from feederlab.core.currency import currency
from feederlab.core.section import Section
from feederlab.core.words import listed
from feederlab.engine.registry import describe_mechanism
from feederlab.report import theme, verdict
from feederlab.report.gains import market_detail, no_rule_finding
from feederlab.report.standings import first_summary, in_order, party_gains, peak_loading
from feederlab.report.winners import compared_homes, reference_of
from feederlab.results.studied import Compared
from feederlab.results.summary import Needs
from feederlab.results.yardstick import REFERENCE_DESIGN

_PARTIES = {
    "consumers": "consumers together",
    "dso": "the grid operator (DSO)",
    "supplier": "the supplier",
    "vpp": "the virtual power player (VPP)",
    "state": "the state",
    "outside": "parties outside the feeder",
}
# By whether a design breaks a limit.
_VERDICTS = {False: ("Within limits", theme.BLUE), True: ("Breaks a limit", theme.RED)}
# Horizontal bars, each with its text beside it.
_LABELLED = {
    "orientation": "h",
    "hoverinfo": "skip",
    "textposition": "outside",
    "cliponaxis": False,
    "constraintext": "none",
}


class Answer(NamedTuple):
    """A question, its answer in sentences, and a chart with a line on how to read it."""

    question: str
    sentences: list[str]
    chart: "go.Figure | None" = None
    caption: str = ""


def overview(comparison: Compared) -> pd.DataFrame:
    """Return what each design is, and its three answers, the cheapest within limits first."""
    costs = verdict.judged_costs(comparison)
    compared = compared_homes(comparison.results)
    rows = {}
    for name, summary in in_order(comparison).items():
        rows[name] = {"What it does": describe_mechanism(name)}
        if verdict.has_limits(comparison):
            rows[name]["Within limits"] = "no" if verdict.breaks_a_limit(summary) else "yes"
        rows[name][f"System cost, {currency()}"] = f"{costs[name]:z,.2f}"
        if compared:
            heading = f"Homes worse off than under {reference_of(compared)}"
            rows[name][heading] = "(reference)"
            if name in compared:
                homes = summary["homes"]
                worse_off = round(homes["worse_off_share"] * homes["count"])
                rows[name][heading] = f"{worse_off:,} of {homes['count']:,}"
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Design")


def within_limits(comparison: Compared) -> Answer:
    """Answer whether the feeder stays within its limits."""
    question = "Does the feeder stay within its limits?"
    if not verdict.has_grid(comparison):
        return Answer(question, ["This scenario has no grid, so there is no limit to keep."])
    if not comparison.scenario.grid.has_limits:
        return Answer(question, ["Its limits are lifted by grid.has_limits, so none was kept."])
    summaries = in_order(comparison)
    within = {name: run for name, run in summaries.items() if not verdict.breaks_a_limit(run)}
    if len(within) == len(summaries) > 1:
        lead = "It does, under every design."
    elif within:
        lead = f"It does under {listed(list(within))}."
    else:
        lead = "It does not, under any of these designs."
    measures = {
        "dims devices": {name: run.get("dimmed_kwh", 0) for name, run in within.items()},
        "sheds firm load": {name: run.get("lost_load_kwh", 0) for name, run in within.items()},
    }
    for what, amounts in measures.items():
        if cuts := [f"{name} ({kwh:,.0f} kWh)" for name, kwh in amounts.items() if kwh >= 0.5]:
            lead += f" To keep them, the grid operator (DSO) {what} under {listed(cuts)}."
    sentences = [lead, *verdict.limit_findings(comparison), *no_rule_finding(comparison)]
    caption = "The worst line or transformer and the worst buses, by AC power flow in every step."
    return Answer(question, sentences, _limit_chart(comparison), caption)


def at_what_cost(comparison: Compared) -> Answer:
    """Answer what each design costs."""
    costs = verdict.judged_costs(comparison)
    sentences = [*verdict.cheapest_finding(comparison)[1:], *market_detail(comparison)]
    base = min(verdict.candidates(comparison) or costs, key=costs.__getitem__)
    sentences = sentences or [f"The system cost under {base} is {verdict.money(costs[base])}."]
    caption = (
        "System cost counts real resources: wholesale energy, losses, wear, and charging or "
        "comfort that homes go without. Payments between parties cancel out. Overloading has no "
        "price, so a design that breaks a limit looks cheaper than it is."
    )
    if len(costs) == 1:
        title, shown = f"System cost, {currency()}", costs
    else:
        title = f"System cost beyond that of {base}, {currency()}"
        shown = {name: cost - costs[base] for name, cost in costs.items()}
    texts = {name: f"{eur:+z,.2f}" for name, eur in shown.items()}
    texts[base] = f"{costs[base]:z,.2f} in all"
    figure = _by_design(list(in_order(comparison)))
    for label, colour, names in _by_verdict(comparison):
        bars = theme.bars([shown[name] for name in names], theme.as_labels(names), label, colour)
        figure.add_trace(bars.update(_LABELLED, text=[texts[name] for name in names]))
    figure.update_xaxes(title_text=theme.as_label(title), range=_roomy(list(shown.values())))
    return Answer("At what cost?", sentences, figure, caption)


def to_whom(comparison: Compared) -> Answer:
    """Answer who gains and who pays."""
    question = "Who gains, and who pays?"
    results = comparison.results
    sentences = [*_party_finding(comparison), *verdict.homes_finding(comparison)]
    compared = compared_homes(results)
    if not first_summary(results)["households"]:
        return Answer(question, [*sentences, "This scenario has no homes."])
    if compared:
        column = "change"
        title = f"What a home pays more than under {reference_of(compared)}, {currency()}"
        caption = (
            "A bar reaches from the home that fares best to the one that fares worst. It counts "
            "the bill, charging or comfort that the home goes without, and at its tariff the "
            "energy that is stored or owed at the end."
        )
    else:
        column = "bill"
        title = f"A home's bill, {currency()}"
        caption = "A bar reaches from the lowest bill to the highest."
        sentences.append(
            f"To see winners and losers, compare {REFERENCE_DESIGN} with another design."
        )
    names = [name for name in in_order(comparison) if name in (compared or results)]
    tables = (results[name].tables["consumers"] for name in names)
    amounts = [table[column][table.kind == "household"] for table in tables]
    low, mean, high = np.array([[eur.min(), eur.mean(), eur.max()] for eur in amounts]).T.round(2)
    figure = _by_design(names)
    labels = theme.as_labels(names)
    look = {"base": low, "orientation": "h", "hoverinfo": "skip"}
    figure.add_trace(theme.bars(high - low, labels, "All homes", theme.SKY, **look))
    figure.add_trace(theme.dots(mean, labels, name="Their mean", marker=theme.DIAMOND))
    figure.update_xaxes(title_text=theme.as_label(title), zerolinecolor=theme.BLACK)
    return Answer(question, sentences, figure, caption)


def needs_table(comparison: Compared) -> Section:
    """Return what each design's operator must know and control."""

    def in_words(needs: list[str] | None) -> str:
        return "not stated" if needs is None else listed(needs or ["nothing"])

    rows = {
        name: {"Must know": in_words(needs["know"]), "Must control": in_words(needs["control"])}
        for name, summary in in_order(comparison).items()
        for needs in [summary.get("needs") or Needs(know=None, control=None)]
    }
    caption = (
        "A rule that must be told departure times relies on drivers to tell the truth. In a market "
        "they stay with the home."
    )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Design")
    return Section("What each design needs", caption, table)


def _party_finding(comparison: Compared) -> Iterator[str]:
    summaries = in_order(comparison)
    others = [name for name in summaries if name != REFERENCE_DESIGN]
    name = verdict.told_design(comparison, others)
    if name and (gains := party_gains(summaries[name])):
        parts = [
            f"{eur:+,.0f} {currency()} for {_PARTIES.get(party, f'the {party}')}"
            for party, eur in sorted(gains.items(), key=lambda pair: -pair[1])
            if abs(eur) >= 0.5
        ]
        words = listed(parts or [f"nobody as much as 1 {currency()}"])
        yield f"Going from {REFERENCE_DESIGN} to {name} brings {words}."


def _limit_chart(comparison: Compared) -> go.Figure:
    """Chart each design's peak loading, and beside it its range of voltage."""
    summaries = in_order(comparison)
    figure = _by_design(list(summaries))
    for label, colour, names in _by_verdict(comparison):
        runs = [summaries[name] for name in names]
        rows = theme.as_labels(names)
        look = _LABELLED | {"legendgroup": label}
        peaks = [run["max_loading_percent"] for run in runs]
        loading = theme.bars(peaks, rows, label, colour, **look)
        shown = map(peak_loading, runs)
        texts = ["no rating" if percent is None else f"{percent:.0f}%" for percent in shown]
        loading.update(text=texts, textposition="auto")
        low, high = np.array([(run["min_vm_pu"], run["max_vm_pu"]) for run in runs]).T
        voltage = theme.bars(high - low, rows, label, colour, base=low, xaxis="x2", **look)
        voltage.update(text=[verdict.voltage_range(run) for run in runs], showlegend=False)
        figure.add_traces([loading, voltage])
    first = first_summary(comparison.results)
    band = first["voltage_band_pu"] or []
    limit = comparison.scenario.grid.max_loading_percent
    peaks = [limit, *(run["max_loading_percent"] for run in summaries.values())]
    lowest = min(*band, *(run["min_vm_pu"] for run in summaries.values()))
    highest = max(*band, *(run["max_vm_pu"] for run in summaries.values()))
    span = [lowest - 0.02, highest + 0.02]
    figure.update_layout(
        xaxis={"domain": [0, 0.52], "range": _roomy(peaks)},
        xaxis_title_text="Peak loading, % of rating",
        xaxis2={"domain": [0.58, 1], "range": span, "anchor": "y"},
        xaxis2_title_text="Range of voltage, pu",
    )
    _mark_limit(figure, "x", limit, "usual limit" if first.get("branch_limits") else "limit")
    for pu in band:
        _mark_limit(figure, "x2", pu, "limit")
    return figure


def _mark_limit(figure: go.Figure, axis: str, level: float, text: str) -> None:
    place = {"xref": axis, "yref": "paper"}
    figure.add_shape(type="line", x0=level, x1=level, y0=0, y1=1, line=theme.LEVEL_LINE, **place)
    figure.add_annotation(x=level, y=1, yanchor="bottom", text=text, showarrow=False, **place)


def _by_verdict(comparison: Compared) -> Iterator[tuple[str, str, list[str]]]:
    """Yield the designs within limits and the others, each with a label and a colour."""
    breaks = {name: verdict.breaks_a_limit(run) for name, run in in_order(comparison).items()}
    for is_broken, (label, colour) in _VERDICTS.items():
        if names := [name for name in breaks if breaks[name] == is_broken]:
            yield label if verdict.has_limits(comparison) else "Cost", colour, names


def _by_design(designs: Sequence[str]) -> go.Figure:
    """Return an empty figure with a row for each design."""
    figure = theme.new_figure("", panel_height=40 + 30 * len(designs))
    figure.update_layout(barmode="overlay", hovermode="closest", showlegend=True, margin_t=48)
    rows = {"categoryarray": theme.as_labels(designs), "range": [len(designs) - 0.5, -0.5]}
    return figure.update_yaxes(type="category", ticksuffix=" ", showgrid=False, **rows)


def _roomy(values: list[float]) -> list[float]:
    """Return an axis's range from zero, with room for the labels beside the bars."""
    low, high = min(*values, 0.0), max(*values, 0.0)
    room = 0.17 * (high - low) or 1.0
    return [low - room if low < 0 else low, high + room]
