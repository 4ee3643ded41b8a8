"""The commands that plan a feeder."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feederlab.commands import options
from feederlab.core.currency import in_currency
from feederlab.core.errors import FeederlabError
from feederlab.core.notes import Note

if TYPE_CHECKING:
    import pandas as pd

    from feederlab.core.section import Section
    from feederlab.results.studied import Planned


def hosting(
    scenario: options.ScenarioName,
    of: Annotated[str, typer.Option(metavar="KIND", help="ev, heat_pump or pv.")] = "ev",
    mechanisms: options.Mechanisms = None,
    seeds: options.Seeds = 1,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    sets: options.Sets = None,
    plugins: options.Plugins = None,
    as_json: options.Json = False,
    rivals: options.Rivals = True,
) -> None:
    """Find how many cars, heat pumps or PV systems the feeder takes under each design."""
    from feederlab import api
    from feederlab.commands import terminal
    from feederlab.report.hosting_page import answer_table, headline

    options.load_plugins(plugins)
    out = out or options.default_folder(f"{Path(scenario).stem}-hosting-{of}")
    with terminal.progress_bars() as progress:
        result = api.hosting(
            scenario,
            of,
            mechanisms,
            seeds=seeds,
            rivals=rivals,
            overrides=options.parse_sets(sets),
            workers=workers,
            scheduler=scheduler,
            out=out,
            progress=progress,
        )
    answer = headline(result), answer_table(result), result.notes
    _finish(result, answer, out, as_json, mechanisms)


def invest(
    scenario: options.ScenarioName,
    mechanisms: options.Mechanisms = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    sets: options.Sets = None,
    plugins: options.Plugins = None,
    as_json: options.Json = False,
    rivals: options.Rivals = True,
) -> None:
    """Weigh each design against copper: the reinforcement that it needs, and its yearly cost."""
    from feederlab import api
    from feederlab.commands import terminal
    from feederlab.report.invest_page import answer_table, explanations, headline, waiting_table

    options.load_plugins(plugins)
    out = out or options.default_folder(f"{Path(scenario).stem}-invest")
    with terminal.progress_bars() as progress:
        result = api.invest(
            scenario,
            mechanisms,
            rivals=rivals,
            overrides=options.parse_sets(sets),
            workers=workers,
            scheduler=scheduler,
            out=out,
            progress=progress,
        )
    with in_currency(result.currency):
        legend = [Note.info("legend", text) for text in explanations(result)]
        answer = headline(result), answer_table(result), [*legend, *result.notes]
        _finish(result, answer, out, as_json, mechanisms, list(waiting_table(result)))


def _finish(
    result: "Planned",
    answer: tuple[str, "pd.DataFrame", list[Note]],
    out: Path,
    as_json: bool,
    named: str | None,
    more: Sequence["Section"] = (),
) -> None:
    """Print the answer. As in `compare`, it is an error if a design that was named has failed."""
    from feederlab.commands import terminal

    failures = result.summary["failures"]
    if as_json:
        failed = {name: {"mechanism": name, "error": why} for name, why in failures.items()}
        options.print_json({**result.designs, **failed})
    else:
        terminal.show_answer(*answer, options.report_in(out), more)
    asked_for = [name.strip() for name in (named or "").split(",")]
    if reasons := [f"{name}: {why}" for name, why in failures.items() if name in asked_for]:
        raise FeederlabError("\n".join(reasons))
