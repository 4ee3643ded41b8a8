"""A sweep as a table of means, for the terminal and the report, and as a page."""

from collections.abc import Iterator

import pandas as pd

from feederlab.core.currency import currency, in_its_currency
from feederlab.core.errors import did_you_mean
from feederlab.core.notes import Note, notes_of
from feederlab.core.section import Section
from feederlab.core.words import counted
from feederlab.report import theme
from feederlab.report.case_page import as_text
from feederlab.report.market_map import contest_chart, map_notes
from feederlab.report.page import CREDIT, render_page
from feederlab.report.study import study_chart, varying
from feederlab.results.studied import Swept
from feederlab.results.yardstick import COSTS_OF_GAMING
from feederlab.scenarios.schema.descriptions import (
    DESCRIBED,
    description_of,
    is_builtin_description,
)
from feederlab.scenarios.schema.scenario import Scenario

_MAIN = ["objective", "system_cost", "max_loading_percent", "dimmed_kwh", "ev_unserved_kwh"]
# Shown unless they are zero in every run.
_WHERE_ANY = ["violated_steps", "lost_load_kwh"]
# Shown where a tariff is varied.
_HOMES = ["mean_home_cost"]
_GAMING = {f"gaming.{key}": words for key, words in COSTS_OF_GAMING.items()}
_MOST_ROWS = 300


def headline(result: Swept) -> str:
    """Say how many runs there were, and what became of them."""
    words = counted(result.summary["runs"], "run")
    if resumed := result.summary["resumed"]:
        words += f", {resumed:,} of them kept from before"
    if failed := result.summary["failed"]:
        words += f"; {failed:,} failed"
    return words


def means(result: Swept) -> pd.DataFrame:
    """Return the charted figures as text, each the mean over the seeds that succeeded."""
    table, names = result.table, _charted(result)
    fields = varying(table, result.summary["varied"])
    figures = (
        table[names].astype(float).groupby([table[field] for field in fields], sort=False).mean()
    )
    for name in names:
        digits = 2 if figures[name].abs().max() >= 10 else 4
        figures[name] = figures[name].map(f"{{:z,.{digits}f}}".format, na_action="ignore")
    return as_text(figures.rename(columns=_labels()).reset_index())


def sweep_notes(result: Swept) -> list[Note]:
    """Return each figure that could not be charted, why runs failed, and the runs' own notes."""
    table, varied = result.table, result.summary["varied"]
    numbers = _numbers(result)
    notes = [
        Note.decisive(
            "no-such-figure", f"No run has a figure '{name}'. {did_you_mean(name, numbers)}".strip()
        )
        for name in result.charted
        if name not in numbers
    ]
    for error, rows in table.groupby("error", sort=False):
        point = ", ".join(f"{name} = {rows[name].iloc[0]}" for name in varied)
        if len(rows) > 1:
            point += f" and {len(rows) - 1} more"
        notes.append(Note.decisive("run-failed", f"{point}: {error}"))
    return [*notes, *map_notes(result), *notes_of(result.summary)]


@in_its_currency
def sweep_page(result: Swept) -> str:
    """Return the report of a sweep."""
    name = result.base.name
    is_of_a_case = "objective" in result.table
    return render_page(
        "sweep.html",
        title=name,
        headline=f"{name}: {headline(result)}",
        credit="" if is_of_a_case else CREDIT,
        setting=_setting(result),
        contests=contest_chart(result),
        notes=sweep_notes(result)[:_MOST_ROWS],
        sections=sweep_sections(result),
    )


def _setting(result: Swept) -> str:
    """Say what was swept, but give no built-in description that the varied fields make untrue."""
    base = result.base
    words = base.description
    if isinstance(base, Scenario):
        sections = {field.split(".")[0] for field in result.summary["varied"]}
        is_untrue = is_builtin_description(words) and not sections.isdisjoint(DESCRIBED)
        words = "" if is_untrue else description_of(base)
    if changes := [f"{name} = {value}" for name, value in result.summary["set"].items()]:
        words += f" Changed in every run: {', '.join(changes)}."
    return words


def sweep_sections(result: Swept) -> Iterator[Section]:
    """Yield the charts and tables of that report."""
    table, varied = result.table, result.summary["varied"]
    has_seeds = "seed" in varied and table.seed.nunique() > 1
    for name in _charted(result):
        label = _labels().get(name, name)
        figure = study_chart(table, varied, name, label)
        if name == "max_loading_percent" and isinstance(result.base, Scenario):
            theme.mark_level(figure, result.base.grid.max_loading_percent, "limit")
        caption = "The mean over the seeds, and their range." if has_seeds else ""
        yield Section(label, caption, figure)
    caption = "Means over the seeds. " if has_seeds else ""
    caption += "sweep.csv has every figure of every run."
    yield Section("Figures", caption, means(result).head(_MOST_ROWS))


def _labels() -> dict[str, str]:
    """Return the headings of the figures that are charted unasked."""
    return {
        "objective": "Objective",
        "system_cost": f"System cost, {currency()}",
        "max_loading_percent": "Peak loading, %",
        "dimmed_kwh": "Dimmed by DSO, kWh",
        "ev_unserved_kwh": "EV undelivered, kWh",
        "violated_steps": "Steps over a limit",
        "lost_load_kwh": "Firm load shed, kWh",
        "mean_home_cost": f"Mean cost of a home, {currency()}",
        **{name: f"{words}, {currency()}" for name, words in _GAMING.items()},
    }


def _numbers(result: Swept) -> list[str]:
    figures = result.table.drop(columns=result.summary["varied"])
    return list(figures.select_dtypes("number"))


def _charted(result: Swept) -> list[str]:
    numbers = _numbers(result)
    chosen = [name for name in dict.fromkeys(result.charted) if name in numbers]
    failings = [name for name in _WHERE_ANY if name in numbers and result.table[name].any()]
    has_tariffs = any(name.startswith("tariff") for name in result.summary["varied"])
    main = _MAIN + _HOMES if has_tariffs else _MAIN
    if "gaming.gamer_gain" in numbers:
        main = ["system_cost", *_GAMING]
    return chosen or [name for name in main if name in numbers] + failings
