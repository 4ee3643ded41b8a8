"""The commands as Python functions."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from feederlab.core.errors import InputError
from feederlab.engine.registry import describe_mechanism, find_mechanism, mechanism_names
from feederlab.market.tariffs.presets import PRESETS
from feederlab.results.folders import SUMMARY, check_folder, recover
from feederlab.results.result import Result, derived
from feederlab.results.shared_names import with_theirs
from feederlab.results.stored import StoredResult
from feederlab.results.unused import study_setting_notes
from feederlab.scenarios.loading import (
    DEFAULT_SCENARIO,
    Source,
    builtin_documents,
    load_scenario,
)
from feederlab.scenarios.network.grids import GRIDS
from feederlab.scenarios.schema.attachments import BUILT_IN_WEATHER, TABLES
from feederlab.scenarios.schema.case import Case
from feederlab.scenarios.schema.case_loading import load_case
from feederlab.scenarios.schema.held import with_files
from feederlab.scenarios.schema.scenario import STRONGEST_RULES, Scenario
from feederlab.scenarios.schema.validation import validate
from feederlab.scenarios.schema.yaml_text import Document
from feederlab.scenarios.templates import EXAMPLES, write_template
from feederlab.studies.calibrate.calibration import CalibrationResult, calibrate_scenario
from feederlab.studies.calibrate.parameters import stated_names
from feederlab.studies.clear.clearing import CaseResult, case_model, clear_case
from feederlab.studies.compare.comparison import (
    Comparison,
    Progress,
    check_comparison_folder,
    open_comparison,
    run_comparison,
)
from feederlab.studies.compare.sensitivity import with_sensitivity
from feederlab.studies.execution.driver import Driver
from feederlab.studies.execution.kept_runs import KeptRuns
from feederlab.studies.hosting import HostingResult, find_hosting
from feederlab.studies.inspect.files import inspect_file
from feederlab.studies.invest.investment import InvestResult, find_investment
from feederlab.studies.metering import BaselineRequest, BaselineResult, measure
from feederlab.studies.notebook import RunResult
from feederlab.studies.rivals import with_rivals
from feederlab.studies.run.reference import simulate
from feederlab.studies.sweep.plan import plan_sweep
from feederlab.studies.sweep.runs import SweepResult, run_sweep


def run(
    scenario: Source | Scenario = DEFAULT_SCENARIO,
    mechanism: str | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    csv: bool = False,
    progress: Progress | None = None,
) -> RunResult:
    """Simulate one mechanism.

    Args:
        scenario: A built-in name, the path of a YAML file, or a scenario.
        mechanism: Its name; the scenario's `mechanism` by default.
        overrides: Values by dotted field name, such as `{"households.ev.share": 0.5}`. In place
            of a file, give a pandapower network, or a pandas Series or DataFrame.
        out: A folder to write the result to.
        csv: Also write each table as CSV.
        progress: Called after each step with the mechanism, the steps done and their total.

    Raises:
        FeederlabError: The input is wrong, the mechanism does not apply, or a power flow fails.
    """
    settings = load_scenario(scenario, overrides)
    if out is not None:
        check_folder(Path(out))
    on_step = partial(progress, mechanism or settings.mechanism) if progress else None
    simulated = simulate(settings, mechanism, on_step)
    simulated = derived(simulated, simulated.summary, study_setting_notes(settings))
    result = RunResult.of(with_theirs(simulated))
    if out is not None:
        result.save(out, csv)
    return result


def compare(
    scenario: Source | Scenario = DEFAULT_SCENARIO,
    mechanisms: Sequence[str] | str | None = None,
    *,
    seeds: int = 1,
    sensitivity: bool = False,
    rivals: bool = True,
    controls: bool = True,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    csv: bool = False,
    progress: Progress | None = None,
    control_progress: Progress | None = None,
) -> Comparison:
    """Simulate several mechanisms on the same grid, consumers and weather.

    A mechanism that does not apply, or whose power flow fails, is listed in `failures` and does
    not stop the others. The arguments that are not listed here are those of `run`.

    Args:
        mechanisms: A list, `"a,b"` or `"all"`; the scenario's `compare` by default.
        seeds: How many, counted on from the scenario's. With several, costs are means and
            differences get intervals.
        sensitivity: Whether to repeat it all with each assumption changed in turn.
        rivals: False takes the strongest rules out of the scenario's `compare`.
        controls: Whether to run the best market and the rules again without the grid's limits, for
            `lead_parts`.
        workers: As in `sweep`. By default, further processes start only for a long comparison of
            built-in designs.
        scheduler: As in `sweep`.
        out: A folder for the runs and `report.html`.
        control_progress: As `progress`, for the control runs.
    """
    settings = load_scenario(scenario, overrides)
    names = _designs(settings, mechanisms, rivals)
    if out is not None:
        check_comparison_folder(Path(out), names)
    if sensitivity and len(names) < 2:
        raise InputError(
            "a sensitivity study asks which design wins, so name at least two",
            cures=("mechanisms",),
        )
    comparison = run_comparison(
        settings, names, seeds, progress, workers, scheduler, controls, control_progress
    )
    if sensitivity:
        watched = partial(progress or _unwatched, "sensitivity")
        with Driver(workers, scheduler) as driver:
            comparison = with_sensitivity(comparison, seeds, watched, driver)
    comparison = comparison.each(with_theirs).each(RunResult.of)
    if out is not None:
        comparison.save(out, csv)
    return comparison


def clear(
    case: Source | Case,
    solver: str | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    csv: bool = False,
) -> CaseResult:
    """Clear one market from its offers, with no simulation.

    Args:
        case: A built-in name or the path of a YAML file.
        solver: Its name; the case's `solver` by default.
        overrides: Values by dotted field name. `{"vary": {field: values}}` makes a study.
        out: A folder to write the result and its report to.
        csv: Also write each table as CSV.

    Raises:
        FeederlabError: The input is wrong, or the market cannot meet its need.
    """
    settings = load_case(case, {**(overrides or {}), **({"solver": solver} if solver else {})})
    if out is not None:
        check_folder(Path(out))
    result = clear_case(settings)
    if out is not None:
        result.save(out, csv)
    return result


def pyomo_model(case: Source | Case, *, overrides: Mapping[str, Any] | None = None) -> Any:
    """Return a case's clearing as a Pyomo `ConcreteModel`, with named variables and constraints.

    The case is cleared first, to find the cuts that stand for its grid.

    Args:
        case: A built-in name or the path of a YAML file.
        overrides: Values by dotted field name. Of a study, they choose one clearing.

    Raises:
        FeederlabError: The input is wrong, the case is not one optimisation, or the market cannot
            meet its need.
    """
    return case_model(load_case(case, overrides))


def sweep(
    source: Source | Scenario | Case,
    vary: Mapping[str, Sequence[Any]] | None = None,
    mechanisms: Sequence[str] | str | None = None,
    *,
    seeds: int = 1,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    charted: Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> SweepResult:
    """Repeat a run or a clearing for every combination of some values. A failure is a row.

    Args:
        source: A scenario or a case: a built-in name, the path of a YAML file, or its settings.
        vary: Values by dotted field name, such as `{"households.ev.share": [0.5, 1]}`.
        mechanisms: As in `compare`; the scenario's `mechanism` by default.
        seeds: How many, counted on from the scenario's.
        overrides: Values for every run.
        workers: The number of local processes; one for each core by default.
        scheduler: The address of a Dask scheduler, to use its workers instead.
        charted: The columns that the report draws; the main ones by default.
        out: A folder for the result. Finished runs are kept there, and are not done again.
        progress: Called with `runs`, the runs done and their total.

    Raises:
        FeederlabError: The input is wrong, the cluster fails, or no run succeeds.
    """
    axes = {**(vary or {}), **({"mechanism": _checked_names(mechanisms)} if mechanisms else {})}
    plan = plan_sweep(source, axes, seeds, overrides or {})
    watched = partial(progress or _unwatched, "runs")
    result = run_sweep(plan, _kept_in(out), workers, scheduler, watched)
    result = replace(result, charted=(charted,) if isinstance(charted, str) else tuple(charted))
    if out is not None:
        result.save(out)
    return result


def hosting(
    scenario: Source | Scenario = DEFAULT_SCENARIO,
    of: str = "ev",
    mechanisms: Sequence[str] | str | None = None,
    *,
    seeds: int = 1,
    rivals: bool = True,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> HostingResult:
    """Find how many devices of a kind the feeder takes under each design.

    Args:
        scenario: A built-in name, the path of a YAML file, or a scenario.
        of: `ev`, `heat_pump` or `pv`.
        mechanisms: As in `compare`; the scenario's `compare` by default.
        seeds: How many random placements. The answer is that of the worst.
        rivals: Whether the strongest rules are added if one of the designs is a market.
        overrides: Values by dotted field name, such as `{"service.ev_unserved_share": 0.02}`.
        workers: The number of local processes; one for each core by default.
        scheduler: The address of a Dask scheduler, to use its workers instead.
        out: A folder for the result. Finished runs are kept there, and are not done again.
        progress: Called with `designs` or `runs`, those done and those known so far.

    Raises:
        FeederlabError: The input is wrong, the cluster fails, or no design runs.
    """
    base = load_scenario(scenario, overrides)
    names = _designs(base, mechanisms, rivals)
    names = with_rivals(names) if rivals else names
    named = {name: with_files(value, name) for name, value in (overrides or {}).items()}
    given = json.loads(json.dumps(named, default=str))
    with Driver(workers, scheduler, _kept_in(out)) as driver:
        result = find_hosting(base, of, names, seeds, given, driver, progress or _unwatched)
    if out is not None:
        result.save(out)
    return result


def invest(
    scenario: Source | Scenario = DEFAULT_SCENARIO,
    mechanisms: Sequence[str] | str | None = None,
    *,
    rivals: bool = True,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> InvestResult:
    """Find each design's cheapest reinforcement, its yearly cost, and when it needs copper.

    The arguments and errors are those of `hosting`. The reinforced grids are written to `out`.
    """
    base = load_scenario(scenario, overrides)
    names = _designs(base, mechanisms, rivals)
    names = with_rivals(names) if rivals else names
    if out is not None and Path(out).resolve() in Path(base.grid.source).resolve().parents:
        raise InputError(
            f"the result would replace its own grid, {base.grid.source}; choose another folder",
            cures=("out",),
        )
    with Driver(workers, scheduler, _kept_in(out)) as driver:
        result = find_investment(base, names, driver, progress or _unwatched)
    if out is not None:
        result.save(out)
    return result


def calibrate(
    scenario: Source | Scenario,
    *,
    free: Sequence[str] | str = (),
    seeds: int = 3,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    csv: bool = False,
    progress: Progress | None = None,
) -> CalibrationResult:
    """Fit a scenario's homes and devices to the power in its `data.measured`.

    Args:
        scenario: A built-in name, the path of a YAML file, or a scenario.
        free: Parameters to fit although they are stated: a list, `"a,b"` or `"all"`.
        seeds: How many runs the errors are taken from, before the fit and after it.
        overrides: Values by dotted field name, such as `{"data.measured": series}`.
        out: A folder for the fitted scenario and the report.
        csv: Also write the table as CSV.
        progress: Called after each step with the run's name, the steps done and their total.

    Raises:
        FeederlabError: The input is wrong or too short, or a power flow fails.
    """
    settings = load_scenario(scenario, overrides)
    if out is not None:
        check_folder(Path(out))
    stated = stated_names(scenario, settings, dict(overrides or {}))
    freed = [name.strip() for name in (free.split(",") if isinstance(free, str) else free)]
    result = calibrate_scenario(settings, stated, freed, seeds, progress or _unwatched)
    if out is not None:
        result.save(out, csv)
    return result


def baseline(
    meters: Source | pd.Series | pd.DataFrame,
    event: str,
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    csv: bool = False,
) -> BaselineResult:
    """Estimate an event's baseline and delivered response from a file of meter readings.

    Args:
        meters: The file, or a pandas table. Each series in it is a meter.
        event: Its sustained response, such as `"2024-01-17T17:00/2024-01-17T19:00"`.
        overrides: Settings of the file and the method, such as `{"unit": "kWh", "x": 3}`.
        out: A folder to write the result and its report to.
        csv: Also write each table as CSV.

    Raises:
        FeederlabError: The file is wrong or ambiguous, or has too little history.
    """
    meters = with_files(meters, "meters")
    given = Document(str(meters), {"file": str(meters), "event": event})
    request = validate(BaselineRequest, given, overrides or {})
    if out is not None:
        check_folder(Path(out))
    result = measure(request.model_copy(update={"file": str(meters)}))
    if out is not None:
        result.save(out, csv)
    return result


def load_result(folder: str | os.PathLike[str]) -> Result | Any:
    """Open a result's folder, and return what the function that wrote it returned.

    That is a `Result`, `Comparison`, `CaseResult`, `SweepResult`, `HostingResult`, `InvestResult`,
    `CalibrationResult` or `BaselineResult`. A type checker takes it for a `Result` until
    `isinstance` says otherwise.
    A folder does not hold a comparison's `failures`, a case's charts or a sweep's `charted`.

    Raises:
        FeederlabError: It is no result, is damaged, or has a newer format.
    """
    folder = Path(folder)
    recover(folder)
    if not (folder / SUMMARY).is_file():
        return open_comparison(folder)
    stored = StoredResult(folder)
    match stored.kind:
        case "run":
            return RunResult.of(stored.run())
        case "case":
            case = stored.case()
            return CaseResult(case, stored.summary, stored.tables(), tuple, stored.inputs(case))
        case "sweep":
            return SweepResult(stored.settings(), stored.summary, stored.table("sweep"))
        case "hosting":
            return HostingResult(stored.scenario(), stored.summary, stored.table("hosting"))
        case "invest":
            return InvestResult(stored.scenario(), stored.summary, stored.table("invest"))
        case "calibration":
            return CalibrationResult(stored.scenario(), stored.summary, stored.tables())
        case "baseline":
            return BaselineResult(stored.summary, stored.tables())


def inspect(
    file: Source | Any, kind: str | None = None, *, overrides: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Return how a file is read, with the `scenario` lines that would use it.

    Args:
        file: A series, weather, sessions, homes, offers or a grid. It may be a pandas table or a
            pandapower network.
        kind: `series`, `weather`, `sessions`, `homes`, `offers` or `grid`; found from the content
            by default.
        overrides: Settings of the file, such as `{"timezone": "Europe/Berlin"}`.

    Raises:
        FeederlabError: The file is wrong, or leaves something open.
    """
    return inspect_file(str(with_files(file, "table")), kind, overrides or {})


def list_builtin() -> pd.DataFrame:
    """Return the `kind`, `name` and `description` of all that is built in."""
    rows = [
        (kind, name, document.data["description"])
        for kind, folder in (("scenario", "builtin"), ("case", "cases"))
        for name, document in builtin_documents(folder).items()
    ]
    rows += [("mechanism", name, describe_mechanism(name)) for name in mechanism_names()]
    rows += [("grid", name, description) for name, description in GRIDS.items()]
    rows += [("example", name, description) for name, description in EXAMPLES.items()]
    rows += [("tariff", name, preset.source) for name, preset in PRESETS.items()]
    rows += [("weather", name, description) for name, description in BUILT_IN_WEATHER.items()]
    rows += [("table", name, TABLES[name]) for name in TABLES]
    return pd.DataFrame(rows, columns=["kind", "name", "description"])


def init(
    name: str, folder: str | os.PathLike[str], *, overrides: Mapping[str, Any] | None = None
) -> Path:
    """Write an editable, commented copy of a built-in scenario or case; return its path."""
    return write_template(name, Path(folder), overrides)


def _kept_in(out: str | os.PathLike[str] | None) -> KeptRuns:
    return KeptRuns(None if out is None else Path(out))


def _unwatched(name: str, done: int, total: int) -> None:
    pass


def _designs(scenario: Scenario, named: Sequence[str] | str | None, rivals: bool) -> list[str]:
    """Return the designs that were named, or else the scenario's, less any unwanted rivals."""
    if named is None:
        named = [name for name in scenario.compare if rivals or name not in STRONGEST_RULES]
    return _checked_names(named)


def _checked_names(mechanisms: Sequence[str] | str) -> list[str]:
    given = mechanisms.split(",") if isinstance(mechanisms, str) else mechanisms
    names = list(dict.fromkeys(name.strip() for name in given if name.strip()))
    if "all" in names:
        return mechanism_names()
    if not names:
        raise InputError(
            f"name at least one mechanism of {', '.join(mechanism_names())}", cures=("mechanisms",)
        )
    for name in names:
        find_mechanism(name)
    return names
