"""Prices by bus and step, read some steps at a time."""

from collections.abc import Iterator, Mapping

import numpy as np

from feederlab.core.arrays import Floats, Ints
from feederlab.core.chart import Chart
from feederlab.core.section import Section
from feederlab.report import theme
from feederlab.report.thinning import MAP_NOTE, MOST_COLUMNS, farthest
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
            f" A row stands for up to {_group(buses, _MOST_BUSES):,} buses. It is named after the "
            "first, and shows the greatest difference among them."
        )
    if steps > MOST_COLUMNS:
        caption += f" {MAP_NOTE}"
    yield Section("Prices by location", caption, by_location(local))


def by_location(results: Mapping[str, Result]) -> Chart:
    """Chart by how much each bus's price differs from the upstream price."""
    chart = theme.new_chart("Bus", list(results), 220)
    hover = "%{x}, bus %{y}: %{z:.3f} EUR/kWh<extra></extra>"
    for row, result in enumerate(results.values(), start=1):
        cells = {"type": "heatmap", "coloraxis": "coloraxis", "hovertemplate": hover}
        chart.add(cells | _cells(result), row)
    sizes = np.abs(np.concatenate([own["z"].ravel() for own in chart.data]))
    # A few steps at the cap would wash out all the others.
    reach = float(np.quantile(sizes[sizes > 1e-4], 0.95)) if (sizes > 1e-4).any() else 0.1
    scale = [[0, theme.BLUE], [0.5, "#F7F7F7"], [1, theme.RED]]
    colours = {"colorscale": scale, "cmin": -reach, "cmax": reach, "colorbar_title_text": "EUR/kWh"}
    return chart.update_layout(coloraxis=colours, hovermode="closest").update_yaxes(type="category")


def _group(count: int, most: int) -> int:
    return -(-count // most)


def _cells(result: Result) -> dict[str, object]:
    """Return a map's x, y and z. A cell has the greatest difference of its buses and steps."""
    tables = Tables(result.tables)
    steps, outward = tables.read("steps", ["time", "upstream_price"]), _outward(tables)
    upstream = steps.upstream_price.to_numpy()
    firsts = np.arange(0, len(outward), _group(len(outward), _MOST_BUSES))
    every, done = _group(len(steps), MOST_COLUMNS), 0
    low, high = np.full((2, _group(len(steps), every), len(firsts)), np.nan)
    for block in tables.blocks("buses", "price"):
        at = np.arange(done, done := done + len(block))
        spread = block[:, outward] - upstream[at, None]
        columns, starts = np.unique(at // every, return_index=True)
        for extreme, found in ((np.fmin, low), (np.fmax, high)):
            own = extreme.reduceat(extreme.reduceat(spread, firsts, axis=1), starts)
            found[columns] = extreme(found[columns], own)
    times = theme.clock_times(steps.time[::every], result.scenario.timezone)
    buses = tables.items_of("buses", ["bus"]).bus.to_numpy()[outward[firsts]]
    return {"x": times, "y": list(map(str, buses)), "z": farthest(low, high).T.astype(np.float32)}


def _outward(tables: Tables) -> Ints:
    """Return the order of the buses from the source: the farther out, the more a voltage moves."""
    sums, count, first = 0.0, 0, None
    for block in tables.blocks("buses", "vm_pu"):
        first = block[0] if first is None else first
        moved = block - first
        sums, count = sums + np.array([moved.sum(0), np.square(moved).sum(0)]), count + len(block)
    mean, square = np.asarray(sums) / count
    return np.argsort(square - mean**2, kind="stable")
