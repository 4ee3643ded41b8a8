"""What each tab shows, as the report's sections."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from feederlab.core.chart import Chart
from feederlab.core.errors import PowerFlowError
from feederlab.core.section import Section
from feederlab.dashboard.pair import Pair
from feederlab.engine.model import FeederModel
from feederlab.engine.registry import describe_mechanism
from feederlab.report import charts, theme
from feederlab.results.welfare import net_positions


def situation(pair: Pair) -> str:
    """Say in plain words what the feeder is up against now."""
    model = next(iter(pair.models.values()))
    fleet, limits = model.fleet, model.grid.limits
    wanted = fleet.request({}, fleet.envelopes)
    cars = int(np.count_nonzero(wanted.get("ev", np.zeros(0))))
    words = f"{cars:,} cars want to charge. " * (cars > 1)
    if not limits.branches:
        return f"{words}This scenario has no grid, so only the price of energy steers."
    try:
        broken = limits.worst(limits.solver.solve(fleet.by_node(wanted), model.grid.q_kvar))
    except PowerFlowError:
        return f"{words}If all drew what they want now, the voltage would collapse."
    if broken is None:
        return f"{words}The feeder has room now. Press play, or run a day, to reach its peak."
    element = broken.element.replace("trafo", "transformer")
    return f"{words}If all did as they want now, {element} would break its limit: {broken.detail}."


def remedy(model: FeederModel) -> str:
    """Say what a design did about it in the last step."""
    prices, validated = model.recorder.last_prices, model.validated
    words = describe_mechanism(model.mechanism_name)
    fleet = model.fleet
    held_kw = sum(
        float((kw - validated.kw[n]).sum()) for n, kw in fleet.request({}, fleet.envelopes).items()
    )
    if np.isfinite(prices).all() and held_kw > 1:
        words = (
            f"At {prices.max():.2f} EUR/kWh, devices put off {held_kw:,.0f} kW until it is cheaper."
        )
    if np.isfinite(prices).all() and np.ptp(prices) > 0.003:
        upstream = prices[model.grid.network.slack[0]]
        local = prices[np.abs(prices - upstream).argmax()]
        way = "holds load back" if local > upstream else "draws load in"
        words = f"A local price of {local:.2f} EUR/kWh, against {upstream:.2f} upstream, {way}."
    if cut_kw := validated.dimmed_kw + validated.shed_kw:
        words = f"The DSO has had to cut {cut_kw:,.0f} kW."
    return words


def scoreboard(pair: Pair) -> pd.DataFrame:
    """Return the totals so far as text, with the running difference."""
    table = pd.DataFrame({name: pair.figures(name) for name in pair.models}).T
    if len(table) == 2:
        table.loc["{1} less {0}".format(*table.index)] = table.iloc[1] - table.iloc[0]
    digits = {name: 2 if name.endswith(("EUR", "MB")) else 1 for name in table}
    return pd.DataFrame(
        {name: table[name].map(f"{{:z,.{digits[name]}f}}".format) for name in table}
    )


def loading(pair: Pair) -> Iterator[Section]:
    """Yield the loading against its limit."""
    results = pair.recent()
    if len(next(iter(results.values())).tables["branches"]):
        kind, branch = charts.watched_branch(results)
        chart = charts.loading(results, (kind, branch)).update_layout(
            height=200, margin={"t": 28, "b": 38}
        )
        chart.update_yaxes(title_text="% of rating")
        yield Section(f"Loading of {kind} {branch}", "", chart)


def power(pair: Pair) -> Iterator[Section]:
    """Yield the power by source, and the prices."""
    results = pair.recent()
    yield Section("Power by source", "", charts.sources(results))
    priced = charts.priced(results)
    if priced:
        yield Section(
            "Prices",
            "They steer devices, and homes on the local tariff pay them.",
            charts.prices(priced),
        )


def welfare(pair: Pair) -> Iterator[Section]:
    """Yield what each kind of agent is left with."""
    nets = {name: net_positions(own, range(pair.done)) for name, own in pair.models.items()}
    table = pd.DataFrame(nets).fillna(0.0)
    colours = theme.mechanism_colours(list(table))
    yield Section("Money less real costs", "By kind of agent, so far.", _bars(table, colours))
    if table.shape[1] == 2:
        first, second = table
        gain = (table[second] - table[first]).rename(second).to_frame()
        caption = f"What each has more under {second} than under {first}."
        yield Section("Who gains", caption, _bars(gain, colours))


def details(pair: Pair) -> Iterator[Section]:
    """Yield each design's own views, or its voltage if it has none."""
    for name, result in pair.recent().items():
        sections = list(pair.models[name].mechanism.views(result))
        if not sections and result.summary["voltage_band_pu"]:
            chart = charts.voltages({name: result})
            sections.append(Section("voltage", "The lowest and the highest of all buses.", chart))
        yield from (own.titled(f"{name}: {own.title}") for own in sections)


def _bars(table: pd.DataFrame, colours: dict[str, str]) -> Chart:
    chart = theme.new_chart("EUR").update_layout(showlegend=True)
    for name in table:
        chart.add(theme.bars(table.index, table[name], name, colours[name]))
    return chart
