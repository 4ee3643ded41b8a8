"""One part of a page: a chart or a table under its heading."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from feederlab.core.chart import TOOLS, Chart

if TYPE_CHECKING:
    import plotly.graph_objects as go

Content: TypeAlias = "Chart | go.Figure | pd.DataFrame"
_BLANK = re.compile(r"-?|0(\.0*)?")
_MOST_FIGURES = 30
# In characters: the width of a page, and that from which a cell is wrapped.
_LINE, _LONG_CELL = 116, 24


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
        head = f'<h2>{escape(self.title)}</h2><p class="quiet">{escape(self.caption)}</p>'
        return f"<section>{head}{body}</section>"

    def without_blanks(self) -> "Section":
        """Return it without a table's rows and columns of dashes and zeros, and name those."""
        if not isinstance(table := self.given, pd.DataFrame) or table.empty:
            return self
        is_blank = table.map(lambda cell: bool(_BLANK.fullmatch(str(cell)))).to_numpy(bool)
        if is_blank.all():
            return Section(self.title, f"{self.caption} All figures are zero.", pd.DataFrame())
        # In a long table, a row is an item and not a figure.
        rows = is_blank.all(axis=1) & (len(table) <= _MOST_FIGURES)
        columns = is_blank.all(axis=0)
        names = "; ".join(map(str, [*table.index[rows], *table.columns[columns]]))
        note = f" Left out, as all are empty or round to zero: {names}." * bool(names)
        return Section(self.title, self.caption + note, table.loc[~rows, ~columns])


def html_table(table: pd.DataFrame) -> str:
    """Return the markup of a table of texts. A wide one is continued below, so that it prints."""
    if not len(table.columns):
        return ""
    room = _LINE - min(_longest(table.index), _LONG_CELL)
    widths = [
        min(max(_longest(own), _longest(str(name).split())), _LONG_CELL) + 2
        for name, own in table.items()
    ]
    parts = np.array_split(np.arange(len(widths)), min(-(-sum(widths) // room), len(widths)))
    return "".join(_html_table(table.iloc[:, own]) for own in parts)


def _longest(texts: Iterable[object]) -> int:
    return max((len(str(own)) for own in texts), default=0)


def _html_table(table: pd.DataFrame) -> str:
    is_prose = [_longest(own) > _LONG_CELL for _, own in table.items()]
    looks = [' class="prose"' * own for own in is_prose]

    def cells(tag: str, texts: Iterable[object]) -> str:
        pairs = zip(looks, texts, strict=True)
        return "".join(f"<{tag}{look}>{escape(str(text))}</{tag}>" for look, text in pairs)

    head = f"<th>{escape(str(table.index.name or ''))}</th>{cells('th', table)}"
    rows = "".join(
        f"<tr><th>{escape(str(label))}</th>{cells('td', texts)}</tr>"
        for label, *texts in table.itertuples()
    )
    return (
        f'<div class="scroll"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>{rows}</tbody></table></div>"
    )
