"""The look that all charts share. The colours are Okabe and Ito's, safe for colour blindness."""

from collections.abc import Sequence
from html import escape
from itertools import cycle

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from feederlab.engine.registry import known_mechanism
from feederlab.scenarios.readers.zones import time_zone

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PINK, YELLOW, GREY, BLACK = "#56B4E9", "#CC79A7", "#F0C400", "#8A929C", "#1C2430"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, BLACK, RED, YELLOW, GREY)
PANEL = 320
# Plotly's own templates take longer to copy than a chart takes to make.
_AXIS = {
    "gridcolor": "#E8ECF2",
    "zerolinecolor": "#D0D6DE",
    "automargin": True,
    "title": {"standoff": 10},
}
_TEMPLATE = {"layout": {"xaxis": _AXIS, "yaxis": _AXIS, "hoverlabel": {"align": "left"}}}


def mechanism_colours(names: Sequence[str]) -> dict[str, str]:
    """Give each mechanism its colour; one with a `colour` has the same in every chart."""
    own = {name: vars(known_mechanism(name)).get("colour") for name in names}
    spare = cycle(colour for colour in PALETTE if colour not in own.values())
    return {name: own[name] or next(spare) for name in names}


def as_label(text: object) -> str:
    """Return a user's text for a chart. Plotly reads tags, and would show `&quot;` as it is."""
    return escape(str(text), quote=False)


def clock_times(times: pd.Series | pd.Index, zone: str) -> pd.DatetimeIndex:
    """Return local times without a zone, which is how Plotly wants them."""
    return pd.DatetimeIndex(times).tz_convert(time_zone(zone)).tz_localize(None)


def new_figure(
    unit: str, panels: Sequence[str] = ("",), panel_height: int = PANEL, shared_time: bool = True
) -> go.Figure:
    """Return an empty chart with its panels stacked, by default over one shared axis."""
    height, space = 70 + panel_height * len(panels), 45 if shared_time else 80
    figure = make_subplots(
        len(panels),
        1,
        shared_time,
        subplot_titles=panels,
        vertical_spacing=space / height,
        figure=go.Figure(layout={"template": _TEMPLATE}),
    )
    figure.update_layout(
        height=height,
        margin={"l": 70, "r": 34, "t": 55, "b": 45},
        modebar={"orientation": "v"},
        legend={
            "orientation": "h",
            "yref": "container",
            "y": 1,
            "yanchor": "top",
            "traceorder": "normal",
        },
        hovermode="x unified",
        font={"size": 13, "color": BLACK},
    )
    figure.update_annotations(font_size=14)
    figure.update_yaxes(title_text=unit)
    return figure


def line(x: object, y: object, name: str, colour: str, **more: object) -> go.Scatter:
    """Return a thin line; lines of one name share a legend entry's switch."""
    style = {"color": colour, "width": 1.4}
    return go.Scatter(x=x, y=y, name=name, legendgroup=name, mode="lines", line=style, **more)


def mark_level(figure: go.Figure, level: float, label: str, **where: int) -> None:
    """Draw a limit or threshold."""
    style = {"color": BLACK, "dash": "dash", "width": 1}
    figure.add_hline(
        level, line=style, annotation_text=label, annotation_position="top left", **where
    )


def bar(colour: str) -> dict[str, object]:
    """Return the look of bars. An outline would hide thin ones."""
    return {"color": colour, "line": {"width": 0}}
