"""What each tab shows, as the report's sections."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from feederlab.core.currency import currency
from feederlab.core.errors import PowerFlowError
from feederlab.core.section import Section
from feederlab.core.words import listed
from feederlab.dashboard.moment import Moment
from feederlab.dashboard.pair import Pair
from feederlab.engine.model import FeederModel
from feederlab.report import charts, theme
from feederlab.report.standings import as_text
from feederlab.results.notes import unchecked
from feederlab.results.welfare import net_positions

FORGOTTEN = "For a step this long ago, only the map and the charts over time are kept."
_HEADINGS = {
    "Cut by DSO, kWh": "Cut by the grid operator, kWh",
    "EV undelivered, kWh": "Charging not delivered, kWh",
    "Sent, MB": "Messages sent, MB",
}


def situation(pair: Pair) -> str:
    """Say in plain words what the feeder is up against in the shown step."""
    name, model = next(iter(pair.models.items()))
    if (moment := pair.moment(name)) is None:
        return FORGOTTEN
    limits = model.grid.limits
    cars = int(np.count_nonzero(moment.wanted_kw.get("ev", np.zeros(0)) > 0))
    words = f"{cars:,} cars want to charge. " if cars > 1 else ""
    if not limits.branches:
        return f"{words}This scenario has no grid, so only the price of energy steers."
    try:
        flow = limits.solver.solve(model.fleet.by_node(moment.wanted_kw), moment.q_kvar)
    except PowerFlowError:
        return f"{words}If nobody steered devices now, the voltage would collapse."
    if (broken := limits.worst(flow)) is None:
        return f"{words}If nobody steered devices now, they would stay within the limits."
    element = broken.element.replace("trafo", "transformer")
    return (
        f"{words}If nobody steered devices now, {element} would break its limit: {broken.detail}."
    )


def warnings(pair: Pair) -> Iterator[str]:
    """Yield what would make the page mislead, if it went unsaid."""
    model = next(iter(pair.models.values()))
    if limits := unchecked(model.settings, model.grid.network):
        yield f"Not checked: {listed(limits)}."
    if not model.world.population.households:
        yield "There are no homes, and so no cars or heat pumps; set their number in the sidebar."


def remedy(model: FeederModel, moment: Moment | None = None) -> str:
    """Say what a design did about it in a step, by default the last."""
    moment = moment or Moment.of(model)
    prices = moment.prices
    net_kw = sum(float(kw.sum()) for kw in moment.kw.values())
    way = "draw" if net_kw >= 0 else "feed in"
    words = f"Consumers {way} {abs(net_kw):,.0f} kW, and the grid operator (DSO) cuts nothing."
    held_kw = sum(float((kw - moment.kw[name]).sum()) for name, kw in moment.wanted_kw.items())
    if np.isfinite(prices).all() and held_kw > 1:
        words = (
            f"At {prices.max():.2f} {currency()}/kWh, devices put off {held_kw:,.0f} kW until it "
            "is cheaper."
        )
    if np.isfinite(prices).all() and np.ptp(prices) > 0.003:
        upstream = prices[model.grid.network.slack[0]]
        local = prices[np.abs(prices - upstream).argmax()]
        way = "holds load back" if local > upstream else "draws load in"
        words = (
            f"A local price of {local:.2f} {currency()}/kWh, against {upstream:.2f} upstream, "
            f"{way}."
        )
    if moment.cut_kw:
        words = f"The grid operator (DSO) has had to cut {moment.cut_kw:,.1f} kW."
    return words


def scoreboard(pair: Pair) -> pd.DataFrame:
    """Return the totals so far as text, with the running difference."""
    table = pd.DataFrame({name: pair.figures(name) for name in pair.models}).T
    if len(table) == 2:
        table.loc["{1} minus {0}".format(*table.index)] = table.iloc[1] - table.iloc[0]
    digits = {f"System cost, {currency()}": 2, "Sent, MB": 2}
    texts = {name: table[name].map(partial(as_text, digits=digits.get(name, 1))) for name in table}
    return pd.DataFrame(texts).rename(columns=_HEADINGS).rename_axis("Up to this step")


def loading(pair: Pair) -> Iterator[Section]:
    """Yield the loading against its limit."""
    results = pair.recent()
    branches = next(iter(pair.models.values())).grid.network.branches
    if len(branches.unrated()) < len(branches):
        kind, branch = charts.watched_branch(results, transformers_first=False)
        chart = charts.loading_chart(results, (kind, branch)).update_yaxes(title_text="% of rating")
        chart.update_layout(height=185, margin={"t": 28, "b": 38}, showlegend=True)
        title = f"Loading of {kind.replace('trafo', 'transformer')} {branch}, the most loaded"
        yield Section(title, "", pair.marked(chart, pair.window(pair.shown)))


def power(pair: Pair) -> Iterator[Section]:
    """Yield the power by source, and the prices."""
    results, span = pair.recent(), pair.window(pair.shown)
    caption = "Import counts as wind as far as there is wind, and as conventional beyond that."
    yield Section("Power by source", caption, pair.marked(charts.source_chart(results), span))
    priced = charts.priced(results)
    if priced:
        yield Section(
            "Prices",
            "They steer devices, and homes on the local tariff pay them.",
            pair.marked(charts.price_chart(priced), span),
        )


def welfare(pair: Pair) -> Iterator[Section]:
    """Yield what each kind of agent is left with."""
    span = range(pair.shown + 1)
    nets = {name: net_positions(model, span) for name, model in pair.models.items()}
    table = pd.DataFrame(nets).fillna(0.0)
    colours = theme.mechanism_colours(list(table))
    yield Section(
        "Money less real costs",
        "By role, up to this step. Outside is the rest of the world.",
        _bars(table, colours),
    )
    if table.shape[1] == 2:
        first, second = table
        gain = (table[second] - table[first]).rename(second).to_frame()
        caption = f"What each has more under {second} than under {first}."
        yield Section("Who gains", caption, _bars(gain, colours))


def details(pair: Pair) -> Iterator[Section]:
    """Yield each design's own views of its last two days, or its voltage if it has none."""
    for name, result in pair.recent(pair.window(pair.done - 1)).items():
        sections = list(pair.models[name].mechanism.views(result))
        if not sections and result.summary["voltage_band_pu"]:
            chart = charts.voltage_chart({name: result})
            sections.append(Section("voltage", "The lowest and the highest of all buses.", chart))
        sections = sections or [Section("no details", "It has nothing to add.", pd.DataFrame())]
        yield from (section.titled(f"{name}: {section.title}") for section in sections)


def _bars(table: pd.DataFrame, colours: dict[str, str]) -> go.Figure:
    chart = theme.new_figure(currency()).update_layout(showlegend=True)
    for name in table:
        chart.add_trace(theme.bars(theme.as_labels(table.index), table[name], name, colours[name]))
    return chart
