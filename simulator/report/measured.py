"""Charts and a table of simulated power against measured power."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from feederlab.core.section import Section
from feederlab.report import theme
from feederlab.results.history import Tables
from feederlab.results.match import place_in_words
from feederlab.results.result import Result
from feederlab.results.summary import Errors
from feederlab.scenarios.schema.scenario import UNMANAGED

ERROR_CAPTION = (
    "Bias is the mean error and CV(RMSE) the typical one, both as shares of the mean measured "
    "power. Above zero, the simulation is too high."
)
_COLOURS = {"measured": theme.BLACK, "before": theme.ORANGE}
_MOST_PLACES = 4
_DURATION_POINTS = 300
_SATURDAY = 5


def error_cells(errors: Errors) -> dict[str, str]:
    """Return the errors as texts, by their headings."""
    shown = {
        "Bias, %": (errors["bias"], "+z.1f"),
        "CV(RMSE), %": (errors["cv_rmse"], ".1f"),
        "Error of the peak, %": (errors["peak_error"], "+z.1f"),
    }
    return {
        heading: "-" if share is None else format(100 * share, style)
        for heading, (share, style) in shown.items()
    }


def match_table(results: Mapping[str, Result]) -> Iterator[Section]:
    """Yield the errors of the unsteered run, or else of the first, if anything was measured."""
    name, result = _shown(results)
    if matches := result.summary.get("measured"):
        rows = {place_in_words(match): error_cells(match) for match in matches}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Measured")
        yield Section(f"Against the measurements, under {name}", ERROR_CAPTION, table)


def measured_sections(results: Mapping[str, Result]) -> Iterator[Section]:
    """Yield that table, and the charts of the same run."""
    yield from match_table(results)
    result = _shown(results)[1]
    if "measured" in result.summary and "measured" in result.tables:
        tables = Tables(result.tables)
        table = tables.read("measured").merge(tables.read("steps", ["time", "outside_c"]))
        yield from measured_charts(table, ["simulated"], result.scenario.timezone)


def measured_charts(table: pd.DataFrame, simulated: list[str], zone: str) -> Iterator[Section]:
    """Yield four views of a table like `measured` that has `outside_c` too.

    `simulated` names its columns that are drawn beside the measured one.
    """
    table = table.assign(local=theme.clock_times(table.time, zone))
    groups = table.groupby(["unit", "point"], sort=False)
    places = {
        theme.as_label(f"{unit} at {point}"): rows
        for (unit, point), rows in groups
        if rows.measured.notna().any()
    }
    if not places:
        return
    more = f" These are {_MOST_PLACES} of {len(places)}." if len(places) > _MOST_PLACES else ""
    places = dict(list(places.items())[:_MOST_PLACES])
    for title, caption, view, along in (
        ("over time", "A gap was not measured, or is left out.", _over_time, ""),
        ("mean days", "Monday to Friday, and then the weekend.", _mean_days, "Hour of the day"),
        ("duration curves", "The power that is exceeded so often.", _duration, "% of the time"),
        ("against temperature", "Each dot is a day's mean.", _by_temperature, "Outside, °C"),
    ):
        figure = theme.new_figure("", list(places), 260)
        for row, rows in enumerate(places.values(), start=1):
            for name in (*simulated, "measured"):
                trace = view(rows, name, _COLOURS.get(name, theme.BLUE))
                figure.add_trace(trace.update(showlegend=row == 1), row=row, col=1)
            figure.update_yaxes(title_text=rows.unit.iloc[0], row=row)
        figure.update_xaxes(title_text=along, row=len(places))
        if view is _mean_days:
            hours = [0, 6, 12, 18]
            figure.update_xaxes(tickvals=[*hours, *np.add(hours, 26)], ticktext=hours * 2)
        yield Section(f"Measured and simulated: {title}", caption + more, figure)


def _shown(results: Mapping[str, Result]) -> tuple[str, Result]:
    name = UNMANAGED if UNMANAGED in results else next(iter(results))
    return name, results[name]


def _over_time(rows: pd.DataFrame, name: str, colour: str) -> go.Scatter:
    return theme.line(rows.local, rows[name].round(2), name, colour, line_width=1, opacity=0.75)


def _mean_days(rows: pd.DataFrame, name: str, colour: str) -> go.Scatter:
    rows = rows.dropna(subset="measured")
    hour = rows.local.dt.hour + 26 * (rows.local.dt.dayofweek >= _SATURDAY)
    means = rows[name].groupby(hour).mean().reindex(range(hour.max() + 1))
    return theme.line(means.index + 0.5, means.round(2), name, colour)


def _duration(rows: pd.DataFrame, name: str, colour: str) -> go.Scatter:
    # The points lie closest at both ends, where the peaks are.
    shares = (1 - np.cos(np.linspace(0, np.pi, _DURATION_POINTS))) / 2
    values = np.quantile(rows.dropna(subset="measured")[name], 1 - shares)
    return theme.line((100 * shares).round(3), values.round(2), name, colour)


def _by_temperature(rows: pd.DataFrame, name: str, colour: str) -> go.Scatter:
    rows = rows.dropna(subset="measured")
    days = rows[["outside_c", name]].groupby(rows.local.dt.date).mean().round(2)
    marker = {"color": colour, "size": 5, "opacity": 0.7}
    return theme.dots(days.outside_c, days[name], name=name, legendgroup=name, marker=marker)
