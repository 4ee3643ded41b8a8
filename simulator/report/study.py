"""A figure against the fields that a study or a sweep has varied."""

from collections.abc import Sequence

import pandas as pd

from feederlab.core.chart import Chart, as_figure
from feederlab.report import theme

_DASHES = ("solid", "dash", "dot", "dashdot")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x")


def varying(table: pd.DataFrame, fields: Sequence[str]) -> list[str]:
    """Return the fields that take several values, with `seed` only if no other does."""
    several = [name for name in fields if table[name].nunique(dropna=False) > 1]
    return [name for name in several if name != "seed"] or several or list(fields[:1])


def over_fields(table: pd.DataFrame, fields: Sequence[str], name: str, unit: str) -> Chart:
    """Draw a column over the first field, a line for each value of the others, seeds as a range."""
    along, *others = varying(table, fields)
    labels = pd.Series("", table.index)
    for other in others:
        prefix = "" if other == "mechanism" else f"{other} = "
        labels += (", " if other != others[0] else "") + prefix + table[other].astype(str)
    colours, chart = (
        theme.mechanism_colours(labels.unique()),
        theme.new_chart(theme.as_label(unit)),
    )
    is_number = table[along].dtype.kind in "iuf"
    for number, (label, rows) in enumerate(table.groupby(labels, sort=False)):
        values = rows[name].astype(float).groupby(rows[along], sort=is_number, dropna=False)
        mean = values.mean()
        places = mean.index if is_number else [theme.as_label(own) for own in mean.index]
        trace = theme.curve(places, mean, theme.as_label(label or name), colours[label])
        # Lines that lie on each other, or share a colour, still differ in their marks.
        trace.update(
            mode="lines+markers" if is_number else "markers",
            marker={"size": 8, "symbol": _SYMBOLS[number % len(_SYMBOLS)], "color": colours[label]},
            line_dash=_DASHES[number // len(theme.PALETTE) % len(_DASHES)],
        )
        if len(rows) > len(mean):
            reach = {"array": values.max() - mean, "arrayminus": mean - values.min()}
            trace.update(error_y={**reach, "thickness": 1})
        chart.add(trace)
    return chart.update_xaxes(
        title_text=theme.as_label(along), type="linear" if is_number else "category"
    )


study_chart = as_figure(over_fields)
