"""The command line. Heavy imports wait until a command needs them, so that help is quick."""

import io
import json
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from feederlab.core.errors import FeederlabError

USER_ERROR = 2

app = typer.Typer(
    help="Which market design keeps this feeder within its limits, at what cost, and to whom?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in name or a YAML file.")
]
Sets = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a field, with dots for nesting."),
]
Vary = Annotated[
    list[str] | None,
    typer.Option("--vary", metavar="KEY=A,B", help="Repeat the work for each value of a field."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where to write; under results/ by default.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Csv = Annotated[bool, typer.Option("--csv", help="Also write each table as CSV.")]
Seeds = Annotated[int, typer.Option(metavar="N", help="Repeat with so many seeds.")]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE", help="Run this Python file first, for its designs."),
]
Column = Annotated[str | None, typer.Option(metavar="C", help="The heading of the values.")]
Timezone = Annotated[str | None, typer.Option(metavar="Z", help="The zone of the file's times.")]
Unit = Annotated[str | None, typer.Option(metavar="U", help="Such as kW, kWh or EUR/MWh.")]
Where = Annotated[
    list[str] | None,
    typer.Option(metavar="[COLUMN=]TEXT", help="Keep only the rows that have this text."),
]
Skip = Annotated[bool, typer.Option("--skip-bad-rows", help="Leave out impossible rows.")]


def _show_version(asked: bool) -> None:
    if asked:
        import feederlab

        print(feederlab.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def compare(
    scenario: ScenarioName = "winter-week",
    mechanisms: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Which to run, or `all`; the scenario's by default."),
    ] = None,
    seeds: Seeds = 1,
    out: Out = None,
    sets: Sets = None,
    plugins: Plugins = None,
    as_json: Json = False,
    csv: Csv = False,
) -> None:
    """Run several mechanisms on one scenario; print a table and write a report."""
    from feederlab import api, terminal
    from feederlab.scenarios.loading import load_scenario

    _load_plugins(plugins)
    settings = load_scenario(scenario, _overrides(sets))
    out = out or _default_folder(settings.name)
    with terminal.progress_bars() as progress:
        comparison = api.compare(
            settings, mechanisms, seeds=seeds, out=out, csv=csv, progress=progress
        )
    if as_json:
        failures = {n: {"mechanism": n, "error": why} for n, why in comparison.failures.items()}
        _print_json({name: run.summary for name, run in comparison.results.items()} | failures)
    else:
        terminal.show_comparison(comparison, _report_in(out))
    if mechanisms and mechanisms != "all" and comparison.failures:
        raise FeederlabError("\n".join(f"{n}: {why}" for n, why in comparison.failures.items()))


@app.command()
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
    from feederlab import api, terminal
    from feederlab.scenarios.loading import load_scenario

    _load_plugins(plugins)
    settings = load_scenario(scenario, _overrides(sets))
    mechanism = mechanism or settings.mechanism
    out = out or _default_folder(f"{settings.name}-{mechanism}")
    with terminal.progress_bars() as progress:
        result = api.run(settings, mechanism, out=out, csv=csv, progress=progress)
    if as_json:
        _print_json(result.summary)
    else:
        terminal.show_run(result, f"Result: {out}")


@app.command()
def clear(
    case: Annotated[str, typer.Argument(metavar="CASE", help="A built-in name or a YAML file.")],
    solver: Annotated[
        str | None,
        typer.Option(metavar="S", help="`exact` by default; a heuristic, `a,b` or `all`."),
    ] = None,
    runs: Annotated[
        int | None, typer.Option(metavar="N", help="How often to run each heuristic.")
    ] = None,
    vary: Vary = None,
    out: Out = None,
    sets: Sets = None,
    as_json: Json = False,
    csv: Csv = False,
) -> None:
    """Clear one market from its offers, with no simulation."""
    from feederlab import api, terminal
    from feederlab.cases.loading import load_case
    from feederlab.scenarios.validation import parse_variations

    overrides = _overrides(sets) | ({"solver": solver} if solver else {})
    overrides |= {} if runs is None else {"runs": runs}
    settings = load_case(case, overrides | ({"vary": parse_variations(vary)} if vary else {}))
    out = out or _default_folder(settings.name)
    result = api.clear(settings, out=out, csv=csv)
    if as_json:
        _print_json(result.summary)
    else:
        terminal.show_case(result, _report_in(out))


@app.command()
def sweep(
    source: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A scenario or a case, by name or file.")
    ],
    vary: Vary = None,
    seeds: Seeds = 1,
    mechanisms: Annotated[
        str | None, typer.Option(metavar="A,B", help="Short for --vary mechanism=A,B; or `all`.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; one for each core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead.")
    ] = None,
    chart: Annotated[
        list[str] | None, typer.Option(metavar="FIGURE", help="A column of the table to draw.")
    ] = None,
    out: Out = None,
    sets: Sets = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Repeat a run or a clearing over fields and seeds. Give it again to go on after a stop."""
    from feederlab import api, terminal
    from feederlab.scenarios.validation import parse_variations

    _load_plugins(plugins)
    out = out or _default_folder(f"{Path(source).stem}-sweep")
    with terminal.progress_bars() as progress:
        result = api.sweep(
            source,
            parse_variations(vary or []),
            mechanisms,
            seeds=seeds,
            overrides=_overrides(sets),
            workers=workers,
            scheduler=scheduler,
            charted=chart or (),
            out=out,
            progress=progress,
        )
    if as_json:
        rows = result.table.astype(object).where(result.table.notna(), None).to_dict("records")
        _print_json(result.summary | {"table": rows})
    else:
        terminal.show_sweep(result, _report_in(out))


@app.command()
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
    from feederlab import api, terminal

    given = _file_options(where, skip, column=column, timezone=timezone, unit=unit, method=method)
    out = out or _default_folder(f"baseline-{meters.stem}")
    with _naming_options():
        result = api.baseline(meters, event, overrides=given | _overrides(sets), out=out, csv=csv)
    if as_json:
        _print_json(result.summary)
    else:
        terminal.show_baseline(result, _report_in(out))


@app.command()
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
    from feederlab import api, terminal

    given = _file_options(where, skip, column=column, timezone=timezone, unit=unit)
    with _naming_options():
        found = api.inspect(file, kind, overrides=given | _overrides(sets))
    if as_json:
        _print_json(found)
    else:
        terminal.show_reading(found)


@app.command()
def serve(
    scenario: ScenarioName = "winter-week",
    port: Annotated[int, typer.Option(metavar="P", help="0 takes any that is free.")] = 8765,
    host: Annotated[
        str, typer.Option(metavar="H", help="Whoever can reach this address can use it.")
    ] = "127.0.0.1",
    sets: Sets = None,
    plugins: Plugins = None,
) -> None:
    """Start the dashboard."""
    from feederlab.dashboard import server
    from feederlab.scenarios.loading import load_scenario

    _load_plugins(plugins)
    server.serve(load_scenario(scenario, _overrides(sets)), host, port)


@app.command(name="list")
def list_builtin(as_json: Json = False) -> None:
    """Show what is built in."""
    from feederlab import api, terminal

    table = api.list_builtin()
    if as_json:
        kinds = table.set_index("name").groupby("kind", sort=False).description
        _print_json({f"{kind}s": descriptions.to_dict() for kind, descriptions in kinds})
    else:
        terminal.show_builtin(table)


@app.command()
def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A name from `feederlab list`.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")],
    sets: Sets = None,
    as_json: Json = False,
) -> None:
    """Write an editable, commented copy of something built in."""
    from feederlab import api

    path = api.init(name, folder, overrides=_overrides(sets))
    if as_json:
        _print_json({"path": str(path)})
    else:
        command = "clear" if path.stem == "case" else "compare"
        print(f"Wrote {path}. Edit it, then: feederlab {command} {path}")


def _overrides(sets: list[str] | None) -> dict[str, Any]:
    from feederlab.scenarios.validation import parse_assignments

    return parse_assignments(sets or [])


def _load_plugins(paths: list[Path] | None) -> None:
    from feederlab.mechanisms.registry import run_plugin
    from feederlab.scenarios.readers.text import read_text

    for path in paths or []:
        run_plugin(path, read_text(path, 10))


def _file_options(where: list[str] | None, skip: bool, **options: str | None) -> dict[str, Any]:
    filters = {own.rpartition("=")[0] or "*": own.rpartition("=")[2] for own in where or []}
    given = options | {"where": filters, "skip_bad_rows": skip}
    return {name: value for name, value in given.items() if value}


@contextmanager
def _naming_options() -> Iterator[None]:
    """Readers name the setting that settles a doubt; say how to give it here."""
    try:
        yield
    except FeederlabError as error:
        names = re.findall(r"\b(?:set|with|lower) ([a-z_]+)(?=[:,]| to | such|$)", str(error), re.M)
        flags = [
            "--skip-bad-rows"
            if name == "skip_bad_rows"
            else f"--{name} ..."
            if name in ("column", "where", "timezone", "unit", "kind")
            else f"--set {name}=..."
            for name in dict.fromkeys(names)
        ]
        hint = f"\nOn the command line: {' or '.join(flags)}" * bool(flags)
        raise FeederlabError(f"{error}{hint}") from None


def _default_folder(name: str) -> Path:
    return Path("results") / (re.sub(r"[^\w-]+", "-", name).strip("-")[:100] or "scenario")


def _report_in(folder: Path) -> str:
    from feederlab.folders import REPORT

    return f"Report: {folder / REPORT}"


def _print_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def main() -> None:
    """Run the command line; a user's mistake ends in a message and exit code 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that cannot show a name must not cost the user the table.
        sys.stdout.reconfigure(errors="replace")
    try:
        app(prog_name="feederlab")
    except FeederlabError as error:
        print(f"feederlab: {error}", file=sys.stderr)
        sys.exit(USER_ERROR)
