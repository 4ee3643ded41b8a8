"""The feeder as a drawing: branches by their loading, buses by price or voltage."""

from functools import lru_cache

import numpy as np

from feederlab.core.arrays import Floats
from feederlab.core.chart import Chart, as_figure
from feederlab.engine.model import FeederModel
from feederlab.grid.network import Network
from feederlab.report import theme
from feederlab.report.grid_map import node_places
from feederlab.report.grid_map import tree_layout as tree_layout

# From a share of the limit on: the legend's words, the colour and the width.
_LOADINGS = [
    (0.0, "<60%", theme.GREY, 1.5),
    (0.6, "<98%", theme.SKY, 9),
    (0.98, "at limit", theme.ORANGE, 12),
    (1.0, "over", theme.RED, 14),
]


def last_step(model: FeederModel, by_price: bool, selected: int | None) -> Chart:
    """Draw the last step. A design without prices shows voltages."""
    network, flow = model.grid.network.single_line, model.validated.flow
    x, y = _places(_Same(network)).T
    limits_percent, branches = model.grid.limits.loading_limits, model.grid.network.branches
    limits_percent = limits_percent if branches.phases is None else limits_percent[branches.firsts]
    share = flow.branch_loading_percent / limits_percent
    classes = np.searchsorted([own[0] for own in _LOADINGS[1:]], share)
    chart = theme.new_chart("", panel_height=190)
    for number, (_, name, colour, width) in enumerate(_LOADINGS):
        ends = network.branches.nodes[:, classes == number]
        xs, ys = (
            np.vstack([own[ends], np.full(ends.shape[1], np.nan)]).T.ravel() for own in (x, y)
        )
        line = theme.curve(xs if len(xs) else [None], ys if len(ys) else [None], name, colour)
        chart.add(line | {"line_width": width, "hoverinfo": "skip"})
    nodes, prices = network.bus_nodes, model.recorder.last_prices
    if by_price and np.isfinite(prices).all():
        values, unit, ends_of_scale = prices[nodes], "EUR/kWh", (0.0, 0.3)
    else:
        values, unit, ends_of_scale = flow.bus_vm_pu[nodes], "Voltage, pu", (0.92, 1.08)
    marker = {
        "color": values,
        "colorscale": "Cividis",
        "cmin": ends_of_scale[0],
        "cmax": ends_of_scale[1],
        "size": np.where(network.bus_ids == selected, 15, 6 if len(nodes) < 500 else 3),
        "opacity": 1,
        "line": {"width": 0},
        "colorbar": {"title_text": unit, "thickness": 10},
    }
    hover = "Bus %{customdata}: %{marker.color:.3f} " + unit + "<extra></extra>"
    buses = {"customdata": network.bus_ids.tolist(), "hovertemplate": hover, "marker": marker}
    chart.add(theme.dots(x[nodes], y[nodes], showlegend=False, **buses))
    busiest = (
        f" {share[np.isin(network.branches.nodes, network.slack).any(axis=0)].max(initial=0):.0%}"
    )
    for node in network.slack:
        chart.add_to(
            "annotations",
            x=x[node],
            y=y[node],
            text=f"Source{busiest * bool(len(share))}",
            ax=-35,
            ay=-30,
        )
    chart.update_layout(
        legend_title_text="Loading", hovermode="closest", margin={"l": 5, "t": 35, "b": 5}
    )
    return chart.update_xaxes(visible=False).update_yaxes(visible=False)


feeder_map = as_figure(last_step)


class _Same:
    """Lets a network be a cache's key."""

    def __init__(self, network: Network) -> None:
        self.network = network

    def __hash__(self) -> int:
        return id(self.network)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.network is self.network


@lru_cache(maxsize=8)
def _places(key: _Same) -> Floats:
    return node_places(key.network)
