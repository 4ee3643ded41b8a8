"""One part of a page: a chart or a table under its heading."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    import plotly.graph_objects as go

_TOOLS = {"displaylogo": False, "modeBarButtons": [["zoom2d", "pan2d", "resetScale2d", "toImage"]]}


@dataclass(frozen=True)
class Section:
    """A heading, a line on how to read what follows, and a chart or a table of texts."""

    title: str
    caption: str
    content: "go.Figure | pd.DataFrame"

    def html(self) -> str:
        """Return the section's markup."""
        if isinstance(self.content, pd.DataFrame):
            body = html_table(self.content)
        else:
            body = self.content.to_html(full_html=False, include_plotlyjs=False, config=_TOOLS)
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
