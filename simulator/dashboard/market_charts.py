"""Charts of one step's clearing, and of one bus in it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from feederlab.core.arrays import Floats
from feederlab.core.chart import Chart
from feederlab.core.section import Section
from feederlab.core.words import listed
from feederlab.engine.model import FeederModel
from feederlab.engine.tree_market import TreeMarket
from feederlab.grid.wiring import PHASES
from feederlab.report import theme

_DEVICES = {
    "load": "Base load",
    "ev": "EV",
    "heat_pump": "Heat pump",
    "battery": "Battery",
    "pv": "PV",
    "generator": "Generator",
}
_STATES = {"ev": "{:.1f} kWh to go", "battery": "{:.1f} kWh", "heat_pump": "{:.1f} °C"}
_PANEL = 230


def clearing_sections(model: FeederModel) -> Iterator[Section]:
    """Yield demand against supply, and what the design adds to that."""
    mechanism, name = model.mechanism, model.mechanism_name
    if not isinstance(mechanism, TreeMarket):
        none = pd.DataFrame()
        yield Section(
            f"{name}: no bid curves", "This design does not clear curves; see Details.", none
        )
        return
    local = model.recorder.last_prices
    prices = _price_axis(local)
    bids = mechanism.bid_curves().values()
    demand_kw = [sum(float(own.at(np.array([price])).sum()) for own in bids) for price in prices]
    chart, supply = _curve_chart(), mechanism.supply
    chart.add(theme.curve(demand_kw, prices, "Demand", theme.BLUE))
    ends = [min(*demand_kw, *supply.kw[0]), max(*demand_kw, *supply.kw[0])]
    kw, price = [ends[0], *supply.kw[0], ends[1]], np.pad(supply.prices[0], 1, mode="edge")
    chart.add(theme.curve(kw, price, "Supply", theme.ORANGE))
    cleared_kw = sum(float(own.sum()) for own in model.validated.requested.values())
    _mark(chart, cleared_kw, sorted({local.min(), local.max()}), "Cleared")
    caption = "Where the grid is short, the local price rises above supply until the load fits."
    yield Section(
        f"{name}: demand against supply", caption, chart.update_yaxes(range=[prices[0], prices[-1]])
    )
    yield from (own.titled(f"{name}: {own.title}") for own in mechanism.clearing_views())


def bus_sections(model: FeederModel, bus: int, consumers: list[int]) -> Iterator[Section]:
    """Yield some consumers' devices, and the curve that they bid."""
    fleet, name, rows = model.fleet, model.mechanism_name, []
    devices = [(own, *place) for own in consumers for place in fleet.devices_of(own).items()]
    for consumer, kind, at in devices:
        state = _STATES.get(kind, "").format(fleet.groups[kind].state[at])
        rows.append(
            (f"{_DEVICES[kind]} of {consumer}", f"{model.validated.kw[kind][at]:z.2f}", state)
        )
    table = pd.DataFrame(rows, columns=["Device", "kW", "State"]).set_index("Device")
    node = int(model.grid.network.nodes_of(np.array(bus)))
    conductors, vm_pu = model.grid.network.wired.conductors[node], model.validated.flow.vm_pu
    voltages = [
        f"{vm_pu[own]:.3f} pu" + f" on phase {phase}" * (len(conductors) > 1)
        for phase, own in zip(PHASES, conductors, strict=False)
        if own >= 0
    ]
    caption = f"Voltage {listed(voltages)}." + " Nobody is connected here." * (not rows)
    yield Section(f"{name}: bus {bus}", caption, table.head(12))
    if rows and isinstance(model.mechanism, TreeMarket):
        bids, (_, kind, at) = model.mechanism.bid_curves(), devices[-1]
        price = model.recorder.last_prices[fleet.nodes[kind][at]]
        prices, chart = _price_axis(np.array([price])), _curve_chart()
        curves = [bids[kind].curve(at) for _, kind, at in devices]
        kw = sum(np.interp(prices, curve.prices, curve.kw) for curve in curves)
        chart.add(theme.curve(kw, prices, "Bid curve", theme.BLUE))
        drawn_kw = sum(model.validated.kw[kind][at] for _, kind, at in devices)
        _mark(chart, float(drawn_kw), [price], "Its price and power")
        yield Section(f"{name}: its bid", "What it would draw at each price.", chart)


def _price_axis(prices: Floats) -> Floats:
    return np.linspace(min(prices.min() - 0.02, -0.05), max(prices.max() + 0.02, 0.3), 140)


def _curve_chart() -> Chart:
    chart = theme.new_chart("Price, EUR/kWh", panel_height=_PANEL)
    return chart.update_xaxes(title_text="Power, kW").update_layout(hovermode="closest")


def _mark(chart: Chart, kw: float, prices: list[float], name: str) -> None:
    marker = {"color": theme.BLACK, "size": 11}
    chart.add(theme.dots([kw] * len(prices), prices, name=name, marker=marker))
