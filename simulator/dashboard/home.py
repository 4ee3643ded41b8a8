"""One consumer: its devices and its bid, what it has drawn and plans to draw, and its bill."""

import copy
from collections.abc import Iterator

import numpy as np
import pandas as pd

from feederlab.agents.devices.base import Powers
from feederlab.core.currency import currency
from feederlab.core.section import Section
from feederlab.dashboard.market_charts import bus_sections, device_look
from feederlab.dashboard.moment import Moment
from feederlab.dashboard.pair import Pair
from feederlab.engine.model import FeederModel
from feederlab.report import theme

_HOURS = 12


def home_sections(pair: Pair, name: str, moment: Moment, consumer: int) -> Iterator[Section]:
    """Yield a consumer's part in the shown step under one design."""
    model = pair.models[name]
    devices, bid = bus_sections(
        model, int(model.world.population.bus[consumer]), [consumer], moment
    )
    bill = pd.Series({item.capitalize(): eur[consumer] for item, eur in moment.bills.items()})
    bill["In all"] = bill.sum()
    caption = "Income is negative. Fixed and peak charges are added at the end of a month or run."
    if moment.step < model.scored.start:
        caption = "Billing begins after the days of warming up."
    table = bill.map("{:z,.2f}".format).to_frame(currency())
    paid = Section(f"{name}: its bill so far", caption, table)
    yield from (devices, paid, _plan(pair, name, moment, consumer), bid)


def outlook(model: FeederModel, steps: range, by_bids: bool) -> list[Powers]:
    """Return what all devices would draw in the coming steps, without changing the model.

    They act on forecasts: `by_bids` at the wholesale price, or else as if nobody steered them.
    """
    fleet = copy.copy(model.fleet)
    fleet.groups = groups = {name: copy.copy(group) for name, group in fleet.groups.items()}
    # A user's own bidder may remember what it is asked.
    fleet.own_bidders = []
    planned = []
    for step in steps:
        states = {name: group.state for name, group in groups.items()}
        envelopes = {
            name: group.envelope(step, states[name], True) for name, group in groups.items()
        }
        price = model.world.known_prices[step : step + 1]
        curves = fleet.curves(step, envelopes) if by_bids else {}
        setpoints = {name: bids.at(price) for name, bids in curves.items() if bids.ramps}
        planned.append(kw := fleet.request(setpoints, envelopes, (step, states)))
        for name, group in groups.items():
            group.state = group.after(step, states[name], kw[name])
    return planned


def _plan(pair: Pair, name: str, moment: Moment, consumer: int) -> Section:
    model, clock = pair.models[name], pair.clock
    reach = _HOURS * pair.day_steps // 24
    around = range(max(moment.step - reach, 0), min(moment.step + reach + 1, clock.steps))
    past = list(filter(None, (pair.moment(name, step) for step in around)))
    coming = range(pair.done, around.stop)
    lines = [("solid", [then.step for then in past], [then.kw for then in past])]
    caption = "Solid lines are what it drew."
    if coming and not pair.error:
        planned = outlook(model, coming, bool(moment.bids))
        lines.append(("dot", [past[-1].step, *coming], [past[-1].kw, *planned]))
        how = (
            "its bids would buy at the wholesale price"
            if moment.bids
            else "it would draw if left alone"
        )
        caption += f" Dotted lines are what {how}, by its forecasts and without cars yet to arrive."
    else:
        caption += " Its plan is shown for hours that have not yet been run."
    chart = theme.new_figure("kW", panel_height=190).update_layout(margin_t=35, showlegend=True)
    for dash, steps, powers in lines:
        times = theme.clock_times(clock.times[steps], model.settings.timezone)
        for kind, at in model.fleet.devices_of(consumer).items():
            kw = np.round([by_kind[kind][at] for by_kind in powers], 3)
            look = {"line_dash": dash, "line_shape": "hv", "showlegend": dash == "solid"}
            label, colour = device_look(kind)
            chart.add_trace(theme.line(times, kw, label, colour, **look))
    return Section(f"{name}: its plan", caption, pair.marked(chart))
