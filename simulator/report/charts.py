"""The charts that every comparison has. None of them brings a run's long tables into memory."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from feederlab.core.chart import Chart, as_figure
from feederlab.report import local_prices, theme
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
    column = "upstream_price"
    return {n: own for n, own in results.items() if _steps(own, column)[1][column].notna().any()}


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


def loading(results: Mapping[str, Result], watched: tuple[str, int] | None = None) -> Chart:
    """Chart the watched branch's loading against its limit."""
    kind, branch = watched or watched_branch(results)
    chart = theme.new_chart("Loading, % of rating")
    for name, colour in theme.mechanism_colours(list(results)).items():
        tables = Tables(results[name].tables)
        branches = tables.items_of("branches", _BRANCH)
        own = np.flatnonzero((branches.kind == kind) & (branches.branch == branch))
        blocks = tables.blocks("branches", "loading_percent")
        percent = np.concatenate([np.fmax.reduce(block[:, own], axis=1) for block in blocks])
        chart.add(theme.curve(_steps(results[name])[0], percent.round(2), name, colour))
    first = next(iter(results.values()))
    stated = {own["branch"]: own["limit_percent"] for own in first.summary.get("branch_limits", ())}
    limit = stated.get(f"{kind} {branch}", first.scenario.grid.max_loading_percent)
    is_thermal = kind.startswith("trafo") and first.scenario.transformers.limit == "thermal"
    theme.add_level(chart, *((100, "rating") if is_thermal else (limit, "limit")))
    return chart.update_yaxes(rangemode="tozero")


def hot_spots(results: Mapping[str, Result]) -> Chart:
    """Chart the hottest transformer's hot spot, with its loss of life in the legend."""
    chart = theme.new_chart("Hot spot, °C")
    for name, colour in theme.mechanism_colours(list(results)).items():
        times, steps = _steps(results[name], "max_hot_spot_c")
        label = f"{name}: {results[name].summary['loss_of_life_hours']:,.1f} h"
        chart.add(theme.curve(times, steps.max_hot_spot_c.round(1), label, colour))
    unit = next(iter(results.values())).scenario.transformers
    theme.add_level(chart, unit.max_hot_spot_c, "thermal limit")
    return chart


def voltages(results: Mapping[str, Result]) -> Chart:
    """Chart the lowest and highest voltage on the feeder against the band."""
    chart, columns = theme.new_chart("Voltage, pu"), ("min_vm_pu", "max_vm_pu")
    for name, colour in theme.mechanism_colours(list(results)).items():
        times, steps = _steps(results[name], *columns)
        for column in columns:
            pu = steps[column].round(4)
            chart.add(theme.curve(times, pu, name, colour, showlegend=column == "min_vm_pu"))
    low, high = next(iter(results.values())).summary["voltage_band_pu"]
    theme.add_level(chart, low, "lower limit")
    theme.add_level(chart, high, "upper limit")
    return chart


def sources(results: Mapping[str, Result]) -> Chart:
    """Chart where each mechanism's power comes from."""
    chart = theme.new_chart("kW", list(results), 170)
    columns = "import_kw", "pv_kw", "generator_kw", "wind_kw", "conventional_kw"
    for row, result in enumerate(results.values(), start=1):
        times, steps = _steps(result, *columns)
        export_kw = steps.import_kw.clip(upper=0)
        for name, kw, colour, stack in (
            ("PV used here", (export_kw - steps.pv_kw).clip(lower=0), theme.YELLOW, "in"),
            ("Local generators", -steps.generator_kw, theme.GREEN, "in"),
            ("Wind", steps.wind_kw, theme.SKY, "in"),
            ("Conventional", steps.conventional_kw, theme.GREY, "in"),
            ("Export", export_kw, theme.ORANGE, "out"),
        ):
            if name == "Local generators" and not result.scenario.generators:
                continue
            area = {"stackgroup": stack, "line_width": 0, "fillcolor": colour}
            chart.add(
                theme.curve(times, kw.round(2), name, colour, showlegend=row == 1, **area), row
            )
    return chart.update_yaxes(matches="y")


def devices(results: Mapping[str, Result]) -> Chart:
    """Chart the outside temperature, and below it each mechanism's power by kind of device."""
    chart = theme.new_chart("kW", ["Outside", *results], 150)
    times, steps = _steps(next(iter(results.values())), "outside_c")
    chart.add(theme.curve(times, steps.outside_c.round(1), "°C", theme.BLACK, showlegend=False))
    for row, result in enumerate(results.values(), start=2):
        times, steps = _steps(result, *_DEVICES)
        for column, (name, colour) in _DEVICES.items():
            if (kw := steps[column]).any():
                chart.add(theme.curve(times, kw.round(1), name, colour, showlegend=row == 2), row)
        chart.update_yaxes(row, matches="y2")
    return chart.update_yaxes(1, title_text="°C")


def prices(results: Mapping[str, Result]) -> Chart:
    """Chart the upstream price and the range of local prices, for mechanisms that have prices."""
    chart = theme.new_chart("EUR/kWh", list(results), 200)
    for row, result in enumerate(results.values(), start=1):
        times, steps = _steps(result, "upstream_price")
        lines = {"Upstream price": (steps.upstream_price, theme.BLACK)}
        if len(Tables(result.tables).items_of("buses", ["bus"])) > 1:
            low, high = local_prices.price_range(result)
            local = {
                "Highest local price": (high, theme.RED),
                "Lowest local price": (low, theme.BLUE),
            }
            lines = local | lines
        for name, (price, colour) in lines.items():
            chart.add(theme.curve(times, price.round(4), name, colour, showlegend=row == 1), row)
    return chart.update_yaxes(matches="y")


loading_chart, hot_spot_chart = as_figure(loading), as_figure(hot_spots)
voltage_chart, source_chart = as_figure(voltages), as_figure(sources)
device_chart, price_chart = as_figure(devices), as_figure(prices)
price_map = as_figure(local_prices.by_location)
