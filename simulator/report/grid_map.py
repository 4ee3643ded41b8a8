"""Draws a grid: with its loading and voltages, or with some elements marked."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go

from feederlab.core.arrays import Floats, Ints
from feederlab.core.currency import currency
from feederlab.core.words import counted
from feederlab.grid.network import Network
from feederlab.report import theme
from feederlab.report.grid_places import Places, places_of
from feederlab.report.thinning import DRAWING, farthest
from feederlab.results.history import Tables
from feederlab.results.result import Result
from feederlab.scenarios.schema.scenario import Scenario


class _LoadingClass(NamedTuple):
    """How branches are drawn from a share of their limit on."""

    from_share: float
    name: str
    colour: str
    width: float


_LOADINGS = [
    _LoadingClass(0.0, "< 60%", theme.GREY, 1.2),
    _LoadingClass(0.6, "< 98%", theme.SKY, 3.5),
    _LoadingClass(0.98, "at limit", theme.ORANGE, 6),
    _LoadingClass(1.0 + 1e-9, "above limit", theme.RED, 6),
]
_VOLTAGE_COLOURS = [[0, "#8C2D04"], [0.25, theme.ORANGE], [0.5, "#B8BEC6"], [1, "#003A5C"]]
_PRICE_COLOURS = "Cividis"
_MANY_BUSES, _MOST_BUSES = 500, 10_000


def state_map(
    network: Network, result: Result, by_price: bool = False, selected: int | None = None
) -> go.Figure:
    """Draw each branch's highest loading in a result, and each bus's worst voltage or price."""
    network = network.single_line
    places, branches = places_of(network), network.branches
    _, percent = Tables(result.tables).extremes("branches", "loading_percent", len(branches))
    limit_percent = branches.limits_percent(result.scenario.grid.max_loading_percent)
    share = np.nan_to_num(percent / limit_percent)
    classes = np.searchsorted([loading.from_share for loading in _LOADINGS[1:]], share)
    is_trafo = np.char.startswith(np.array(branches.kinds, dtype=str), "trafo")

    def label(row: int) -> str:
        return f"{_in_words(branches.name(row))}: {percent[row]:.0f}%"

    figure = _empty_map(places)
    for number, (_, name, colour, width) in enumerate(_LOADINGS):
        # Thousands of dots would hide the few branches that matter.
        zorder = 1 if number and network.nodes > _MANY_BUSES else None
        x, y = _segments(places, branches.nodes[:, classes == number])
        # A class without branches needs a point to be in the legend.
        if not len(x):
            x, y = np.full((2, 1), np.nan)
        lines = theme.line(x, y, name, colour, line_width=width, hoverinfo="skip")
        figure.add_trace(lines.update(meta=DRAWING, zorder=zorder))
        if len(rows := np.flatnonzero(is_trafo & (classes == number))):
            squares = theme.dots(
                *_middles(places, branches.nodes[:, rows]),
                marker={"symbol": "square", "size": 16 if is_trafo.sum() < 5 else 9},
                marker_color=colour,
                text=[label(row) for row in rows.tolist()],
                hoverinfo="text",
                showlegend=False,
            )
            figure.add_trace(squares.update(meta=DRAWING, zorder=zorder))
    if share.any():
        worst = int(share.argmax())
        x, y = _middles(places, branches.nodes[:, [worst]])
        _point_at(figure, places, x.item(), y.item(), label(worst))
    figure.add_trace(_buses(network, result, by_price, selected))
    return figure.update_layout(legend={"itemclick": False, "font_size": 11})


def map_caption(network: Network, scenario: Scenario) -> str:
    """Return how to read `state_map`."""
    words = "Lines and transformers (squares) are coloured by loading, and dots are buses."
    if not (places := places_of(network.single_line)).are_given:
        words += " The grid has no coordinates, so it is drawn as a tree from its source."
    elif not places.is_in_metres:
        words += " The grid's coordinates do not agree with its lines' lengths, so it is a sketch."
    if unrated := len(network.branches.unrated()):
        words += f" Grey also marks the {counted(unrated, 'branch')} without a rating."
    if scenario.transformers.limit == "thermal":
        words += " Transformers are held to a temperature here, and so may exceed their rating."
    return words


def _buses(network: Network, result: Result, by_price: bool, selected: int | None) -> go.Scatter:
    """Return a dot for each bus. Of very many, those are left out that differ least."""
    tables = Tables(result.tables)
    ids = network.bus_ids
    values = tables.extremes("buses", "price", len(ids))[1] if by_price else np.full(1, np.nan)
    if np.isfinite(values).all():
        quantity, unit = "Price", f"{currency()}/kWh"
        oddness = np.abs(values - np.median(values))
        low, high = min(0.0, values.min()), max(0.3, values.max())
        scale = {"colorscale": _PRICE_COLOURS, "cmin": low, "cmax": high}
    else:
        quantity, unit = "Voltage", "pu"
        values = 1 + farthest(*(tables.extremes("buses", "vm_pu", len(ids)) - 1))
        oddness = np.abs(values - 1)
        scale = {"colorscale": _VOLTAGE_COLOURS, "cmin": 0.9, "cmax": 1.1}
    shown = np.sort(np.argsort(-oddness)[:_MOST_BUSES])
    size = 7 if len(ids) < _MANY_BUSES else 3
    marker = scale | {
        "color": values[shown].astype(np.float32),
        "size": size if selected is None else np.where(ids[shown] == selected, 18, size),
        "opacity": 1,
        "line": {"width": 0},
        "colorbar": {"title_text": f"{quantity},<br>{unit}", "thickness": 10, "len": 0.8},
    }
    places = places_of(network)
    nodes = network.bus_nodes[shown]
    return theme.dots(
        places.x[nodes].astype(np.float32),
        places.y[nodes].astype(np.float32),
        marker=marker,
        customdata=ids[shown].tolist(),
        hovertemplate="Bus %{customdata}: %{marker.color:.3f} " + unit + "<extra></extra>",
        showlegend=False,
        meta=DRAWING,
    )


def marked_map(
    network: Network, marks: Mapping[str, Sequence[tuple[str, int | None]]], designs: Sequence[str]
) -> go.Figure:
    """Draw the grid, and mark some elements for some of the designs, by table and index."""
    network = network.single_line
    places, branches = places_of(network), network.branches
    figure = _empty_map(places)
    plain = {"hoverinfo": "skip", "showlegend": False}
    figure.add_trace(theme.line(*_segments(places, branches.nodes), "Grid", theme.GREY, **plain))
    if network.nodes < _MANY_BUSES:
        dot = {"color": theme.GREY, "size": 4}
        figure.add_trace(theme.dots(places.x, places.y, marker=dot, **plain))
    ends_of = {branches.name(row): branches.nodes[:, row] for row in range(len(branches))}
    buses = zip(network.bus_ids.tolist(), network.bus_nodes, strict=True)
    ends_of |= {f"bus {bus}": np.array([node, node]) for bus, node in buses}
    colours = theme.mechanism_colours(designs)
    for number, (design, elements) in enumerate(marks.items()):
        names = [name for kind, index in elements if (name := f"{kind} {index}") in ends_of]
        if not names:
            continue
        ends = np.array([ends_of[name] for name in names]).T
        label, colour = theme.as_label(design), colours[design]
        figure.add_trace(theme.line(*_segments(places, ends), label, colour, line_width=4, **plain))
        # Rings of growing size stay apart where several designs mark one element.
        size = 12 + 6 * number
        rings = theme.dots(
            *_middles(places, ends),
            name=label,
            legendgroup=label,
            marker={"symbol": "circle-open", "size": size, "color": colour, "line_width": 2.5},
            text=names,
            hoverinfo="text+name",
        )
        figure.add_trace(rings)
    for node in np.unique(network.slack):
        _point_at(figure, places, places.x[node], places.y[node], "Source")
    return figure


def _empty_map(places: Places) -> go.Figure:
    figure = theme.new_figure("", panel_height=330)
    margin = {"l": 5, "r": 5, "t": 45, "b": 5}
    figure.update_layout(hovermode="closest", showlegend=True, margin=margin, legend_font_size=12)
    if places.keeps_shape:
        figure.update_yaxes(scaleanchor="x")
    if places.is_in_metres:
        _add_scale_bar(figure, places)
    return figure.update_xaxes(visible=False).update_yaxes(visible=False)


def _add_scale_bar(figure: go.Figure, places: Places) -> None:
    left, bottom = np.nanmin(places.x), np.nanmin(places.y)
    extent = max(np.nanmax(places.x) - left, np.nanmax(places.y) - bottom)
    metres = 10 ** np.floor(np.log10(extent / 2))
    y = bottom - 0.06 * extent
    figure.add_shape(type="line", x0=left, x1=left + metres, y0=y, y1=y, line_width=3)
    look = {"showarrow": False, "xanchor": "left", "font_size": 11}
    figure.add_annotation(x=left + metres, y=y, text=f"{metres:,g} m", **look)


def _point_at(figure: go.Figure, places: Places, x: float, y: float, text: str) -> None:
    """Label a place, from the side on which there is more room."""
    is_left = x < (np.nanmin(places.x) + np.nanmax(places.x)) / 2
    is_low = y < (np.nanmin(places.y) + np.nanmax(places.y)) / 2
    # In pixels, which count downwards.
    tail = {"ax": 75 if is_left else -75, "ay": -40 if is_low else 40}
    look = {"bgcolor": "rgba(255,255,255,0.85)", "standoff": 9, "arrowwidth": 1}
    figure.add_annotation(x=x, y=y, text=text, **tail, **look)


def _segments(places: Places, ends: Ints) -> tuple[Floats, Floats]:
    """Return the points of one line through all branches, with a gap after each."""
    gaps = np.full(ends.shape[1], np.nan)
    x, y = (np.vstack([axis[ends], gaps]).T.ravel().astype("float32") for axis in places[:2])
    return x, y


def _middles(places: Places, ends: Ints) -> tuple[Floats, Floats]:
    return places.x[ends].mean(axis=0), places.y[ends].mean(axis=0)


def _in_words(branch: str) -> str:
    return branch.replace("trafo3w", "trafo").replace("trafo", "transformer").capitalize()
