"""`feederlab baseline`."""

from pathlib import Path
from typing import Annotated

import typer

from feederlab.commands.options import (
    Column,
    Csv,
    Json,
    Out,
    Sets,
    Skip,
    Timezone,
    Unit,
    Where,
    default_folder,
    file_options,
    naming_options,
    parse_sets,
    print_json,
    report_in,
)


def baseline(
    meters: Annotated[Path, typer.Argument(metavar="METERS", help="A file of meter readings.")],
    event: Annotated[
        str, typer.Option(metavar="START/END", help="Such as 2024-01-17T17:00/2024-01-17T19:00.")
    ],
    method: Annotated[str | None, typer.Option(metavar="M", help="`high` by default.")] = None,
    column: Column = None,
    where: Where = None,
    timezone: Timezone = None,
    unit: Unit = None,
    skip: Skip = False,
    out: Out = None,
    sets: Sets = None,
    as_json: Json = False,
    csv: Csv = False,
) -> None:
    """Estimate an event's baseline and delivered response from meter data."""
    from feederlab import api
    from feederlab.commands import terminal

    given = file_options(where, skip, column=column, timezone=timezone, unit=unit, method=method)
    out = out or default_folder(f"baseline-{meters.stem}")
    with naming_options():
        result = api.baseline(meters, event, overrides=given | parse_sets(sets), out=out, csv=csv)
    if as_json:
        print_json(result.summary)
    else:
        terminal.show_baseline(result, report_in(out))
