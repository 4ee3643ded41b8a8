"""The chart of a demand-response event: the meter against its baseline."""

from collections.abc import Mapping

import pandas as pd

from feederlab.core.chart import Chart, as_figure, axis_name
from feederlab.report import theme

_LINES = {
    "true_kw": ("Without the event (truth)", theme.GREY),
    "meter_kw": ("Meter", theme.BLACK),
    "baseline_kw": ("Baseline", theme.BLUE),
}


def meter_against_baseline(
    profiles: Mapping[str, pd.DataFrame], zone: str, height: int = 220
) -> Chart:
    """Chart the meter against the baseline, with a panel for each event."""
    chart = theme.new_chart("kW", list(profiles), height, shared_time=False)
    for row, profile in enumerate(profiles.values(), start=1):
        times = theme.clock_times(profile.time, zone)
        step = pd.Series(times).diff().median()
        for column, (name, colour) in _LINES.items():
            if column in profile:
                # Each value holds for its whole interval.
                x = [time for start in times for time in (start, start + step)]
                y = profile[column].repeat(2).round(3)
                chart.add(theme.curve(x, y, name, colour, showlegend=row == 1, line_width=2), row)
        due = times[(profile.phase == "sustained").to_numpy()]
        shade = {"fillcolor": theme.SKY, "opacity": 0.15, "line_width": 0}
        across = {"xref": axis_name("x", row), "x0": due[0], "x1": due[-1] + step}
        up = {"yref": f"{axis_name('y', row)} domain", "y0": 0, "y1": 1}
        chart.add_to("shapes", type="rect", **across, **up, **shade)
    return chart


event_chart = as_figure(meter_against_baseline)


def payback_chart(times: pd.DatetimeIndex, given_kw: pd.Series, payback_kw: pd.Series) -> Chart:
    """Draw the reduction that was delivered upwards, and its payback downwards."""
    chart = theme.new_chart("Reduction, kW")
    for name, kw, colour in (
        ("Response", given_kw, theme.BLUE),
        ("Payback", -payback_kw, theme.ORANGE),
    ):
        chart.add(theme.bars(times, kw.round(1), name, colour))
    return chart.update_layout(barmode="relative", bargap=0)
