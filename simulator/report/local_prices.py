"""Prices by bus and step, read some steps at a time."""

from collections.abc import Iterator, Mapping
from math import ceil

import numpy as np
import plotly.graph_objects as go

from feederlab.core.arrays import Floats, Ints
from feederlab.core.currency import currency
from feederlab.core.section import Section
from feederlab.report import theme
from feederlab.report.thinning import MAP_NOTE, MOST_COLUMNS, THINNED, farthest
from feederlab.results.history import Tables
from feederlab.results.result import Result

# More rows than this cannot be told apart on a screen.
_MOST_BUSES = 120


def price_range(result: Result) -> Floats:
    """Return the lowest and the highest price of all buses, (2, steps)."""
    return np.hstack(list(_ranges(result)))


def _ranges(result: Result) -> Iterator[Floats]:
    for block in Tables(result.tables).blocks("buses", "price"):
        yield np.array([np.fmin.reduce(block, axis=1), np.fmax.reduce(block, axis=1)])


def price_section(results: Mapping[str, Result]) -> Iterator[Section]:
    """Yield the map of prices for the runs in which they differ between buses."""
    local = {
        name: result
        for name, result in results.items()
        if any((high > low).any() for low, high in _ranges(result))
    }
    if not local:
        return
    caption = "Local price less upstream price. Buses farther from the source are higher up."
    tables = Tables(next(iter(local.values())).tables)
    buses, steps = len(tables.items_of("buses", ["bus"])), len(tables.read("steps", ["time"]))
    if buses > _MOST_BUSES:
        caption += (
            f" A row stands for up to {ceil(buses / _MOST_BUSES):,} buses. It is named after the "
            "first, and shows the greatest difference among them."
        )
    if steps > MOST_COLUMNS:
        caption += f" {MAP_NOTE}"
    yield Section("Prices by location", caption, price_map(local))


def price_map(results: Mapping[str, Result]) -> go.Figure:
    """Chart by how much each bus's price differs from the upstream price."""
    figure = theme.new_figure("Bus", theme.as_labels(results), 220)
    for row, result in enumerate(results.values(), start=1):
        figure.add_trace(_cells(result), row=row, col=1)
    sizes = np.abs(np.concatenate([cells.z.ravel() for cells in figure.data]))
    # A few steps at the cap would wash out all the others.
    reach = float(np.quantile(sizes[sizes > 1e-4], 0.95)) if (sizes > 1e-4).any() else 0.1
    scale = [[0, theme.BLUE], [0.5, "#F7F7F7"], [1, theme.RED]]
    colours = {
        "colorscale": scale,
        "cmin": -reach,
        "cmax": reach,
        "colorbar_title_text": f"{currency()}/kWh",
    }
    figure.update_layout(coloraxis=colours, hovermode="closest")
    return figure.update_yaxes(type="category")


def _cells(result: Result) -> go.Heatmap:
    """Return one run's map. A cell has the greatest difference of its buses and steps."""
    tables = Tables(result.tables)
    steps = tables.read("steps", ["time", "upstream_price"])
    upstream = steps.upstream_price.to_numpy()
    outward = _outward(tables)
    first_buses = np.arange(0, len(outward), ceil(len(outward) / _MOST_BUSES))
    steps_a_column = ceil(len(steps) / MOST_COLUMNS)
    low, high = np.full((2, ceil(len(steps) / steps_a_column), len(first_buses)), np.nan)
    done = 0
    for block in tables.blocks("buses", "price"):
        block_steps = done + np.arange(len(block))
        done += len(block)
        spread = block[:, outward] - upstream[block_steps, None]
        columns, first_steps = np.unique(block_steps // steps_a_column, return_index=True)
        for extreme, found in ((np.fmin, low), (np.fmax, high)):
            by_cell = extreme.reduceat(extreme.reduceat(spread, first_buses, axis=1), first_steps)
            found[columns] = extreme(found[columns], by_cell)
    buses = tables.items_of("buses", ["bus"]).bus.to_numpy()[outward[first_buses]]
    return go.Heatmap(
        x=theme.clock_times(steps.time[::steps_a_column], result.scenario.timezone),
        y=theme.as_labels(buses),
        z=farthest(low, high).T.astype(np.float32),
        coloraxis="coloraxis",
        hovertemplate=f"%{{x}}, bus %{{y}}: %{{z:.3f}} {currency()}/kWh<extra></extra>",
        meta=THINNED if steps_a_column > 1 else None,
    )


def _outward(tables: Tables) -> Ints:
    """Return the order of the buses from the source: the farther out, the more a voltage moves."""
    sums, count, first = 0.0, 0, None
    for block in tables.blocks("buses", "vm_pu"):
        first = block[0] if first is None else first
        moved = block - first
        sums = sums + np.array([moved.sum(axis=0), np.square(moved).sum(axis=0)])
        count += len(block)
    mean, mean_square = np.asarray(sums) / count
    return np.argsort(mean_square - mean**2, kind="stable")
