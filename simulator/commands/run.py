"""`feederlab run`."""

from typing import Annotated

import typer

from feederlab.commands.options import (
    Csv,
    Json,
    Out,
    Plugins,
    ScenarioName,
    Sets,
    default_folder,
    load_plugins,
    parse_sets,
    print_json,
)


def run(
    scenario: ScenarioName,
    mechanism: Annotated[
        str | None, typer.Option(metavar="M", help="Which to run; the scenario's by default.")
    ] = None,
    out: Out = None,
    sets: Sets = None,
    plugins: Plugins = None,
    as_json: Json = False,
    csv: Csv = False,
) -> None:
    """Run one simulation and write its result folder."""
    from feederlab import api
    from feederlab.commands import terminal
    from feederlab.scenarios.loading import load_scenario

    load_plugins(plugins)
    settings = load_scenario(scenario, parse_sets(sets))
    mechanism = mechanism or settings.mechanism
    out = out or default_folder(f"{settings.name}-{mechanism}")
    with terminal.progress_bars() as progress:
        result = api.run(settings, mechanism, out=out, csv=csv, progress=progress)
    if as_json:
        print_json(result.summary)
    else:
        terminal.show_run(result, f"Result: {out}")
