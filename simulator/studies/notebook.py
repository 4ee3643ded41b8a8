"""How results show in a notebook: as a table, and with their charts as Plotly figures."""

from collections.abc import Iterable
from dataclasses import dataclass

import plotly.graph_objects as go

from feederlab.core.currency import DEFAULT_CURRENCY, in_its_currency
from feederlab.core.notes import Note, by_weight
from feederlab.core.section import Section
from feederlab.report import page
from feederlab.report.findings import assumptions, score_table
from feederlab.results.result import Result
from feederlab.results.shared_names import with_ours
from feederlab.results.studied import Compared


class InNotebook:
    """What every kind of result offers there."""

    @property
    def currency(self) -> str:
        """The code that labels its money. A result that has a scenario takes it from there."""
        return DEFAULT_CURRENCY

    @in_its_currency
    def figures(self) -> dict[str, go.Figure]:
        """Return the charts of its report, by their titles."""
        sections = self._sections()
        return {
            part.title: part.content for part in sections if isinstance(part.content, go.Figure)
        }

    @in_its_currency
    def _repr_html_(self) -> str:
        overview, notes = self._overview()
        return overview.html() + page.bullets(list(by_weight(notes)[0]))

    def _overview(self) -> tuple[Section, Iterable[Note]]:
        """Return its main table under its headline, and its notes."""
        raise NotImplementedError

    def _sections(self) -> Iterable[Section]:
        """Return the parts of its report."""
        raise NotImplementedError


@dataclass(frozen=True)
class RunResult(Result, InNotebook):
    """What a run produced: its `summary`, its `tables` and its `figures`."""

    @classmethod
    def of(cls, result: Result) -> "RunResult":
        """Return a run's result as one that can show itself."""
        return cls(result.scenario, result.summary, result.tables, result.grid_json, result.inputs)

    def _overview(self) -> tuple[Section, Iterable[Note]]:
        alone = self._alone()
        return Section(self.scenario.name, "", score_table(alone)), assumptions(alone)

    def _sections(self) -> Iterable[Section]:
        return page.comparison_sections(self._alone())

    def _alone(self) -> Compared:
        return Compared(self.scenario, {self.summary["mechanism"]: with_ours(self)}, {})
