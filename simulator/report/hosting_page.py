"""A hosting capacity as a sentence and a table, for the terminal and the report, and as a page."""

from collections.abc import Iterator

import pandas as pd
import plotly.graph_objects as go

from feederlab.agents.devices.kinds import DEVICE_WORDS
from feederlab.core.section import Section
from feederlab.core.words import counted, listed
from feederlab.engine.registry import known_mechanism
from feederlab.report import theme
from feederlab.report.grid_map import marked_map
from feederlab.report.page import design_key, render_page
from feederlab.results.notes import NO_RATING
from feederlab.results.service import COLLAPSE_WORDS
from feederlab.results.studied import Hosted
from feederlab.results.summary import HostingAnswer
from feederlab.scenarios.network.grids import load_feeder
from feederlab.scenarios.schema.descriptions import description_of

MILD_WEATHER, DULL_WEATHER = "hosting-mild-weather", "hosting-dull-weather"
# By the code of a note: why a search was no test of the grid, and what its number holds for.
_NO_TEST = {
    NO_RATING: ("No branch has a rating", "By voltage alone"),
    MILD_WEATHER: ("These days are too mild", "In such weather"),
    DULL_WEATHER: ("These days are too dull", "In such weather"),
}
# By column: the panel's title, and the factor to its unit.
_PANELS = {
    "max_loading_percent": ("Peak loading, % of rating", 1),
    "min_vm_pu": ("Lowest voltage, pu", 1),
    "max_vm_pu": ("Highest voltage, pu", 1),
    "ev_unserved_share": ("Car energy undelivered, %", 100),
    "cold_hours": ("Cold hours a week, in the mean house", 1),
    "pv_curtailed_share": ("PV curtailed, %", 100),
    "park_curtailed_share": ("Curtailed at the worst park or plant, %", 100),
}


def _is_capacity(answer: HostingAnswer) -> bool:
    """Whether the grid holds with some number, and nothing but the grid ends the search."""
    is_grids = answer["bottleneck"] or answer["fails_on"] in ([], [COLLAPSE_WORDS])
    return bool(answer["set"] and is_grids)


def _counts_to_tell(hosted: dict[str, int]) -> set[int]:
    markets = [count for name, count in hosted.items() if known_mechanism(name).needs_market]
    rules = [count for name, count in hosted.items() if not known_mechanism(name).needs_market]
    if markets and rules:
        return {max(rules), max(markets)}
    return {min(hosted.values()), max(hosted.values())} if hosted else set()


def headline(result: Hosted) -> str:
    """Say how many the feeder takes under the best rule and the best market, or else the range."""
    designs = result.designs
    device = DEVICE_WORDS[result.summary["of"]]
    hosted = {name: answer["hosted"] for name, answer in designs.items() if _is_capacity(answer)}
    parts: list[str] = []
    for count in sorted(_counts_to_tell(hosted)):
        names = [name for name in hosted if hosted[name] == count]
        least = "at least " if all(designs[name]["next_set"] is None for name in names) else ""
        number = f"{least}{count:,}" if parts else f"takes {least}{counted(count, device)}"
        if ends := [end for name in names for end in designs[name].get("hosted_range", ())]:
            number += f" ({min(ends):,} to {max(ends):,} within the fit's intervals)"
        parts.append(f"{number} under {listed(names)}")
    others = {name: answer for name, answer in designs.items() if name not in hosted}
    if names := [name for name, answer in others.items() if not answer["set"]]:
        holds_sometimes = any(max(others[name]["by_seed"]) for name in names)
        fails = "fails in some placements" if holds_sometimes else "fails"
        parts.append(f"{fails} with no {device} added under {listed(names)}")
    if names := [name for name, answer in others.items() if answer["set"]]:
        parts.append(f"is not what limits the {device}s under {listed(names)}")
    homes = counted(result.summary["households"], "home")
    grid = f"grid {result.scenario.grid.name}"
    found = ", and ".join(parts)
    codes = {note.code for note in result.notes}
    for code, (why, so_far) in _NO_TEST.items():
        if code in codes:
            return (
                f"{why}, so how many {device}s the {grid} takes cannot be judged. {so_far} it "
                f"{found}"
            )
    return f"The {grid}, with {homes}, {found}"


def _limit(result: Hosted, answer: HostingAnswer) -> str:
    if not (place := answer["bottleneck"]) or place["index"] is None:
        return answer["limited_by"] or "nothing found"
    network = load_feeder(result.scenario.grid).network
    return f"{network.named(place['kind'], place['index'])}: {place['limit']}"


def _count(answer: HostingAnswer) -> str:
    if not answer["set"]:
        return "-"
    return f"{answer['hosted']:,}" if answer["next_set"] else f"{answer['hosted']:,}+"


def _range_cell(answer: HostingAnswer) -> dict[str, str]:
    ends = answer.get("hosted_range")
    return {"Within the fit": f"{ends[0]:,} to {ends[1]:,}"} if ends else {}


def answer_table(result: Hosted) -> pd.DataFrame:
    """Return each design's answer as texts."""
    rows = {
        name: {
            "Hosted": _count(answer),
            "Over the seeds": f"{min(answer['by_seed']):,} to {max(answer['by_seed']):,}",
            **_range_cell(answer),
            "Limited by": _limit(result, answer),
            "Fails with": listed(answer["fails_on"] or ["-"]),
        }
        for name, answer in result.designs.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Design")
    return table if result.summary["seeds"] > 1 else table.drop(columns="Over the seeds")


def hosting_page(result: Hosted) -> str:
    """Return the report of a hosting capacity."""
    return render_page(
        "hosting.html",
        title=result.scenario.name,
        headline=headline(result),
        description=description_of(result.scenario),
        step_minutes=result.scenario.step_minutes,
        design_key=design_key(result.designs),
        answer=Section("The answer", "", answer_table(result)).without_blanks(),
        notes=result.notes,
        sections=hosting_sections(result),
    )


def hosting_sections(result: Hosted) -> Iterator[Section]:
    """Yield the charts and tables of that report."""
    yield Section(
        "Loading and service against the number",
        "Each mark is a run of the search: a dot is hosted, and a cross is not. A line joins the "
        "runs of one random placement.",
        _chart(result),
    )
    marks = {
        name: [(place["kind"], place["index"])]
        for name, answer in result.designs.items()
        if (place := answer["bottleneck"])
    }
    if marks:
        yield Section(
            "Where the feeder gives way",
            "The limit that binds most often with one device more than is hosted.",
            marked_map(load_feeder(result.scenario.grid).network, marks, list(result.designs)),
        )


def _chart(result: Hosted) -> go.Figure:
    table, service = result.table, result.scenario.service
    unwatched = "min_vm_pu" if result.summary["of"] == "pv" else "max_vm_pu"
    panels = {
        column: panel
        for column, panel in _PANELS.items()
        if column != unwatched and column in table and (table[column] > 1e-6).any()
    }
    figure = theme.new_figure("", [title for title, _ in panels.values()] or [""], 210)
    colours = theme.mechanism_colours(list(result.designs))
    for row, (column, (_, factor)) in enumerate(panels.items(), start=1):
        for (name, seed), runs in table.groupby(["mechanism", "seed"], sort=False):
            symbols = ["circle" if is_hosted else "x" for is_hosted in runs.is_hosted]
            line = theme.line(
                runs["count"],
                factor * runs[column],
                theme.as_label(name),
                colours[name],
                mode="lines+markers",
                marker={"symbol": symbols, "size": 7},
                showlegend=bool(row == 1 and seed == table.seed.min()),
            )
            figure.add_trace(line, row=row, col=1)
        if column in type(service).model_fields:
            theme.mark_level(figure, factor * getattr(service, column), "threshold", row=row, col=1)
        elif column == "max_loading_percent":
            theme.mark_level(figure, 100, "rating", row=row, col=1)
    title = f"Number of {DEVICE_WORDS[result.summary['of']]}s, beside any that the grid's file has"
    figure.update_xaxes(title_text=title, row=len(panels) or 1)
    return figure.update_layout(hovermode="closest")
