"""One part of a page: a chart or a table under its heading."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from feederlab.core.chart import TOOLS, Chart

if TYPE_CHECKING:
    import plotly.graph_objects as go

Content: TypeAlias = "Chart | go.Figure | pd.DataFrame"


class _Content:
    """A section's content. A `Chart` becomes a Plotly figure when it is first looked up."""

    def __get__(self, section: "Section | None", _: type) -> "go.Figure | pd.DataFrame":
        if section is None:
            raise AttributeError("content has no default")
        if isinstance(section.given, Chart):
            self.__set__(section, section.given.figure())
        return section.given

    def __set__(self, section: "Section", content: Content) -> None:
        vars(section)["content"] = content


@dataclass(frozen=True)
class Section:
    """A heading, a line on how to read what follows, and a chart or a table of texts."""

    title: str
    caption: str
    content: _Content = _Content()

    @property
    def given(self) -> Content:
        """Its content as it stands, without making a figure of a `Chart`."""
        return vars(self)["content"]

    def titled(self, title: str) -> "Section":
        """Return it under another heading."""
        return Section(title, self.caption, self.given)

    def html(self) -> str:
        """Return the section's markup."""
        if isinstance(content := self.given, pd.DataFrame):
            body = html_table(content)
        elif isinstance(content, Chart):
            body = content.html()
        else:
            body = content.to_html(full_html=False, include_plotlyjs=False, config=TOOLS)
        return f'<h2>{escape(self.title)}</h2><p class="quiet">{escape(self.caption)}</p>{body}'


def html_table(table: pd.DataFrame) -> str:
    """Return the markup of a table of texts."""
    head = "".join(f"<th>{escape(str(name))}</th>" for name in (table.index.name or "", *table))
    rows = "".join(
        f"<tr><th>{escape(str(label))}</th>"
        + "".join(f"<td>{escape(str(cell))}</td>" for cell in cells)
        + "</tr>"
        for label, *cells in table.itertuples()
    )
    return (
        f'<div class="scroll"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>{rows}</tbody></table></div>"
    )
