"""The charts that every comparison has. None of them brings a run's long tables into memory."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from feederlab.core.currency import currency
from feederlab.report import theme
from feederlab.report.local_prices import price_map as price_map
from feederlab.report.local_prices import price_range
from feederlab.report.standings import first_summary
from feederlab.results.history import Tables
from feederlab.results.result import Result

_BRANCH = ["kind", "branch"]
_DEVICES = {
    "load_kw": ("Base load", theme.GREY),
    "heat_pump_kw": ("Heat pumps", theme.RED),
    "ev_kw": ("Cars", theme.BLUE),
    "battery_kw": ("Batteries", theme.GREEN),
    "pv_kw": ("PV", theme.YELLOW),
}


def _steps(result: Result, *columns: str) -> tuple[pd.DatetimeIndex, pd.DataFrame]:
    """Return the local time of each step, and at least these columns of `steps`."""
    steps = Tables(result.tables).read("steps", ["time", *columns])
    return theme.clock_times(steps.time, result.scenario.timezone), steps


def priced(results: Mapping[str, Result]) -> dict[str, Result]:
    """Return the runs that have prices."""
    return {name: result for name, result in results.items() if _has_prices(result)}


def _has_prices(result: Result) -> bool:
    steps = Tables(result.tables).read("steps", ["upstream_price"])
    return bool(steps.upstream_price.notna().any())


def watched_branch(
    results: Mapping[str, Result], transformers_first: bool = True
) -> tuple[str, int]:
    """Return the most loaded transformer, or else the most loaded branch."""
    peaks = pd.concat(map(_branch_peaks, results.values()))
    trafos = peaks[peaks.index.get_level_values("kind").astype(str).str.startswith("trafo")]
    kind, branch = (trafos if transformers_first and len(trafos) else peaks).idxmax()
    return str(kind), int(branch)


def _branch_peaks(result: Result) -> pd.Series:
    tables = Tables(result.tables)
    branches = tables.items_of("branches", _BRANCH)
    peak = tables.extremes("branches", "loading_percent", len(branches))[1]
    return branches.assign(peak=peak).groupby(_BRANCH, observed=True).peak.max()


def loading_chart(
    results: Mapping[str, Result], watched: tuple[str, int] | None = None
) -> go.Figure:
    """Chart the watched branch's loading against its limit."""
    kind, branch = watched or watched_branch(results)
    figure = theme.new_figure("Loading, % of rating")
    for name, colour in theme.mechanism_colours(list(results)).items():
        tables = Tables(results[name].tables)
        branches = tables.items_of("branches", _BRANCH)
        phases = np.flatnonzero((branches.kind == kind) & (branches.branch == branch))
        blocks = tables.blocks("branches", "loading_percent")
        percent = np.concatenate([np.fmax.reduce(block[:, phases], axis=1) for block in blocks])
        times, _ = _steps(results[name])
        figure.add_trace(theme.line(times, percent.round(2), theme.as_label(name), colour))
    first = next(iter(results.values()))
    if kind.startswith("trafo") and first.scenario.transformers.limit == "thermal":
        theme.mark_level(figure, 100, "rating")
    else:
        limits = first.summary.get("branch_limits", ())
        stated = {limit["branch"]: limit["limit_percent"] for limit in limits}
        usual_percent = first.scenario.grid.max_loading_percent
        theme.mark_level(figure, stated.get(f"{kind} {branch}", usual_percent), "limit")
    return figure.update_yaxes(rangemode="tozero")


def hot_spot_chart(results: Mapping[str, Result]) -> go.Figure:
    """Chart the hottest transformer's hot spot, with its loss of life in the legend."""
    figure = theme.new_figure("Hot spot, °C")
    for name, colour in theme.mechanism_colours(list(results)).items():
        times, steps = _steps(results[name], "max_hot_spot_c")
        label = theme.as_label(f"{name}: {results[name].summary['loss_of_life_hours']:,.1f} h")
        figure.add_trace(theme.line(times, steps.max_hot_spot_c.round(1), label, colour))
    transformers = next(iter(results.values())).scenario.transformers
    theme.mark_level(figure, transformers.max_hot_spot_c, "thermal limit")
    return figure


def voltage_chart(results: Mapping[str, Result]) -> go.Figure:
    """Chart the lowest and highest voltage on the feeder against the band."""
    figure = theme.new_figure("Voltage, pu")
    for name, colour in theme.mechanism_colours(list(results)).items():
        times, steps = _steps(results[name], "min_vm_pu", "max_vm_pu")
        label = theme.as_label(name)
        for pu, in_legend in ((steps.min_vm_pu, True), (steps.max_vm_pu, False)):
            figure.add_trace(theme.line(times, pu.round(4), label, colour, showlegend=in_legend))
    if band := first_summary(results)["voltage_band_pu"]:
        theme.mark_level(figure, band[0], "lower limit")
        theme.mark_level(figure, band[1], "upper limit")
    return figure


def source_chart(results: Mapping[str, Result]) -> go.Figure:
    """Chart where each mechanism's power comes from."""
    figure = theme.new_figure("kW", theme.as_labels(results), 170)
    columns = "import_kw", "pv_kw", "generator_kw", "wind_kw", "conventional_kw"
    for row, result in enumerate(results.values(), start=1):
        times, steps = _steps(result, *columns)
        export_kw = steps.import_kw.clip(upper=0)
        areas = [("PV used here", (export_kw - steps.pv_kw).clip(lower=0), theme.YELLOW, "in")]
        if result.scenario.generators:
            areas.append(("Local generators", -steps.generator_kw, theme.GREEN, "in"))
        areas += [
            ("Wind", steps.wind_kw, theme.SKY, "in"),
            ("Conventional", steps.conventional_kw, theme.GREY, "in"),
            ("Export", export_kw, theme.ORANGE, "out"),
        ]
        for name, kw, colour, stack in areas:
            look = {"stackgroup": stack, "line_width": 0, "fillcolor": colour}
            area = theme.line(times, kw.round(2), name, colour, showlegend=row == 1, **look)
            figure.add_trace(area, row=row, col=1)
    return figure.update_yaxes(matches="y")


def device_chart(results: Mapping[str, Result]) -> go.Figure:
    """Chart the outside temperature, and below it each mechanism's power by kind of device."""
    figure = theme.new_figure("kW", ["Outside", *theme.as_labels(results)], 150)
    times, steps = _steps(next(iter(results.values())), "outside_c")
    outside = theme.line(times, steps.outside_c.round(1), "°C", theme.BLACK, showlegend=False)
    figure.add_trace(outside, row=1, col=1)
    for row, result in enumerate(results.values(), start=2):
        times, steps = _steps(result, *_DEVICES)
        for column, (name, colour) in _DEVICES.items():
            if (kw := steps[column]).any():
                line = theme.line(times, kw.round(1), name, colour, showlegend=row == 2)
                figure.add_trace(line, row=row, col=1)
        figure.update_yaxes(matches="y2", row=row)
    return figure.update_yaxes(title_text="°C", row=1)


def price_chart(results: Mapping[str, Result]) -> go.Figure:
    """Chart the upstream price and the range of local prices, for mechanisms that have prices."""
    figure = theme.new_figure(f"{currency()}/kWh", theme.as_labels(results), 200)
    for row, result in enumerate(results.values(), start=1):
        times, steps = _steps(result, "upstream_price")
        lines = {}
        if len(Tables(result.tables).items_of("buses", ["bus"])) > 1:
            low, high = price_range(result)
            lines["Highest local price"] = high, theme.RED
            lines["Lowest local price"] = low, theme.BLUE
        lines["Upstream price"] = steps.upstream_price, theme.BLACK
        for name, (price, colour) in lines.items():
            line = theme.line(times, price.round(4), name, colour, showlegend=row == 1)
            figure.add_trace(line, row=row, col=1)
    return figure.update_yaxes(matches="y")
