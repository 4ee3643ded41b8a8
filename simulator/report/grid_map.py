"""Places a grid's buses on the page, and draws it with some elements marked."""

import json
from collections.abc import Mapping, Sequence

import numpy as np

from feederlab.core.arrays import Floats, Ints
from feederlab.core.chart import Chart
from feederlab.grid.network import Network
from feederlab.report import theme


def marked_map(
    network: Network, marks: Mapping[str, Sequence[tuple[str, int | None]]], designs: Sequence[str]
) -> Chart:
    """Draw the grid, and mark some elements for some of the designs, by table and index."""
    network, chart = network.single_line, theme.new_chart("", panel_height=420)
    (x, y), branches = node_places(network).T, network.branches

    def segments(ends: Ints) -> list[Floats]:
        gaps = np.full(ends.shape[1], np.nan)
        return [np.vstack([own[ends], gaps]).T.ravel() for own in (x, y)]

    xs, ys = segments(branches.nodes)
    chart.add(theme.curve(xs, ys, "Grid", theme.GREY, hoverinfo="skip", showlegend=False))
    rows = {branches.name(row): branches.nodes[:, row] for row in range(len(branches))}
    buses = zip(network.bus_ids.tolist(), network.bus_nodes, strict=True)
    rows |= {f"bus {bus}": np.array([node, node]) for bus, node in buses}
    colours = theme.mechanism_colours(designs)
    for number, label in enumerate(marks):
        colour = colours[label]
        names = [name for kind, index in marks[label] if (name := f"{kind} {index}") in rows]
        if not names:
            continue
        ends, text = np.array([rows[name] for name in names]).T, theme.as_label(label)
        xs, ys = segments(ends)
        chart.add(
            theme.curve(xs, ys, text, colour, hoverinfo="skip", showlegend=False, line_width=4)
        )
        # Rings of growing size stay apart where several labels mark one element.
        ring = {"symbol": "circle-open", "size": 12 + 6 * number, "color": colour}
        rings = theme.curve(x[ends].mean(axis=0), y[ends].mean(axis=0), text, colour, text=names)
        look = {"marker": ring, "marker_line_width": 2.5, "hoverinfo": "text+name"}
        chart.add(rings | {"mode": "markers"} | look)
    for node in np.unique(network.slack):
        chart.add_to(
            "annotations", x=x[node], y=y[node], text="Source", ax=-55, ay=-40, standoff=12
        )
    chart.update_layout(hovermode="closest", showlegend=True, margin={"l": 5, "b": 5})
    return chart.update_xaxes(visible=False).update_yaxes(visible=False)


def node_places(network: Network) -> Floats:
    """Return each node's place, (nodes, 2): its coordinates, or else its place in a tree."""
    has_places = network.net is not None and "geo" in network.net.bus
    known = np.array(
        [_point(own) for own in network.net.bus.geo[network.bus_ids]] if has_places else []
    )
    found = known[np.isfinite(known).all(axis=-1)] if has_places else known
    if len(found) <= len(known) / 2 or not np.ptp(found, axis=0).any():
        return tree_layout(network)
    places = np.full((network.nodes, 2), np.nan)
    places[network.bus_nodes] = known
    # What has no place, such as a source or an open line's end, lies where a neighbour does.
    own, other = np.hstack([network.branches.nodes, network.branches.nodes[::-1]])
    while (unplaced := np.isnan(places[own, 0]) & ~np.isnan(places[other, 0])).any():
        places[own[unplaced]] = places[other[unplaced]]
    return places


def _point(geo: object) -> Floats:
    try:
        return np.array(json.loads(str(geo))["coordinates"][:2], dtype=float).reshape(2)
    except (TypeError, ValueError, KeyError):
        return np.full(2, np.nan)


def tree_layout(network: Network) -> Floats:
    """Place nodes by their steps from the source, with a row for each end of the feeder."""
    import networkx as nx

    graph = nx.Graph(network.branches.nodes.T.tolist())
    graph.add_edges_from((-1, int(node)) for node in network.slack)
    tree, places, row = nx.bfs_tree(graph, -1), np.zeros((network.nodes + 1, 2)), 0
    for parent, node in nx.dfs_edges(tree, -1):
        places[node] = places[parent, 0] + 1, -row
        row += not tree.out_degree(node)
    return places[:-1]
