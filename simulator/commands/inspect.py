"""`feederlab inspect`."""

from typing import Annotated

import typer

from feederlab.commands.options import (
    Column,
    Json,
    Sets,
    Skip,
    Timezone,
    Unit,
    Where,
    file_options,
    naming_options,
    parse_sets,
    print_json,
)


def inspect(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A series, sessions, offers or a grid.")
    ],
    column: Column = None,
    where: Where = None,
    timezone: Timezone = None,
    unit: Unit = None,
    skip: Skip = False,
    kind: Annotated[
        str | None, typer.Option(metavar="K", help="series, sessions, offers or grid.")
    ] = None,
    sets: Sets = None,
    as_json: Json = False,
) -> None:
    """Show how a file is read, and the scenario lines that would use it."""
    from feederlab import api
    from feederlab.commands import terminal

    given = file_options(where, skip, column=column, timezone=timezone, unit=unit)
    with naming_options():
        found = api.inspect(file, kind, overrides=given | parse_sets(sets))
    if as_json:
        print_json(found)
    else:
        terminal.show_reading(found)
