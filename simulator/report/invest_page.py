"""An investment study as a decision and a table, for the terminal and the report, and as a page."""

from collections.abc import Iterator, Mapping

import pandas as pd
import plotly.graph_objects as go

from feederlab.core.currency import currency, in_its_currency
from feederlab.core.section import Section
from feederlab.core.words import counted, listed
from feederlab.report import theme
from feederlab.report.grid_map import marked_map
from feederlab.report.page import design_key, render_page
from feederlab.report.standings import BY_VOLTAGE_ALONE, as_text
from feederlab.results.notes import NO_RATING
from feederlab.results.studied import Invested
from feederlab.results.summary import InvestAnswer, Reinforcement, Timeline
from feederlab.results.yearly_cost import PART_WORDS
from feederlab.scenarios.network.grids import load_feeder
from feederlab.scenarios.schema.descriptions import description_of

ONE_SEASON = "year-from-one-season"
# Sampled weeks and assumed prices give each part of a difference no better than to this share.
_TOO_CLOSE = 0.1
_LEAST_EUR = 10.0
_MOST_NAMED = 3


def _annual_costs(result: Invested) -> dict[str, float]:
    """Return the yearly cost of each design that some plan makes adequate, the cheapest first."""
    designs = result.designs.items()
    costs = {name: eur for name, answer in designs if (eur := answer["annual_cost"]) is not None}
    return dict(sorted(costs.items(), key=lambda pair: pair[1]))


def _with_copper(answer: InvestAnswer) -> str:
    eur = answer["reinforcement_eur"]
    copper = (
        f"with {as_text(eur)} {currency()} of reinforcement" if eur else "without reinforcement"
    )
    if "fit_range" in answer and len(set(answer["fit_range"]["reinforcement_eur"])) > 1:
        copper += f" ({_copper_range(answer)} {currency()} within the fit's intervals)"
    return f"the design {answer['mechanism']} {copper}"


def headline(result: Invested) -> str:
    """Give the decision in one sentence, after any reason why it holds only so far."""
    scenario = result.scenario
    codes = {note.code for note in result.notes}
    opening = f"On the grid {scenario.grid.name}"
    if NO_RATING in codes:
        opening += f", {BY_VOLTAGE_ALONE}"
    if ONE_SEASON in codes:
        days = counted(scenario.days - scenario.warm_up_days - scenario.cool_down_days, "day")
        opening += f", if the whole year were like the {days} that were run"
    return f"{opening}, {_decision(result)}"


def _decision(result: Invested) -> str:
    designs = result.designs
    if not (costs := _annual_costs(result)):
        if not any(answer["limited_by"] for answer in designs.values()):
            return "the homes are not served well enough, but no limit of the grid is the cause"
        return "no reinforcement from the catalogue makes the feeder adequate"
    best, *others = costs
    plan = _with_copper(designs[best])
    if not others:
        return f"{plan} costs {as_text(costs[best])} {currency()} a year"
    # The rival of a market is the best design without one, and the other way round.
    is_market = designs[best]["needs_market"]
    rival = next((name for name in others if designs[name]["needs_market"] != is_market), others[0])
    rival_plan = _with_copper(designs[rival])
    saved_eur = costs[rival] - costs[best]
    if saved_eur <= _doubt_eur(designs[best], designs[rival]):
        return (
            f"it is too close to call: {plan} and {rival_plan} differ by {as_text(saved_eur)} "
            f"{currency()} a year"
        )
    decision = (
        f"{plan} is cheapest, by {as_text(saved_eur)} {currency()} a year against {rival_plan}"
    )
    copper_eur = {name: designs[name]["reinforcement_eur"] or 0.0 for name in costs}
    as_lean = [
        name
        for name in others
        if copper_eur[name] <= copper_eur[best] < copper_eur[rival]
        and not designs[name]["needs_market"]
    ]
    if is_market and as_lean:
        more_eur = as_text(costs[as_lean[0]] - costs[best])
        decision += (
            f"; {as_lean[0]} saves that copper too, but costs {more_eur} {currency()} a year more"
        )
    return decision


def _doubt_eur(first: InvestAnswer, second: InvestAnswer) -> float:
    """Return the difference in yearly cost that cannot be told from none.

    It is a share of what the two differ in, so that a large bystander has no part in it.
    """
    ours, theirs = first["annual_parts"] or {}, second["annual_parts"] or {}
    return max(_TOO_CLOSE * sum(abs(ours[part] - theirs[part]) for part in ours), _LEAST_EUR)


def _copper_range(answer: InvestAnswer) -> str:
    ends = answer["fit_range"]["reinforcement_eur"] if "fit_range" in answer else []
    return " to ".join("no plan" if eur is None else as_text(eur) for eur in ends) or "-"


def answer_table(result: Invested) -> pd.DataFrame:
    """Return each design's answer as texts."""
    rows = {
        name: {
            f"Copper today, {currency()}": as_text(answer["reinforcement_eur"]),
            "Copper within the fit": _copper_range(answer),
            f"In all, {currency()} a year": as_text(answer["annual_cost"]),
            f"Break-even, {currency()} a home": as_text(answer["break_even_eur"]),
            f"Plain home, {currency()} a year": as_text(answer["plain_home_eur"], 2),
        }
        for name, answer in result.designs.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Design")
    if any(note.code == ONE_SEASON for note in result.notes):
        table = table.rename(
            columns={f"In all, {currency()} a year": f"In all, {currency()}, scaled to a year"}
        )
    return table.loc[:, (table != "-").any() | (table.columns == table.columns[0])]


def explanations(result: Invested) -> Iterator[str]:
    """Yield each design's measures, and what the table's columns mean."""
    for name, answer in result.designs.items():
        if measures := [measure["what"] for measure in answer["measures"]]:
            named, rest = measures[:_MOST_NAMED], measures[_MOST_NAMED:]
            if rest:
                named.append(counted(len(rest), "more measure"))
            yield f"{name} needs {listed(named)}."
    answers = result.designs.values()
    if rivals := [rival for answer in answers if (rival := answer["break_even_against"])]:
        yield (
            "Break-even is the yearly running cost at which a market costs as much as "
            f"{min(rivals)}, the cheapest design without one. Below zero, it loses even if free."
        )
    if all(answer["plain_home_eur"] is None for answer in answers):
        return
    yield (
        "Plain home is what the annuity, the running cost and the DSO's payments for flexibility, "
        "less its congestion rent, add to the network charge of a home with no car, heat pump or "
        "PV, if this feeder's customers pay them by the kWh."
    )


def _timelines(result: Invested) -> dict[str, Timeline]:
    designs = result.designs.items()
    return {name: timeline for name, answer in designs if (timeline := answer["timeline"])}


def _year(timeline: Timeline) -> str:
    return str(timeline["needed_in"] or f"after {timeline['last_year']}")


def waiting_table(result: Invested) -> Iterator[Section]:
    """Yield when each design needs copper and how much, if the devices' growth is given."""
    if not (growth := result.scenario.invest.growth):
        return
    first, last = growth[0].year, growth[-1].year
    rows = {
        name: {
            "Needed in": _year(timeline),
            f"Copper for {last}, {currency()}": as_text(timeline["reinforcement_eur"]),
            f"Present value in {first}, {currency()}": as_text(timeline["present_value_eur"]),
            f"Saved by waiting, {currency()}": as_text(timeline["waiting_eur"]),
        }
        for name, timeline in _timelines(result).items()
    }
    for name, row in rows.items():
        if fit_range := result.designs[name].get("fit_range"):
            years = (str(year or f"after {last}") for year in fit_range["needed_in"])
            row["Needed in, within the fit"] = " to ".join(years)
    caption = f"All that {last} needs is built in the first year in which today's grid fails."
    yield Section("The value of waiting", caption, pd.DataFrame(rows).T.rename_axis("Design"))


@in_its_currency
def invest_page(result: Invested) -> str:
    """Return the report of an investment study."""
    return render_page(
        "invest.html",
        title=result.scenario.name,
        headline=headline(result),
        description=description_of(result.scenario),
        design_key=design_key(result.designs),
        answer=Section("The answer", "", answer_table(result)).without_blanks(),
        explanations=explanations(result),
        sections=[section.without_blanks() for section in invest_sections(result)],
        notes=result.notes,
    )


def invest_sections(result: Invested) -> Iterator[Section]:
    """Yield the charts and tables of that report."""
    if costs := _annual_costs(result):
        parts = pd.DataFrame({name: result.designs[name]["annual_parts"] for name in costs})
        caption = "Of the energy, only what exceeds the lowest design's is drawn."
        yield Section("Yearly cost by part", caption, _parts_chart(parts))
        table = pd.concat([parts.rename(index=PART_WORDS), parts.sum().to_frame("In all").T])
        caption = f"{currency()} a year, with all of the energy."
        yield Section("The same in figures", caption, table.map(as_text))
    timelines = _timelines(result)
    if timelines:
        caption = "Until when today's grid is adequate, as the devices grow by invest.growth."
        yield Section("When copper is needed", caption, _timeline_chart(timelines))
        yield from waiting_table(result)
    yield from _measures(result, "today", result.designs)
    if timelines:
        yield from _measures(result, f"by {result.scenario.invest.growth[-1].year}", timelines)


def _measures(result: Invested, when: str, plans: Mapping[str, Reinforcement]) -> Iterator[Section]:
    measures = {name: plan["measures"] for name, plan in plans.items() if plan["measures"]}
    if not measures:
        return
    marks = {
        name: [(measure["kind"], measure["index"]) for measure in planned]
        for name, planned in measures.items()
    }
    network = load_feeder(result.scenario.grid).network
    caption = "A ring marks a transformer, a line that gets more cable, or a feeder's split."
    yield Section(f"Measures {when}", caption, marked_map(network, marks, list(result.designs)))
    rows = [
        (name, measure["what"], as_text(measure["eur"]))
        for name, planned in measures.items()
        for measure in planned
    ]
    table = pd.DataFrame(rows, columns=["Design", "Measure", currency()]).set_index("Design")
    yield Section(f"Their prices, {when}", "Without any one of them, the feeder fails.", table)


def _parts_chart(parts: pd.DataFrame) -> go.Figure:
    figure = theme.new_figure(f"{currency()} a year")
    for (part, eur), colour in zip(parts.iterrows(), theme.PALETTE, strict=False):
        label, shown = PART_WORDS[part], eur
        if part == "energy":
            label, shown = f"{label} above the lowest", eur - eur.min()
        figure.add_trace(theme.bars(theme.as_labels(parts), shown.round(), label, colour))
    return figure.update_layout(barmode="relative").update_xaxes(type="category")


def _timeline_chart(timelines: Mapping[str, Timeline]) -> go.Figure:
    figure = theme.new_figure("", panel_height=50 + 36 * len(timelines))
    first = [timeline["first_year"] for timeline in timelines.values()]
    end = [timeline["last_year"] + 1 for timeline in timelines.values()]
    due = [timeline["needed_in"] or timeline["last_year"] + 1 for timeline in timelines.values()]
    for label, starts, stops, colour in (
        ("Today's grid is adequate", first, due, theme.GREEN),
        ("It needs reinforcing", due, end, theme.ORANGE),
    ):
        years = [stop - start for start, stop in zip(starts, stops, strict=True)]
        look = {"base": starts, "orientation": "h", "hoverinfo": "skip"}
        figure.add_trace(theme.bars(years, theme.as_labels(timelines), label, colour, **look))
    figure.update_layout(barmode="overlay").update_yaxes(type="category", autorange="reversed")
    return figure.update_xaxes(range=[first[0], end[0]], tickformat="d")
