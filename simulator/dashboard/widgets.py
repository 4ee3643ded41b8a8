"""The parts that all pages are made of. Each is one widget, so that a page draws quickly."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd
import solara

from feederlab.core.chart import chart_json
from feederlab.core.section import Section
from feederlab.core.templating import render_part
from feederlab.dashboard.controls import Group


@solara.component_vue("chart.vue")
def Chart(figure: str, event_pick: Callable[[int], None]) -> None:
    """Draws a Plotly figure from its JSON, and tells which bus is clicked."""


@solara.component_vue("form.vue")
def _Form(
    groups: list[dict[str, Any]], inline: bool, answered: int, event_put: Callable[..., None]
) -> None:
    """Shows groups of controls, and tells the name, the text and the number of each change.

    `answered` is the number of the last change that `groups` take into account.
    """


@solara.component_vue("slider.vue")
def Slider(step: int, last: int, event_move: Callable[[int], None]) -> None:
    """Chooses one of the steps that have been run."""


@solara.component_vue("drop.vue")
def Drop(address: str, most_bytes: int, event_arrived: Callable[[Any], None]) -> None:
    """Takes files and folders, sends them to `address`, and tells when all are there."""


@solara.component
def form(
    groups: Sequence[Group], on_text: Callable[[str, str], None], inline: bool = False
) -> None:
    """Show controls. A browser can send anything, so only their own names are passed on."""
    known = {control.name for group in groups for control in (*group.controls, *group.more)}
    answered, set_answered = solara.use_state(0)

    def put(change: list[Any]) -> None:
        name, text, number = change
        # First, so that the number is there when the changed groups arrive.
        set_answered(number)
        if name in known:
            on_text(name, str(text))

    shown = [asdict(group) for group in groups]
    _Form(groups=shown, inline=inline, answered=answered, event_put=put)


def markup(macro: str, *arguments: object, tag: str = "div", classes: Iterable[str] = ()) -> None:
    """Show what a macro of `templates/parts.html` makes, within one element."""
    inner = render_part("feederlab.dashboard", macro, *arguments)
    solara.HTML(tag, inner, classes=list(classes))


def show(section: Section, on_pick: Callable[[int], None] = lambda bus: None) -> None:
    """Show a heading, its caption, and its chart or table."""
    markup("section", section, classes=["section"])
    if not isinstance(section.content, pd.DataFrame):
        Chart(figure=chart_json(section.content), event_pick=on_pick)


def columns(sides: Iterable[Iterable[Section]]) -> None:
    """Show sections side by side."""
    with solara.Div(classes=["two"]):
        for column in sides:
            with solara.Div():
                for section in column:
                    show(section)


def paragraph(text: str, *classes: str) -> None:
    """Show plain text, if there is any."""
    if text:
        markup("text", text, tag="p", classes=classes)
