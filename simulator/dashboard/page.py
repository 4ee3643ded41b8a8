"""The frame of all pages, and its sidebar. Each browser tab has its own, with its own models."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.resources import files
from typing import Any, NamedTuple

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import force_update

from feederlab.core.currency import in_currency
from feederlab.core.errors import FeederlabError
from feederlab.core.fields import commented_yaml, walk
from feederlab.dashboard import choices, uploads
from feederlab.dashboard.controls import Control, Group, as_text, scenario_groups, with_text
from feederlab.dashboard.files_page import Files
from feederlab.dashboard.pair import OpenedPair, Pair
from feederlab.dashboard.study_page import Studies
from feederlab.dashboard.visits import Visit
from feederlab.dashboard.watch_page import Feeder as Feeder
from feederlab.dashboard.watch_page import Live as Live
from feederlab.dashboard.watch_page import Views as Views
from feederlab.dashboard.widgets import Chart as Chart
from feederlab.dashboard.widgets import form, paragraph
from feederlab.engine.registry import mechanism_names
from feederlab.market.tariffs.terms import in_words
from feederlab.scenarios.schema.descriptions import description_of
from feederlab.scenarios.schema.scenario import DEFAULT_MECHANISM, Scenario

_WATCH, _FILES, _STUDY = _PAGES = "Watch", "Your files", "Compare"
_SWITCHED_OFF = (
    "This server is open to everyone who can reach it, so it takes no files and starts no studies. "
    "Start it with --token to have them."
)


class _Choice(NamedTuple):
    """A scenario's name, and the settings that have been changed."""

    name: str
    overrides: dict[str, Any]


@solara.component
def Page() -> None:
    """The controls, and one of the pages."""
    visit = solara.use_memo(Visit, [])
    solara.use_effect(lambda: visit.end, [])
    first = _Choice(choices.scenario_names()[0], {})
    # What has been entered, the last of that which could run, and the last without own files.
    entered, running, base = (solara.use_reactive(first) for _ in range(3))
    own_files = solara.use_reactive(dict[str, Scenario]())
    built = solara.use_memo(lambda: _built(*first), [])
    pair = solara.use_reactive(built if isinstance(built, Pair) else None)
    message = solara.use_reactive("" if isinstance(built, Pair) else visit.uploads.explain(built))
    page = solara.use_reactive(_WATCH)
    asked = solara.use_reactive(dict[str, str]())

    solara.use_effect(lambda: pair.value and visit.models.add(pair.value), [pair.value])

    def take(choice: _Choice, built: Pair) -> None:
        entered.value = running.value = choice
        base.value = base.value if choice.name in own_files.value else choice
        pair.value = built
        message.value = ""

    def choose(name: str, overrides: dict[str, Any]) -> None:
        built = _built(own_files.value.get(name, name), overrides)
        if isinstance(built, Pair):
            take(_Choice(name, overrides), built)
        else:
            message.value = visit.uploads.explain(built, _labels(pair.value))
            entered.value = _Choice(name, overrides)

    def with_all_designs(choice: _Choice) -> Scenario:
        changed = {name: value for name, value in choice.overrides.items() if name != "compare"}
        return choices.whole_scenario(own_files.value.get(choice.name, choice.name), changed)

    def run_files() -> str:
        scenario = visit.uploads.scenario(with_all_designs(base.value))
        overrides = running.value.overrides
        sides = {"compare": overrides["compare"]} if "compare" in overrides else {}
        built = _built(scenario, sides)
        if not isinstance(built, Pair):
            name = visit.uploads.blame(built)
            return f"{name} needs an answer below." if name else visit.uploads.explain(built)
        own_files.value = {uploads.NAME: scenario}
        take(_Choice(uploads.NAME, sides), built)
        page.value = _WATCH
        return ""

    solara.Title("feederlab")
    solara.Style((files("feederlab.dashboard") / "page.css").read_text(encoding="utf-8"))
    with solara.Div(classes=["page"]):
        if pair.value:
            # Its Reset keeps the first parameters for good, so they must look up the scenario.
            SolaraViz(pair, model_params={"chosen": lambda: pair.peek().settings}, name="feederlab")
        with solara.AppBar():
            for name in _PAGES:
                look = {"text": name != page.value, "outlined": name == page.value}
                solara.Button(name, on_click=partial(page.set, name), classes=["go"], **look)
        with solara.Sidebar():
            Settings(pair.value, *entered.value, choose, list(own_files.value), visit.uploads.plain)
        if message.value:
            still = " The settings before this change are still running." if pair.value else ""
            paragraph(f"{message.value.removesuffix('.')}.{still}", "problem", "sticky")
        if page.value != _WATCH and not visit.is_trusted:
            paragraph(_SWITCHED_OFF, "question")
        elif page.value == _FILES:
            Files(visit, base.value.name, run_files)
        elif page.value == _STUDY and pair.value:
            try:
                Studies(visit, with_all_designs(running.value), asked)
            except FeederlabError as error:
                paragraph(visit.uploads.explain(error), "problem")
        elif pair.value:
            Live(pair.value)


def _built(source: str | Scenario, overrides: dict[str, Any]) -> Pair | FeederlabError:
    """Return the models for a choice, or why there are none."""
    try:
        return OpenedPair(partial(choices.chosen_scenario, source, overrides))
    except FeederlabError as error:
        return error


def _labels(pair: Pair | None) -> dict[str, str]:
    """Return the labels of the sidebar's controls, by the fields that they set."""
    groups = scenario_groups(pair.settings, pair.settings.compare) if pair else []
    return {entry.name: entry.label for group in groups for entry in (*group.controls, *group.more)}


@solara.component
def Settings(
    pair: Pair | None,
    name: str,
    overrides: dict[str, Any],
    choose: Callable[[str, dict[str, Any]], None],
    more_scenarios: list[str] | None = None,
    plain: Callable[[str], str] = str,
) -> None:
    """A change builds new models at once; a bad one leaves the old ones running."""
    scenario = pair.settings if pair else None
    designs = overrides.get("compare", scenario.compare if scenario else [DEFAULT_MECHANISM])
    sides = dict(zip(("left", "right"), [*designs, choices.NOTHING], strict=False))

    def run_a_day() -> None:
        assert pair
        pair.run_a_day()
        force_update()

    def put(field: str, text: str) -> None:
        if field == "scenario":
            choose(text, {})
        elif field in sides:
            both = dict.fromkeys((sides | {field: text}).values())
            choose(
                name,
                overrides | {"compare": [design for design in both if design != choices.NOTHING]},
            )
        else:
            try:
                changed = with_text(overrides, field, text, dict(walk(Scenario))[field])
            except FeederlabError:
                changed = overrides | {field: text}
            choose(name, changed)

    names = choices.scenario_names()
    about = description_of(scenario) if scenario else ""
    chosen = [
        Control("scenario", "Scenario", about, name, [*(more_scenarios or ()), *names]),
        Control("left", "Left design", "", sides["left"], mechanism_names()),
        Control("right", "Right design", "", sides["right"], [*mechanism_names(), choices.NOTHING]),
    ]
    groups = (
        [
            _as_entered(group, overrides)
            for group in scenario_groups(scenario, designs, _charges(pair))
        ]
        if scenario
        else []
    )
    with solara.Div(classes=["sidebar"]):
        solara.Button(
            "Run a day", on_click=run_a_day, color="primary", outlined=True, disabled=not pair
        )
        form([Group("", chosen), *groups], put)
        if scenario:
            solara.FileDownload(
                lambda: plain(commented_yaml(scenario)), "scenario.yaml", "Scenario as YAML"
            )
            solara.FileDownload(
                lambda: choices.zipped_results(scenario), "results.zip", "Whole run's results"
            )


def _charges(pair: Pair | None) -> str:
    """Say what the tariff comes to; for each design, if they differ."""
    if pair is None:
        return ""
    tariffs = {name: model.billing.tariffs for name, model in pair.models.items()}
    with in_currency(pair.settings.currency):
        words = {
            name: in_words(tariff.terms[0], tariff.mean_price()) for name, tariff in tariffs.items()
        }
    if len(set(words.values())) == 1:
        return f"It has {next(iter(words.values()))}."
    return " ".join(f"Under {name} it has {charges}." for name, charges in words.items())


def _as_entered(group: Group, overrides: dict[str, Any]) -> Group:
    """Return controls with what has been typed, even if it has been refused."""
    first, more = (
        [
            replace(control, value=as_text(overrides.get(control.name, control.value)))
            for control in controls
        ]
        for controls in (group.controls, group.more)
    )
    return replace(group, controls=first, more=more)
