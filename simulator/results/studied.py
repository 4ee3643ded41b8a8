"""What each kind of study gives. Reports read these; `feederlab.studies` adds how to save them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd

from feederlab.core.currency import DEFAULT_CURRENCY
from feederlab.core.notes import Note, notes_of
from feederlab.core.section import Section
from feederlab.results.calibration_summary import CalibrationSummary
from feederlab.results.result import Result
from feederlab.results.summary import (
    BaselineSummary,
    CaseSummary,
    HostingAnswer,
    HostingSummary,
    InvestAnswer,
    InvestSummary,
    SweepSummary,
)
from feederlab.scenarios.schema.case import Case
from feederlab.scenarios.schema.inputs import Input
from feederlab.scenarios.schema.scenario import Scenario

_MAY_BE_NULL = (
    "rank",
    "welfare_gain",
    "gain_share",
    "gain_over_rule",
    "gain_over_rule_per_home",
    "would_join",
)


@dataclass(frozen=True)
class Compared:
    """The runs of a comparison.

    Attributes:
        results: The result of each mechanism that ran.
        failures: Why each of the others did not.
    """

    scenario: Scenario = field(repr=False)
    results: dict[str, Result]
    failures: dict[str, str]

    @property
    def currency(self) -> str:
        """The code that labels its money."""
        return self.scenario.currency

    def each(self, change: Callable[[Result], Result]) -> Self:
        """Return it with every result changed."""
        return replace(
            self, results={name: change(result) for name, result in self.results.items()}
        )

    @property
    def table(self) -> pd.DataFrame:
        """The summaries' numbers, one row for each mechanism."""
        rows = {name: result.summary for name, result in self.results.items()}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("mechanism")
        optional = [name for name in _MAY_BE_NULL if name in table]
        # A plug-in's figure of such a name need not be a number.
        table[optional] = table[optional].apply(pd.to_numeric, errors="coerce").astype(float)
        return table.select_dtypes("number").drop(columns="format_version")

    @property
    def sensitivity(self) -> pd.DataFrame:
        """A row for each varied assumption and mechanism; empty unless that was asked for."""
        rows = [
            {"mechanism": name, **case}
            for name, result in self.results.items()
            for case in result.summary.get("sensitivity", ())
        ]
        return pd.DataFrame(rows)


@dataclass(frozen=True)
class ClearedCase:
    """What clearing a case gave.

    Attributes:
        case: The case with every default resolved.
        summary: Its figures. For a study, those of its first feasible point, and `study`.
        tables: The tables by name.
        inputs: The grid's file, if it has one.
    """

    case: Case = field(repr=False)
    summary: CaseSummary
    tables: dict[str, pd.DataFrame] = field(repr=False)
    charts: Callable[[], Iterable[Section]] = field(repr=False)
    inputs: Sequence[Input] = field(default=(), repr=False)

    @property
    def objective(self) -> float:
        """What the market minimised or maximised, in its own money."""
        return float(self.summary["objective"])


@dataclass(frozen=True)
class Swept:
    """What a sweep gave.

    Attributes:
        base: The scenario or case before anything was varied.
        summary: The `varied` fields, and how many `runs` there were, `failed` and `resumed`.
        table: A row for each run: the varied fields, `error`, and its summary's figures.
        charted: The figures that the report draws; the main ones if empty.
    """

    base: Scenario | Case = field(repr=False)
    summary: SweepSummary
    table: pd.DataFrame = field(repr=False)
    charted: tuple[str, ...] = ()

    @property
    def currency(self) -> str:
        """The code that labels its money."""
        return self.base.currency if isinstance(self.base, Scenario) else DEFAULT_CURRENCY


@dataclass(frozen=True)
class Planned:
    """What a planning study gave.

    Attributes:
        scenario: The one that was studied.
        summary: `designs`, why others are among the `failures`, and `notes`.
        table: The study's figures.
    """

    scenario: Scenario = field(repr=False)
    summary: HostingSummary | InvestSummary
    table: pd.DataFrame = field(repr=False)

    @property
    def currency(self) -> str:
        """The code that labels its money."""
        return self.scenario.currency

    @property
    def designs(self) -> Mapping[str, HostingAnswer | InvestAnswer]:
        """The answer for each design that ran."""
        return dict(self.summary["designs"])

    @property
    def notes(self) -> list[Note]:
        """Why designs failed, what holds for single designs, and then what holds for all."""
        failed = [
            Note.decisive("design-failed", f"{name} did not run: {why}")
            for name, why in self.summary["failures"].items()
        ]
        shared = notes_of(self.summary)
        particular = [
            note
            for answer in self.designs.values()
            for note in notes_of(answer)
            if note not in shared
        ]
        return [*failed, *particular, *shared]


@dataclass(frozen=True)
class Hosted(Planned):
    """What a search for hosting capacity gave."""

    summary: HostingSummary

    @property
    def designs(self) -> dict[str, HostingAnswer]:
        """The hosting capacity of each design that ran."""
        return dict(self.summary["designs"])


@dataclass(frozen=True)
class Invested(Planned):
    """What an investment study gave."""

    summary: InvestSummary

    @property
    def designs(self) -> dict[str, InvestAnswer]:
        """The reinforcement and the yearly cost of each design that ran."""
        return dict(self.summary["designs"])


@dataclass(frozen=True)
class Calibrated:
    """What a calibration gave.

    Attributes:
        scenario: The fitted one.
        summary: The `parameters`, and the errors `before` and `after`.
        tables: `measured`, which has each hour beside the runs; none for yearly figures.
    """

    scenario: Scenario = field(repr=False)
    summary: CalibrationSummary
    tables: dict[str, pd.DataFrame] = field(repr=False)


@dataclass(frozen=True)
class Measured:
    """An event's measured performance.

    Attributes:
        summary: The totals of all meters.
        tables: `meters`, `methods`, and `profile`, which is the total around the event.
    """

    summary: BaselineSummary
    tables: dict[str, pd.DataFrame] = field(repr=False)
