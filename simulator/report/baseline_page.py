"""The page of `feederlab baseline`."""

from html import escape

from feederlab.core.section import Section
from feederlab.report import theme
from feederlab.report.case_page import as_text
from feederlab.report.events import meter_against_baseline
from feederlab.report.page import bullets, page
from feederlab.results.studied import Measured


def baseline_finding(result: Measured) -> str:
    """Return the answer in a sentence."""
    return (
        "The response was {response_kwh:z,.2f} kWh, or {response_kw:z,.2f} kW on average, "
        "against a baseline of {baseline_kwh:z,.2f} kWh ({method})."
    ).format(**result.summary)


def baseline_page(result: Measured) -> str:
    """Return the report of one event."""
    summary, tables = result.summary, result.tables
    zone = summary["timezone"] or "as in the file"
    chart = meter_against_baseline(
        {"": tables["profile"]}, summary["timezone"] or "UTC", theme.PANEL
    )
    sections = [
        Section("The event", "All meters together. The sustained response is shaded.", chart),
        Section("Meters", "With the days that each baseline averages.", as_text(tables["meters"])),
        Section("Methods", "What each would have measured.", as_text(tables["methods"])),
    ]
    setting = f"{summary['file']}, {summary['event']}. Times are {zone}."
    body = [f'<p class="quiet">{escape(setting)}</p>', bullets(summary["notes"])]
    body += [section.html() for section in sections]
    return page("baseline", baseline_finding(result), body, credit="")
