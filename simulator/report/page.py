"""The report: one HTML file that needs no network. Its markup is in `templates/`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pandas as pd
import plotly.graph_objects as go

from feederlab.core.currency import currency, in_its_currency
from feederlab.core.errors import InputError
from feederlab.core.notes import Note, by_weight
from feederlab.core.section import Section
from feederlab.core.templating import render, render_part
from feederlab.core.words import counted
from feederlab.engine.mechanism import Mechanism
from feederlab.engine.registry import describe_mechanism, known_mechanism
from feederlab.report import charts, gains, gaming, local_prices, phases, questions, standings
from feederlab.report.findings import events, report_notes, score_table
from feederlab.report.fitting import fitted
from feederlab.report.grid_map import map_caption, state_map
from feederlab.report.measured import measured_sections
from feederlab.report.money import cash_flows
from feederlab.report.sensitivity import sensitivity_table
from feederlab.report.trace import trace_section
from feederlab.report.verdict import answer, has_grid, told_design
from feederlab.report.winners import home_chart, home_table
from feederlab.results.folders import PAGE_MARK
from feederlab.results.history import Tables
from feederlab.results.result import Result
from feederlab.results.shared_names import with_ours, with_theirs
from feederlab.results.studied import Compared
from feederlab.results.yardstick import REFERENCE_DESIGN
from feederlab.scenarios.network.grids import load_feeder
from feederlab.scenarios.schema.attachments import BUILT_IN_WEATHER
from feederlab.scenarios.schema.descriptions import description_of
from feederlab.scenarios.schema.scenario import UNMANAGED

_MOST_CHARTED = 7
# This leaves a page safely under 10 MB.
_MOST_BYTES = 9_500_000
CREDIT = (
    "Built-in profiles and the LV feeder: SimBench, under the Open Database License. "
    "Charging statistics: ElaadNL. Prices are assumptions; each run's scenario.yaml lists them."
)
_WEATHER_CREDIT = "Source of the weather: Deutscher Wetterdienst."


def render_page(
    template: str,
    title: str,
    headline: str,
    credit: str = CREDIT,
    notes: Iterable[Note] = (),
    **values: object,
) -> str:
    """Return a whole page, from a template that extends `page.html` and the values that it uses.

    The decisive `notes` stand beside the headline, and the others at the end.
    """
    # This module imports IPython, which is slow, and only a page needs it.
    from plotly.offline import get_plotlyjs

    decisive_notes, other_notes = by_weight(notes)
    return render(
        "feederlab.report",
        template,
        page_mark=PAGE_MARK,
        plotly_js=get_plotlyjs(),
        title=title,
        headline=headline,
        credit=credit,
        decisive_notes=decisive_notes,
        other_notes=other_notes,
        **values,
    )


def page(title: str, headline: str, body: list[str], credit: str = CREDIT) -> str:
    """Return a whole page around pieces of markup, such as `Section.html` and `bullets` give."""
    return render_page("page.html", title, headline, credit, body=body)


def bullets(lines: list[str]) -> str:
    """Return the markup of a list."""
    return render_part("feederlab.core", "bullets", lines)


def design_key(names: Iterable[str]) -> pd.DataFrame:
    """Return a table that says what each design does."""
    rows = {name: describe_mechanism(name) for name in names}
    return pd.DataFrame({"What it does": rows}).rename_axis("Design")


@in_its_currency
def comparison_page(comparison: Compared) -> str:
    """Return the report of a comparison: the answer, what could change it, the map, the detail."""
    comparison = comparison.each(with_ours)
    weather = comparison.scenario.data.weather
    has_built_in_weather = weather is not None and weather.file in BUILT_IN_WEATHER
    headline, *qualifiers = answer(comparison)
    filled_in = partial(
        render_page,
        "comparison.html",
        title=comparison.scenario.name,
        headline=headline,
        credit=f"{CREDIT} {_WEATHER_CREDIT}" if has_built_in_weather else CREDIT,
        qualifiers=qualifiers,
        notes=report_notes(comparison),
        needs=questions.needs_table(comparison),
        setting=_setting(comparison),
        overview=questions.overview(comparison),
        answers=[
            questions.within_limits(comparison),
            questions.at_what_cost(comparison),
            questions.to_whom(comparison),
        ],
        maps=_maps(comparison) if has_grid(comparison) else None,
    )
    # The detail gets the room that all the rest leaves.
    room = _MOST_BYTES - len(filled_in(detail=[]).encode())
    sections = (section.without_blanks() for section in _detail(comparison))
    return filled_in(detail=fitted(sections, room))


def comparison_sections(comparison: Compared) -> Iterator[Section]:
    """Yield the charts and tables of that report."""
    comparison = comparison.each(with_ours)
    for ask in (questions.within_limits, questions.at_what_cost, questions.to_whom):
        if (found := ask(comparison)).chart is not None:
            yield Section(found.question, found.caption, found.chart)
    maps = _maps(comparison) if has_grid(comparison) else _Maps({})
    for name, figure in maps.by_design.items():
        yield Section(f"The feeder under {name}", maps.caption, figure)
    yield from _detail(comparison)


def _setting(comparison: Compared) -> str:
    """Say what was run."""
    scenario = comparison.scenario
    period = f"{counted(scenario.days, 'day')} from {scenario.start}"
    if unscored_days := scenario.warm_up_days + scenario.cool_down_days:
        period += f" ({unscored_days} left out of the scores)"
    homes = standings.first_summary(comparison.results)["households"]
    return (
        f"{scenario.name}: {period}, {homes:,} households, grid {scenario.grid.name}, "
        f"seed {scenario.seed}. Times are {scenario.timezone}. {description_of(scenario)}"
    )


class _Maps(NamedTuple):
    """Maps of the feeder, or else the `problem` that prevents them."""

    by_design: dict[str, go.Figure]
    caption: str = ""
    problem: str = ""


def _maps(comparison: Compared) -> _Maps:
    """Return the map under the design that strains the grid most, and under the winner."""
    results = comparison.results
    try:
        network = load_feeder(comparison.scenario.grid).network
    except InputError as error:
        return _Maps({}, problem=str(error))
    strains = {
        name: (result.summary["violated_steps"], result.summary["max_loading_percent"])
        for name, result in results.items()
    }
    most_strained = max(strains, key=strains.__getitem__)
    winner = told_design(comparison, results) or most_strained
    names = dict.fromkeys((most_strained, winner))
    maps = {name: state_map(network, results[name]) for name in names}
    return _Maps(maps, map_caption(network, comparison.scenario))


def _detail(comparison: Compared) -> Iterator[Section]:
    results = comparison.results
    caption = (
        "Energy, limits and money are those of the scored days. Import and the renewable share "
        "include what is still owed to cars at the end, or missing from stores."
    )
    yield Section("Scores", caption, score_table(comparison).rename(index=_in_full()))
    yield from measured_sections(results)
    if rows := events(comparison):
        table = pd.DataFrame(rows, columns=["Design", "Event"])
        caption = "Broken limits, and what the grid operator (DSO) had to do."
        yield Section("Events", caption, table.set_index("Design"))
    if len(results) > 1:
        yield _spelt_out(standings.ranking(comparison))
    yield from gaming.cost_table(results)
    yield from gaming.learning_chart(results)
    yield from gains.parts_table(comparison)
    yield from gains.parts_chart(comparison)
    yield from sensitivity_table(comparison)
    yield from standings.differences(comparison)
    yield from map(_spelt_out, standings.who_gains(comparison))
    yield from home_table(results)
    charted = _charted(results)
    yield from home_chart(charted)
    yield from _over_time(replace(comparison, results=charted))
    yield from phases.phase_table(results)
    yield from phases.unbalance_chart(charted)
    for name, result in results.items():
        for section in own_sections(result):
            yield section.titled(f"{name}: {section.title}")


def _charted(results: Mapping[str, Result]) -> dict[str, Result]:
    """Return as many runs as a chart can tell apart: the baselines, and the best of the rest."""
    baselines = (UNMANAGED, REFERENCE_DESIGN)
    order = sorted(
        results, key=lambda name: (name not in baselines, standings.rank_of(results[name].summary))
    )
    return {name: result for name, result in results.items() if name in order[:_MOST_CHARTED]}


def _over_time(comparison: Compared) -> Iterator[Section]:
    results = comparison.results
    has_phases = any("by_phase" in result.summary for result in results.values())
    if has_grid(comparison):
        kind, branch = charts.watched_branch(results)
        phase = " on its worst phase" if has_phases else ""
        yield Section(
            "Transformer loading" if kind.startswith("trafo") else "Loading of the busiest line",
            f"Current through {kind} {branch}{phase} against its rating, from the AC power flow.",
            charts.loading_chart(results, (kind, branch)),
        )
    if all("max_hot_spot_c" in Tables(run.tables).columns("steps") for run in results.values()):
        yield Section(
            "Transformer ageing",
            "The winding's hot spot after IEC 60076-7, for an oil-filled unit. The legend gives "
            "the hours of insulation life used; normal ageing uses 168 in a week.",
            charts.hot_spot_chart(results),
        )
    yield Section(
        "Power by source",
        "Import counts as wind as far as there is wind, and as conventional beyond that.",
        charts.source_chart(results),
    )
    cars_discharge = any(result.summary.get("v2g_kwh") for result in results.values())
    if comparison.scenario.data.weather or cars_discharge:
        caption = "What each kind of device draws in all. Generation and discharge are negative."
        yield Section("Weather and devices", caption, charts.device_chart(results))
    if priced := charts.priced(results):
        yield Section(
            "Prices",
            "These prices steer devices, and homes on the local tariff pay them. A spike to the "
            "cap means that the offers could not meet a limit.",
            charts.price_chart(priced),
        )
        yield from local_prices.price_section(priced)
    if has_grid(comparison):
        places = "buses and phases" if has_phases else "buses"
        caption = f"The lowest and the highest of all {places}."
        yield Section("Voltage", caption, charts.voltage_chart(results))


def _in_full() -> dict[str, str]:
    """Spell out the headings that are short so as to fit into a terminal."""
    return {
        "Conventional, kWh": "Import from conventional plants, kWh",
        "Wind, kWh": "Import from wind, kWh",
        "PV, kWh": "PV generated, kWh",
        "Dimmed by DSO, kWh": "Dimmed by the grid operator (DSO), kWh",
        "EV undelivered, kWh": "Charging not delivered, kWh",
        "EV short, kWh": "Charging not delivered, kWh",
        "EV discharged, kWh": "Discharged by cars, kWh",
        "Time, s": "Computing time, s",
        "Share, %": "Share of the possible gain, %",
        f"Over rule, {currency()}/home": f"Gain over the best rule, {currency()} per home",
        "Peak, %": "Peak loading, %",
        "Sent, MB": "Messages sent, MB",
        f"Bill p10, {currency()}": f"Bill, 10th percentile, {currency()}",
        f"Bill p90, {currency()}": f"Bill, 90th percentile, {currency()}",
        "Dimmed near, kWh": "Dimmed at a near home, kWh",
        "Dimmed far, kWh": "Dimmed at a far home, kWh",
        "Dimmed most, kWh": "Most dimmed at any home, kWh",
        "PV lost near, kWh": "PV curtailed at a near home, kWh",
        "PV lost far, kWh": "PV curtailed at a far home, kWh",
        "dso": "DSO",
    }


def _spelt_out(section: Section) -> Section:
    return replace(section, content=section.content.rename(columns=_in_full()))


def own_sections(result: Result) -> Iterator[Section]:
    """Yield what a run's design has to report, who paid whom, and the messages that were traced."""
    design = known_mechanism(result.summary["mechanism"])
    # What a design looks up is let go with this copy.
    result = replace(result, tables=Tables(result.tables))
    yield from design.report(with_theirs(result))
    result = with_ours(result)
    if design.report is not Mechanism.report:
        caption = "What each party received less what it paid."
        yield Section("cash flows", caption, cash_flows(result))
    if "trace" in result.tables:
        yield trace_section(result)
