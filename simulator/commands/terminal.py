"""What the commands print. Users' text goes in as `Text`, so that it is never read as markup."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console, JustifyMethod
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn
from rich.table import Table
from rich.text import Text

from feederlab.core.currency import currency, in_its_currency
from feederlab.core.notes import Note, as_note, by_weight
from feederlab.core.section import Section
from feederlab.report import standings, sweep_page
from feederlab.report.baseline_page import baseline_finding
from feederlab.report.case_page import as_text, figures
from feederlab.report.findings import notes, report_notes, score_table
from feederlab.report.gains import parts_table
from feederlab.report.gaming import cost_table
from feederlab.report.market_map import contest_table
from feederlab.report.measured import match_table
from feederlab.report.money import BALANCE
from feederlab.report.page import own_sections
from feederlab.report.questions import needs_table
from feederlab.report.sensitivity import sensitivity_table
from feederlab.report.verdict import answer, finding
from feederlab.report.winners import home_table
from feederlab.results.result import Result
from feederlab.results.shared_names import with_ours
from feederlab.results.yardstick import OPTIMAL_DESIGN
from feederlab.scenarios.schema.descriptions import description_of
from feederlab.scenarios.schema.scenario import DEFAULT_PAIR
from feederlab.studies.clear.clearing import CaseResult
from feederlab.studies.compare.comparison import Comparison
from feederlab.studies.compare.comparison import Progress as OnProgress
from feederlab.studies.metering import BaselineResult
from feederlab.studies.sweep.runs import SweepResult

_MOST_ROWS, _MOST_COLUMNS, _WHOLE_CELL = 40, 5, 15
_SHORT_SCORES = ["Conventional, kWh", "Renewable share, %", "Messages", "Bytes", "Time, s"]


@contextmanager
def progress_bars(is_one_line: bool = False) -> Iterator[OnProgress]:
    """Show a bar for each mechanism on standard error, or one that is used for each in turn."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn()
    tasks: dict[str, TaskID] = {}
    with Progress(*columns, console=console, redirect_stdout=False, refresh_per_second=4) as bars:

        def advance(name: str, done: int, total: int) -> None:
            line = "" if is_one_line else name
            if line not in tasks:
                tasks[line] = bars.add_task(name, total=total)
            bars.update(tasks[line], description=name, completed=done, total=total)

        yield advance


def show_table(table: pd.DataFrame, has_margins: bool = True) -> None:
    """Print a table of texts, its index on the left. A narrow terminal never cuts a number."""
    console = Console()
    columns = [(table.index.name or "", table.index), *table.items()]
    names = [re.sub(r"[_.]", " ", str(name)) for name, _ in columns]
    widths = [max((len(str(cell)) for cell in cells), default=1) for _, cells in columns]

    def fits() -> bool:
        heads = (max(map(len, name.split("\n"))) for name in names)
        return sum(map(max, heads, widths)) + 2 * len(names) <= console.width

    # A table that is too wide first gets its units on a line of their own, then less padding.
    names = names if fits() else [name.replace(", ", "\n") for name in names]
    padding = (0, int(fits()))
    shown = Table(
        box=box.SIMPLE_HEAD,
        show_edge=has_margins,
        pad_edge=False,
        collapse_padding=True,
        padding=padding,
    )
    for at, (name, width) in enumerate(zip(names, widths, strict=True)):
        side: JustifyMethod = "right" if at else "left"
        shown.add_column(
            Text(name), justify=side, overflow="fold", min_width=min(width, _WHOLE_CELL)
        )
    for label, *cells in table.itertuples():
        shown.add_row(Text(str(label)), *(Text(str(cell)) for cell in cells))
    console.print(shown, crop=False)


def _show_notes(lines: Iterable[str]) -> None:
    console = Console()
    for line in lines:
        console.print(Text(f"- {line}"))


def _show_section(section: Section) -> None:
    if isinstance(table := section.content, pd.DataFrame):
        Console().print(Text.assemble((section.title.capitalize(), "bold"), "  ", section.caption))
        # The parties of the cash flows would not fit side by side.
        if len(table):
            show_table(table.T[[BALANCE]] if BALANCE in table.index else table[:_MOST_ROWS])


def _short_ranking() -> list[str]:
    """Return the columns of the ranking that fit into a terminal."""
    return [
        "Rank",
        f"Cost, {currency()}",
        "Share, %",
        f"Over rule, {currency()}/home",
        "Would join, %",
        "Peak, %",
        "EV short, kWh",
    ]


@in_its_currency
def show_verdict(comparison: Comparison, where: str) -> None:
    """Print the answer, the ranking, FLMP against HMP, and the notes that could change them."""
    console = Console()
    comparison = comparison.each(with_ours)
    headline, *qualifiers = answer(comparison)
    console.print(Text.assemble((headline, "bold"), *(f" {text}" for text in qualifiers)))
    _show_notes(by_weight(report_notes(comparison))[0])
    ranking = standings.ranking(comparison).content
    console.print()
    show_table(ranking[[name for name in _short_ranking() if name in ranking]], has_margins=False)
    if set(DEFAULT_PAIR) <= set(comparison.results):
        console.print()
        pair = score_table(comparison).loc[_SHORT_SCORES, list(DEFAULT_PAIR)]
        show_table(pair.rename_axis(" against ".join(DEFAULT_PAIR)), has_margins=False)
    console.print(Text(f"\nAdd --verbose for all tables and notes.\n{where}"), soft_wrap=True)


@in_its_currency
def show_comparison(comparison: Comparison, where: str) -> None:
    """Print the finding, the scores, what went wrong, and where the files are."""
    console = Console()
    comparison = comparison.each(with_ours)
    scenario = comparison.scenario
    console.print(Text.assemble("\n", (scenario.name, "bold"), "  ", description_of(scenario)))
    is_many = len(comparison.results) > _MOST_COLUMNS
    if not is_many:
        show_table(score_table(comparison))
    elif set(DEFAULT_PAIR) <= set(comparison.results):
        title, caption = " against ".join(DEFAULT_PAIR), "The report has all designs' scores."
        console.print(Text.assemble("\n", (title, "bold"), "  ", caption))
        show_table(score_table(comparison)[list(DEFAULT_PAIR)])
    if is_many or (len(comparison.results) > 1 and OPTIMAL_DESIGN in comparison.results):
        _show_section(standings.ranking(comparison))
    for section in (*parts_table(comparison), *sensitivity_table(comparison)):
        _show_section(section)
    if len(comparison.results) > 1:
        _show_section(needs_table(comparison))
    for section in (*cost_table(comparison.results), *match_table(comparison.results)):
        _show_section(section)
    ranked = sorted(comparison.results.items(), key=lambda pair: standings.rank_of(pair[1].summary))
    for section in (*standings.differences(comparison), *home_table(dict(ranked[:_MOST_COLUMNS]))):
        _show_section(section)
    console.print(Text(" ".join(finding(comparison)), "bold"))
    decisive, others = by_weight(map(as_note, notes(comparison)))
    _show_notes([*decisive, *others])
    console.print(Text(f"\n{where}".rstrip()), soft_wrap=True)


@in_its_currency
def show_run(result: Result, where: str) -> None:
    """Print a run's scores, and the tables that are special to its mechanism."""
    name = result.summary["mechanism"]
    show_comparison(Comparison(result.scenario, {name: result}, {}), "")
    for section in own_sections(result):
        _show_section(section)
    Console().print(Text(where), soft_wrap=True)


def show_baseline(result: BaselineResult, where: str) -> None:
    """Print an event's performance by meter and by method."""
    show_table(as_text(result.tables["meters"].drop(columns="days").head(_MOST_ROWS)))
    methods = result.tables["methods"].dropna(subset="response_kw")
    show_table(as_text(methods.drop(columns="error", errors="ignore")))
    console = Console()
    console.print(Text(baseline_finding(result), "bold"))
    _show_notes(f"{note}." for note in result.summary["notes"])
    console.print(Text(f"\n{where}"), soft_wrap=True)


def show_case(result: CaseResult, where: str) -> None:
    """Print a case's study, or else its main table and its figures."""
    console = Console()
    case = result.case
    console.print(Text.assemble("\n", (case.name, "bold"), "  ", case.description))
    main = next(iter(result.tables.values()))
    if "solvers" in result.tables:
        main = result.tables["solvers"]
        columns = ["point", "mean", "saving"] if case.vary else ["mean", "std", "best"]
        shown = main[["solver", *columns]].assign(**{"mean gap, %": 100 * main.mean_gap})
        shown = shown.rename(columns={"point": ", ".join(case.vary)})
        show_table(as_text(shown.assign(**{"feasible": main.feasible_runs, "s": main.time_s})))
        kind = "proven optimum" if result.summary["proven"] else "best known result"
        console.print(f"Gaps are to the {kind}.")
    elif case.vary:
        # Nested figures, such as one for each bus, would not fit; the report has them.
        varying = [
            name for name in main if "." not in name and main[name].nunique(dropna=False) > 1
        ]
        show_table(as_text(main[list(dict.fromkeys([*case.vary, "objective", *varying]))[:7]]))
    else:
        if 0 < len(main) <= _MOST_ROWS:
            show_table(as_text(main))
        show_table(figures(result))
    _show_notes(result.summary.get("notes", ()))
    console.print(Text(where), soft_wrap=True)


@in_its_currency
def show_sweep(result: SweepResult, where: str) -> None:
    """Print the means of a sweep, and the runs that failed."""
    table = sweep_page.means(result)
    show_table(table.head(_MOST_ROWS))
    for section in contest_table(result):
        _show_section(section)
    headline = f"{sweep_page.headline(result)}."
    if len(table) > _MOST_ROWS:
        headline += f" The first {_MOST_ROWS} of {len(table):,} rows are shown."
    console = Console()
    console.print(Text(headline, "bold"))
    decisive, others = by_weight(sweep_page.sweep_notes(result))
    _show_notes([*decisive, *others][:_MOST_ROWS])
    console.print(Text(f"\n{where}"), soft_wrap=True)


def show_answer(
    headline: str, table: pd.DataFrame, notes: list[Note], where: str, more: Iterable[Section] = ()
) -> None:
    """Print the answer of a planning study."""
    console = Console()
    console.print(Text(f"{headline}.", "bold"))
    decisive, others = by_weight(notes)
    _show_notes(decisive)
    show_table(table)
    for section in more:
        _show_section(section)
    _show_notes(others)
    console.print(Text(f"\n{where}"), soft_wrap=True)


def show_reading(found: dict[str, Any]) -> None:
    """Print how a file is read."""
    told_apart = ("notes", "note_details", "account", "scenario", "unrated", "unsupplied")
    rows = []
    for name, value in found.items():
        if name in told_apart:
            continue
        if isinstance(value, dict) and found["kind"] == "weather":
            rows += [(f"{name}: {quantity}", figure) for quantity, figure in value.items()]
        else:
            rows.append((name, value))
    show_table(as_text(pd.DataFrame(rows, columns=["", "value"])))
    _show_notes(f"{note.removesuffix('.')}." for note in found["notes"])
    print(f"\nIn a scenario, with the path counted from its folder:\n\n{found['scenario']}")


def show_builtin(builtin: pd.DataFrame) -> None:
    """Print what is built in, by kind."""
    for kind, entries in builtin.groupby("kind", sort=False):
        table = Table(f"{kind}s".capitalize(), "", box=box.SIMPLE_HEAD, pad_edge=False)
        table.columns[0].no_wrap = True
        for entry in entries.itertuples():
            table.add_row(Text(entry.name), Text(entry.description))
        Console().print(table)
