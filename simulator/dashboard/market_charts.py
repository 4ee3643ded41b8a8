"""Charts of one step's clearing, of its messages, and of some consumers in it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from feederlab.core.arrays import Floats
from feederlab.core.currency import currency
from feederlab.core.section import Section
from feederlab.core.words import listed
from feederlab.dashboard.moment import Moment
from feederlab.engine.model import FeederModel
from feederlab.engine.tree_market import TreeMarket
from feederlab.grid.wiring import in_words
from feederlab.report import theme
from feederlab.report.trace import message_chart

_LOOKS = {
    "load": ("Base load", theme.GREY),
    "ev": ("Car", theme.BLUE),
    "heat_pump": ("Heat pump", theme.RED),
    "battery": ("Battery", theme.GREEN),
    "pv": ("PV", theme.YELLOW),
    "generator": ("Generator", theme.PINK),
}
_STATES = {
    "ev": "{:.1f} kWh to go",
    "battery": "{:.1f} kWh stored",
    "heat_pump": "{:.1f} °C inside",
}
_PANEL, _MOST_MESSAGES = 230, 40


def device_look(kind: str) -> tuple[str, str]:
    """Return the label and the colour of a kind of device."""
    return _LOOKS.get(kind, (kind.replace("_", " ").capitalize(), theme.GREY))


def clearing_sections(model: FeederModel, moment: Moment | None = None) -> Iterator[Section]:
    """Yield demand against supply in a step, by default the last, and what the design adds."""
    mechanism, name = model.mechanism, model.mechanism_name
    moment = moment or Moment.of(model)
    if not (isinstance(mechanism, TreeMarket) and (supply := moment.supply)):
        caption = "This design does not clear the whole feeder by bid curves; see Messages."
        yield Section(f"{name}: no curves to draw", caption, pd.DataFrame())
        return
    local = moment.prices
    prices = _price_axis(local)
    demand_kw = [
        sum(float(curves.at(np.array([price])).sum()) for curves in moment.bids.values())
        for price in prices
    ]
    chart = _curve_chart()
    chart.add_trace(theme.line(demand_kw, prices, "Demand", theme.BLUE))
    ends = [min(*demand_kw, *supply.kw[0]), max(*demand_kw, *supply.kw[0])]
    kw, price = [ends[0], *supply.kw[0], ends[1]], np.pad(supply.prices[0], 1, mode="edge")
    chart.add_trace(theme.line(kw, price, "Supply", theme.ORANGE))
    _mark(chart, moment.cleared_kw, sorted({local.min(), local.max()}), "Lowest and highest price")
    caption = "Where the grid is short, the local price rises above supply until the load fits."
    yield Section(
        f"{name}: demand against supply", caption, chart.update_yaxes(range=[prices[0], prices[-1]])
    )
    if moment.step == model.steps_done - 1:
        yield from (view.titled(f"{name}: {view.title}") for view in mechanism.clearing_views())


def message_sections(model: FeederModel, moment: Moment) -> Iterator[Section]:
    """Yield who sent what to whom in a step."""
    title = f"{model.mechanism_name}: who tells whom"
    if not moment.trace:
        yield Section(title, "No message is sent in this step.", pd.DataFrame())
        return
    trace = pd.DataFrame(moment.trace)
    caption = (
        "From top to bottom, in the order of sending. A message that is repeated is drawn once."
    )
    if (trace.messages == 0).any():
        caption += " One without a count stays within the homes."
    yield Section(title, caption, message_chart(trace))
    shown = trace.head(_MOST_MESSAGES)
    ways = (shown.sender + " → " + shown.receiver).str.replace("dso", "DSO")
    missed = shown.missed.map(lambda count: f"; missed by {count:,}" if count else "")
    table = pd.DataFrame({"Message": shown.kind + ": " + shown.content + missed})
    caption = f"The first {len(table)} of {len(trace):,}." if len(table) < len(trace) else ""
    yield Section(f"{model.mechanism_name}: what they say", caption, table.set_axis(ways))


def bus_sections(
    model: FeederModel, bus: int, consumers: list[int], moment: Moment | None = None
) -> Iterator[Section]:
    """Yield some consumers' devices in a step, by default the last, and the curve that they bid."""
    fleet, name = model.fleet, model.mechanism_name
    moment = moment or Moment.of(model)
    devices = [
        (consumer, kind, at)
        for consumer in consumers
        for kind, at in fleet.devices_of(consumer).items()
    ]
    rows = []
    for consumer, kind, at in devices:
        state = _STATES.get(kind, "").format(moment.states[kind][at])
        label, _ = device_look(kind)
        if len(consumers) > 1:
            label += f" of {consumer}"
        kw = (f"{powers[kind][at]:z.2f}" for powers in (moment.kw, moment.wanted_kw))
        rows.append((label, *kw, state))
    columns = ["Device", "Draws, kW", "Unsteered now, kW", "State"]
    table = pd.DataFrame(rows, columns=columns).set_index("Device")
    node = int(model.grid.network.nodes_of(np.array(bus)))
    wiring = model.grid.network.wired
    conductors = wiring.conductors[node].tolist()
    voltages = [
        f"{moment.vm_pu[at]:.3f} pu"
        + (f" on {in_words(wiring.conductor_name(at))}" if len(conductors) > 1 else "")
        for at in conductors
        if at >= 0 and wiring.is_rated[at]
    ]
    caption = f"Bus {bus} is at {listed(voltages)}."
    if not rows:
        caption += " Nobody is connected here."
    yield Section(f"{name}: its devices", caption, table.head(12))
    if rows and moment.bids:
        _, kind, at = devices[-1]
        price = moment.prices[fleet.nodes[kind][at]]
        prices = _price_axis(np.array([price]))
        chart = _curve_chart()
        curves = [moment.bids[kind].curve(at) for _, kind, at in devices]
        bid_kw = sum(np.interp(prices, curve.prices, curve.kw) for curve in curves)
        chart.add_trace(theme.line(bid_kw, prices, "Bid curve", theme.BLUE))
        drawn_kw = sum(moment.kw[kind][at] for _, kind, at in devices)
        _mark(chart, float(drawn_kw), [price], "Its price and power")
        chart.update_xaxes(rangemode="tozero")
        yield Section(f"{name}: its bid", "What it would draw at each price.", chart)
    elif rows:
        yield Section(
            f"{name}: its bid", "This design has no bid curve for the whole home.", table[:0]
        )


def _price_axis(prices: Floats) -> Floats:
    return np.linspace(min(prices.min() - 0.02, -0.05), max(prices.max() + 0.02, 0.3), 140)


def _curve_chart() -> go.Figure:
    chart = theme.new_figure(f"Price, {currency()}/kWh", panel_height=_PANEL)
    return chart.update_xaxes(title_text="Power, kW").update_layout(hovermode="closest")


def _mark(chart: go.Figure, kw: float, prices: list[float], name: str) -> None:
    marker = {"color": theme.BLACK, "size": 11}
    chart.add_trace(theme.dots([kw] * len(prices), prices, name=name, marker=marker))
