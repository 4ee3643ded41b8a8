"""A calibration as a sentence and two tables, for the terminal and the report, and as a page."""

from collections.abc import Iterator

import pandas as pd

from feederlab.core.notes import notes_of
from feederlab.core.section import Section
from feederlab.core.words import counted
from feederlab.report.measured import ERROR_CAPTION, error_cells, measured_charts
from feederlab.report.page import render_page
from feederlab.results.match import POOR_MATCH
from feederlab.results.studied import Calibrated


def headline(result: Calibrated) -> str:
    """Say how well the fitted scenario matches."""
    summary = result.summary
    before, after, plain = summary["before"], summary["after"], summary["regression"]
    is_poor = any(note.code == POOR_MATCH for note in notes_of(summary))
    opening = "The fit is poor. " if is_poor else ""
    if not plain:
        scale = summary["parameters"][0]["value"]
        return f"{opening}The yearly figures call for {scale:.2f} times the assumed base load"
    return (
        f"{opening}On {counted(summary['held_out_days'], 'day')} that the fit did not see, the "
        f"mean is off by {after['bias']:+z.0%} (before, {before['bias']:+z.0%}) and the peak by "
        f"{after['peak_error']:+z.0%} ({before['peak_error']:+z.0%}). CV(RMSE) is "
        f"{after['cv_rmse']:.0%} ({before['cv_rmse']:.0%}), and {plain['cv_rmse']:.0%} for a "
        "plain regression"
    )


def error_table(result: Calibrated) -> Section:
    """Return the errors before and after, and those of the regression."""
    summary = result.summary
    points = summary["points"] or {"year": {"before": summary["before"], "after": summary["after"]}}
    rows = {
        f"{place}, {name}" if len(points) > 1 else name: error_cells(errors)
        for place, by_name in points.items()
        for name, errors in by_name.items()
    }
    caption = (
        f"{ERROR_CAPTION} They are those of the mean over {counted(summary['seeds'], 'seed')}, and "
        "the peak is the mean of the seeds' own."
    )
    title = "Errors on held-out days" if summary["held_out_days"] else "Errors"
    return Section(title, caption, pd.DataFrame.from_dict(rows, orient="index"))


def parameter_table(result: Calibrated) -> Section:
    """Return each parameter's value and interval."""
    rows = {
        ", ".join(filter(None, (row["name"], row["unit"]))): {
            "Before": _figure(row["before"]),
            "After": _figure(row["value"]),
            "90% interval": "-"
            if row["low"] is None
            else f"{_figure(row['low'])} to {_figure(row['high'])}",
            "Status": row["status"],
        }
        for row in result.summary["parameters"]
    }
    caption = (
        "A value that is stated, agrees or is undetermined stays as it was. A stated one has "
        "roughly the interval that it would get if it were freed."
    )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Parameter")
    return Section("Parameters", caption, table)


def calibration_sections(result: Calibrated) -> Iterator[Section]:
    """Yield the tables and charts of the report."""
    yield error_table(result)
    yield parameter_table(result)
    if parts := result.summary["parts_kwh"]:
        kwh = {name.replace("_", " "): f"{energy:,.0f}" for name, energy in parts.items()}
        caption = "At the first place, from the first day to the last, gaps included."
        yield Section("What the load is made of", caption, pd.DataFrame({"kWh": kwh}))
    if "measured" in result.tables:
        zone = result.scenario.timezone
        yield from measured_charts(result.tables["measured"], ["before", "after"], zone)


def calibration_page(result: Calibrated) -> str:
    """Return the report of a calibration."""
    summary = result.summary
    return render_page(
        "case.html",
        title=summary["name"],
        headline=f"{headline(result)}.",
        setting=f"Fitted to {counted(summary['fitted_days'], 'day')} from {summary['first']} to "
        f"{summary['last']}. The charts show one seed. Times are {result.scenario.timezone}.",
        notes=notes_of(summary),
        sections=calibration_sections(result),
    )


def _figure(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:z.{1 if abs(value) >= 10 else 2}f}"
