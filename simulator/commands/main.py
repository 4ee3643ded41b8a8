"""The command line. Heavy imports wait until a command needs them, so that help is quick."""

import io
import sys
from typing import Annotated

import typer

from feederlab.commands.baseline import baseline
from feederlab.commands.calibrate import calibrate
from feederlab.commands.clear import clear
from feederlab.commands.compare import compare
from feederlab.commands.init import init
from feederlab.commands.inspect import inspect
from feederlab.commands.listing import list_builtin
from feederlab.commands.mistakes import USER_ERROR as USER_ERROR
from feederlab.commands.mistakes import Command
from feederlab.commands.planning import hosting, invest
from feederlab.commands.run import run
from feederlab.commands.serve import serve
from feederlab.commands.sweep import sweep

app = typer.Typer(
    help="Which market design keeps this feeder within its limits, at what cost, and to whom?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("feederlab"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


for _command in (compare, run, clear, sweep, calibrate, hosting, invest, baseline, inspect, serve):
    app.command(cls=Command)(_command)
app.command(name="list", cls=Command)(list_builtin)
app.command(cls=Command)(init)


def main() -> None:
    """Run the command line; a user's mistake ends in a message and exit code 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that cannot show a name must not cost the user the table.
        sys.stdout.reconfigure(errors="replace")
    app(prog_name="feederlab")
