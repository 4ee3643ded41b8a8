"""`feederlab calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from feederlab.commands import options


def calibrate(
    scenario: options.ScenarioName,
    free: Annotated[
        str | None, typer.Option(metavar="A,B", help="Stated parameters to fit too, or `all`.")
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Judge the fit by so many runs.")] = 3,
    out: options.Out = None,
    sets: options.Sets = None,
    plugins: options.Plugins = None,
    as_json: options.Json = False,
    csv: options.Csv = False,
) -> None:
    """Fit the homes and their devices to the power in `data.measured`, and write that scenario."""
    from feederlab import api
    from feederlab.commands import terminal
    from feederlab.core.notes import notes_of
    from feederlab.report.calibration_page import error_table, headline, parameter_table

    options.load_plugins(plugins)
    out = out or options.default_folder(f"{Path(scenario).stem}-calibrate")
    with terminal.progress_bars(is_one_line=True) as progress:
        result = api.calibrate(
            scenario,
            free=free or (),
            seeds=seeds,
            overrides=options.parse_sets(sets),
            out=out,
            csv=csv,
            progress=progress,
        )
    if as_json:
        options.print_json(result.summary)
        return
    where = f"Fitted scenario: {result.summary['scenario']}\n{options.report_in(out)}"
    errors, notes = error_table(result).content, notes_of(result.summary)
    terminal.show_answer(headline(result), errors, notes, where, [parameter_table(result)])
