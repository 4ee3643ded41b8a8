"""The page on which two designs run side by side."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
import solara
from mesa.visualization.utils import force_update, update_counter

from feederlab.agents.world.population import KINDS
from feederlab.core.currency import in_currency
from feederlab.core.section import Section
from feederlab.dashboard import views
from feederlab.dashboard.controls import Control, Group
from feederlab.dashboard.feeder_map import feeder_map, nearest_consumer_bus
from feederlab.dashboard.home import home_sections
from feederlab.dashboard.market_charts import bus_sections, clearing_sections, message_sections
from feederlab.dashboard.moment import Moment
from feederlab.dashboard.pair import Pair
from feederlab.dashboard.widgets import Slider, columns, form, markup, paragraph, show
from feederlab.engine.model import FeederModel
from feederlab.report.grid_map import map_caption

_TABS = ["Feeder", "Messages", "Clearing", "Power and prices", "Who gains", "Details"]
_COLOURS = ["price, where there is one", "voltage"]
_MOST_AT_A_BUS = 200


@solara.component
def Live(pair: Pair) -> None:
    """Follows SolaraViz's steps and the slider, and redraws only if they have changed anything."""
    update_counter.get()
    Views(pair, pair.done, pair.error, pair.shown)


@solara.component
def Views(pair: Pair, step: int, error: str, shown: int = 0) -> None:
    """The time, the state of things in words, and one tab of charts."""
    tab, set_tab = solara.use_state(0)

    def move(to: int) -> None:
        with pair.lock:
            pair.shown = min(max(int(to), 0), pair.done - 1)
        force_update()

    with pair.lock, in_currency(pair.settings.currency):
        now = pair.clock.times[pair.shown].tz_convert(pair.clock.zone)
        ended = " (the end)" if pair.shown == pair.clock.steps - 1 else ""
        with solara.Div(classes=["time"]):
            solara.Text(f"{now:%A %d %B %Y, %H:%M}{ended}", classes=["clock"])
            Slider(step=pair.shown, last=max(pair.done - 1, 0), event_move=move)
        paragraph(error, "problem")
        if not pair.done:
            return
        paragraph(f"{pair.remarks.get(pair.shown, '')} {views.situation(pair)}", "situation")
        paragraph(" ".join(views.warnings(pair)), "question")
        with solara.v.Tabs(v_model=tab, on_v_model=set_tab, height=36):
            for label in _TABS:
                solara.v.Tab(children=[label])
        with solara.Div().key(_TABS[tab]):
            if tab == 0:
                Feeder(pair, step, shown)
            elif tab in (1, 2):
                view = (message_sections, clearing_sections)[tab - 1]
                columns(_at_the_moment(pair, name, view) for name in pair.models)
            else:
                for section in (views.power, views.welfare, views.details)[tab - 3](pair):
                    show(section)


@solara.component
def Feeder(pair: Pair, step: int, shown: int = 0) -> None:
    """The loading, the two maps, the home that has been picked, and the totals."""
    chosen, set_chosen = solara.use_state({"colour": _COLOURS[0], "bus": "", "consumer": ""})

    def choose(name: str, text: str) -> None:
        set_chosen(chosen | {name: text.strip()})

    def pick(clicked: int) -> None:
        choose("bus", str(nearest_consumer_bus(first, clicked)))

    with pair.lock, in_currency(pair.settings.currency):
        first = next(iter(pair.models.values()))
        people, buses = first.world.population, first.grid.network.bus_ids.tolist()
        bus = next((number for number in buses if str(number) == chosen["bus"]), None)
        there = np.flatnonzero(people.bus == bus)[:_MOST_AT_A_BUS].tolist()
        names = {f"{KINDS[people.kind[number]]} {number}": number for number in there}
        who = chosen["consumer"] if chosen["consumer"] in names else next(iter(names), "")
        for section in views.loading(pair):
            show(section)
        with solara.Div(classes=["two"]):
            for name, model in pair.models.items():
                chart = feeder_map(model, chosen["colour"] == _COLOURS[0], bus, pair.shown)
                words = views.remedy(model, moment) if (moment := pair.moment(name)) else ""
                with solara.Div(classes=["map"]):
                    show(Section(name, words, chart), pick)
        caption = map_caption(first.grid.network, pair.settings)
        paragraph(f"{caption} Click a bus to see the nearest home, below the maps.", "quiet")
        controls = [
            Control("colour", "Colour buses by", "", chosen["colour"], _COLOURS),
            Control("bus", "Bus number", "", chosen["bus"]),
        ]
        if names:
            controls.append(Control("consumer", "Connected there", "", who, list(names)))
        form([Group("", controls)], choose, inline=True)
        if bus is not None:

            def view(model: FeederModel, moment: Moment) -> Iterable[Section]:
                if who:
                    return home_sections(pair, model.mechanism_name, moment, names[who])
                return bus_sections(model, bus, [], moment)

            columns(_at_the_moment(pair, name, view) for name in pair.models)
        elif chosen["bus"]:
            paragraph(f"The grid has no bus {chosen['bus']}.", "problem")
        markup("totals", views.scoreboard(pair), classes=["section", "scores"])
        if notes := list(first.world.notes):
            markup("assumptions", notes, tag="details", classes=["quiet"])


def _at_the_moment(
    pair: Pair, name: str, view: Callable[[FeederModel, Moment], Iterable[Section]]
) -> Iterator[Section]:
    if moment := pair.moment(name):
        yield from view(pair.models[name], moment)
    else:
        yield Section(name, views.FORGOTTEN, pd.DataFrame())
