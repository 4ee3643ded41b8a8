"""The page. Each browser tab renders it anew, and so has its own models."""

from collections.abc import Callable, Iterable
from functools import partial
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import force_update, update_counter

from feederlab.core.errors import FeederlabError
from feederlab.core.section import Section, html_table
from feederlab.dashboard import choices, views
from feederlab.dashboard.feeder_map import last_step
from feederlab.dashboard.market_charts import bus_sections, clearing_sections
from feederlab.dashboard.pair import Pair
from feederlab.engine.registry import mechanism_names
from feederlab.scenarios.descriptions import description_of
from feederlab.scenarios.fields import commented_yaml
from feederlab.scenarios.schema import DEFAULT_MECHANISM

_TABS = ["Feeder", "Clearing", "Power and prices", "Who gains", "Details"]
_ALL, _NO_BUS = "all of them", "none"


@solara.component_vue("chart.vue")
def Chart(figure: str, event_pick: Callable[[int], None]) -> None:
    """Draws a Plotly figure from its JSON, which is much quicker than a widget for each trace."""


@solara.component
def Page() -> None:
    """The controls, and the views of the pair of models that they set up."""
    first = choices.scenario_names()[0]
    chosen = solara.use_reactive((first, dict[str, Any]()))
    built, problem = solara.use_memo(lambda: _built(first, {}), [])
    pair, message = solara.use_reactive(built), solara.use_reactive(problem)
    generation = solara.use_reactive(0)

    def choose(name: str, overrides: dict[str, Any]) -> None:
        chosen.value = name, overrides
        built, message.value = _built(name, overrides)
        if built:
            pair.value, generation.value = built, generation.value + 1

    solara.Title("feederlab")
    solara.Style((files("feederlab.dashboard") / "page.css").read_text(encoding="utf-8"))
    with solara.Column(gap="2px", style="padding: 0 1rem; margin-top: -32px !important"):
        if pair.value:
            # Its Reset keeps the first parameters for good, so they must look up the scenario.
            SolaraViz(pair, model_params={"chosen": lambda: pair.peek().settings}, name="feederlab")
        with solara.Sidebar():
            Settings(pair.value, *chosen.value, choose).key(f"settings {generation.value}")
        if message.value:
            solara.Error(text=True, dense=True, children=[solara.Text(message.value)])
        if pair.value:
            Live(pair.value)


def _built(name: str, overrides: dict[str, Any]) -> tuple[Pair | None, str]:
    try:
        return Pair(partial(choices.chosen_scenario, name, overrides)), ""
    except FeederlabError as error:
        return None, str(error).replace("--set ", "")


@solara.component
def Settings(
    pair: Pair | None,
    name: str,
    overrides: dict[str, Any],
    choose: Callable[[str, dict[str, Any]], None],
) -> None:
    """A change builds new models at once; a bad one leaves the old ones running."""

    def run_a_day() -> None:
        assert pair
        pair.run_a_day()
        force_update()

    def set_field(field: str, text: str) -> None:
        others = {key: value for key, value in overrides.items() if key != field}
        choose(name, others | ({field: text.strip()} if text.strip() else {}))

    def set_mechanism(side: int, mechanism: str) -> None:
        both = [mechanism if at == side else own for at, own in enumerate(sides)]
        choose(
            name,
            overrides | {"compare": [own for own in dict.fromkeys(both) if own != choices.NOTHING]},
        )

    def show_fields(labels: dict[str, str]) -> None:
        for field, label in labels.items():
            text = overrides.get(field, choices.value_of(scenario, field) if scenario else "")
            solara.InputText(label, text, partial(set_field, field))

    scenario = pair.settings if pair else None
    sides = [
        *overrides.get("compare", scenario.compare if scenario else [DEFAULT_MECHANISM]),
        choices.NOTHING,
    ][:2]
    with solara.Column(gap="8px", style="padding: 8px 0"):
        solara.Button(
            "Run a day", on_click=run_a_day, color="primary", outlined=True, disabled=not pair
        )
        solara.Select("Scenario", choices.scenario_names(), name, lambda own: choose(own, {}))
        with solara.Div(classes=["two"]):
            solara.Select("Left", mechanism_names(), sides[0], partial(set_mechanism, 0))
            solara.Select(
                "Right", [*mechanism_names(), choices.NOTHING], sides[1], partial(set_mechanism, 1)
            )
            show_fields(choices.FIELDS)
        show_fields(choices.design_fields(sides))
        if scenario:
            solara.FileDownload(
                lambda: commented_yaml(scenario), "scenario.yaml", "Scenario as YAML"
            )
            solara.FileDownload(
                lambda: choices.zipped_results(scenario), "results.zip", "Whole run's results"
            )


@solara.component
def Live(pair: Pair) -> None:
    """Follows SolaraViz's steps, and redraws only if one of them has changed anything."""
    update_counter.get()
    Views(pair, pair.done, pair.error)


@solara.component
def Views(pair: Pair, step: int, error: str) -> None:
    """The time, the state of things in words and figures, and one tab of charts."""
    tab, set_tab = solara.use_state(0)
    with pair.lock:
        now = pair.clock.times[max(pair.done - 1, 0)].tz_convert(pair.clock.zone)
        ended = " (the end)" * (pair.done == pair.clock.steps)
        solara.Text(f"{now:%A %d %B %Y, %H:%M}{ended}", classes=["clock"])
        if error:
            solara.Error(text=True, dense=True, children=[solara.Text(error)])
        if not pair.done:
            return
        solara.Text(description_of(pair.settings), classes=["quiet"])
        solara.Text(views.situation(pair), style="font-weight: 500")
        solara.HTML(
            unsafe_innerHTML=html_table(views.scoreboard(pair)), classes=["section", "scores"]
        )
        with solara.v.Tabs(v_model=tab, on_v_model=set_tab, height=38):
            for label in _TABS:
                solara.v.Tab(children=[label])
        if tab == 0:
            Feeder(pair, step)
        elif tab == 1:
            _columns(clearing_sections(model) for model in pair.models.values())
        else:
            _columns([own] for own in (views.power, views.welfare, views.details)[tab - 2](pair))


@solara.component
def Feeder(pair: Pair, step: int) -> None:
    """The two maps, and the bus that has been picked or else the loading."""
    bus, set_bus = solara.use_state(-1)
    who, set_who = solara.use_state(_ALL)
    colour, set_colour = solara.use_state("price")
    with pair.lock:
        first = next(iter(pair.models.values()))
        buses = first.grid.network.bus_ids.tolist()
        picked = bus if bus in buses else None
        with solara.Div(classes=["two"]):
            for name, model in pair.models.items():
                with solara.Div():
                    _show(
                        Section(
                            name, views.remedy(model), last_step(model, colour == "price", picked)
                        ),
                        set_bus,
                    )
        for section in views.loading(pair) if picked is None else ():
            _show(section)
        there = list(map(str, np.flatnonzero(first.world.population.bus == picked)[:200]))
        with solara.Row(style="max-width: 700px"):
            solara.Select("Colour buses by", ["price", "voltage"], colour, set_colour)
            solara.Select(
                "Bus, or click one",
                [_NO_BUS, *buses],
                _NO_BUS if picked is None else picked,
                set_bus,
            )
            solara.Select("Consumer", [_ALL, *there], who if who in there else _ALL, set_who)
        if picked is not None:
            consumers = list(map(int, [who] if who in there else there))
            _columns(bus_sections(model, picked, consumers) for model in pair.models.values())


def _columns(columns: Iterable[Iterable[Section]]) -> None:
    with solara.Div(classes=["two"]):
        for column in columns:
            with solara.Div():
                for section in column:
                    _show(section)


def _show(section: Section, on_pick: Callable[[int], None] = lambda bus: None) -> None:
    markup = f"<h2>{escape(section.title)}</h2><p>{escape(section.caption)}</p>"
    if isinstance(content := section.given, pd.DataFrame):
        markup += html_table(content) if len(content) else ""
    solara.HTML(unsafe_innerHTML=markup, classes=["section"])
    if not isinstance(content, pd.DataFrame):
        Chart(figure=content.to_json(), event_pick=on_pick)
