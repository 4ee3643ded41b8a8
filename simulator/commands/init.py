"""`feederlab init`."""

from pathlib import Path
from typing import Annotated

import typer

from feederlab.commands import options


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A name from `feederlab list`.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")],
    sets: options.Sets = None,
    as_json: options.Json = False,
    plugins: options.Plugins = None,
) -> None:
    """Write an editable, commented copy of something built in."""
    from feederlab import api

    options.load_plugins(plugins)
    path = api.init(name, folder, overrides=options.parse_sets(sets))
    if as_json:
        options.print_json({"path": str(path)})
    else:
        command = "clear" if path.stem == "case" else "compare"
        print(f"Wrote {path}. Edit it, then: feederlab {command} {path}")
