"""Fits the sections of a page into so many bytes."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from feederlab.core.chart import Chart
from feederlab.core.section import Section
from feederlab.report.thinning import Thinned

# The most points in a line and rows in a table, in the order in which they are tried. The first
# shows a month of quarter-hours in full, and the third a week.
_POINTS = (3000, 1500, 750, 370, 180)
_LEFT_OUT = "This is too large for the page, and has been left out."


def fitted(sections: Iterable[Section], most_bytes: int) -> list[str]:
    """Return the markup of each section, with as much detail as there is room for."""
    # Only one section at a time is in memory with all its points.
    shown = [_Shown.of(section).cut(_POINTS[0]) for section in sections]
    for points in _POINTS:
        shown = [own.cut(points) for own in shown]
        markup = [own.html() for own in shown]
        sizes = [len(own.encode()) for own in markup]
        if sum(sizes) <= most_bytes:
            break
    while sum(sizes) > most_bytes:
        at = sizes.index(max(sizes))
        markup[at], sizes[at] = (
            Section(shown[at].section.title, _LEFT_OUT, pd.DataFrame()).html(),
            0,
        )
    return markup


@dataclass(frozen=True)
class _Shown:
    """A section, with what is left of its `chart`, or the number of `rows` that its table had."""

    section: Section
    chart: Thinned | None = None
    rows: int = 0

    @classmethod
    def of(cls, section: Section) -> "_Shown":
        if isinstance(content := section.given, pd.DataFrame):
            return cls(section, rows=len(content))
        if not isinstance(content, Chart):
            traces = [trace.to_plotly_json() for trace in content.data]
            content = Chart(content.layout.to_plotly_json(), data=traces)
        return cls(section, Thinned(content))

    def cut(self, points: int) -> "_Shown":
        title, caption = self.section.title, self.section.caption
        if self.chart is None:
            return _Shown(
                Section(title, caption, self.section.content.head(points)), rows=self.rows
            )
        chart = self.chart.to(points)
        return _Shown(Section(title, caption, chart.chart), chart) if chart.width else self

    def html(self) -> str:
        section = self.section
        if self.chart:
            note = self.chart.note()
        else:
            left = len(section.content)
            note = f"The first {left:,} of {self.rows:,} rows." * (left < self.rows)
        caption = section.caption if note in section.caption else f"{section.caption} {note}"
        return Section(section.title, caption, section.given).html()
