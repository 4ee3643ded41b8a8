"""`calibrate`: its checks, its result and its folder."""

import os
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

from feederlab.core.errors import InputError
from feederlab.core.notes import Note, noted, notes_of
from feederlab.core.section import Section
from feederlab.report.calibration_page import (
    calibration_page,
    calibration_sections,
    headline,
    parameter_table,
)
from feederlab.results.calibration_summary import CalibrationSummary
from feederlab.results.folders import REPORT
from feederlab.results.result import stamp
from feederlab.results.saving import SCENARIO, Contents
from feederlab.results.studied import Calibrated
from feederlab.scenarios.loading import load_scenario
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.scenarios.series.measured import SECTION
from feederlab.studies.calibrate.hourly import HourlyCalibration, without_fit
from feederlab.studies.calibrate.parameters import check_free
from feederlab.studies.calibrate.runs import Run, run_unsteered
from feederlab.studies.calibrate.yearly import calibrate_to_a_year
from feederlab.studies.notebook import InNotebook

_MOST_SEEDS = 100


class CalibrationResult(Calibrated, InNotebook):
    """The fitted `scenario`, and in `summary` its parameters and its errors before and after."""

    def page(self) -> str:
        """Return its report."""
        return calibration_page(self)

    def save(self, folder: str | os.PathLike[str], csv: bool = False) -> None:
        """Write the fitted scenario, the summary, the table and `report.html` as a folder."""
        path = str(Path(folder, SCENARIO).resolve())
        saved = replace(self, summary={**self.summary, "scenario": path})
        texts = {REPORT: saved.page()}
        Contents(saved.summary, self.tables, self.scenario, texts=texts).save(folder, csv)
        # The class is frozen, but promises to know the path from now on.
        object.__setattr__(self, "summary", saved.summary)

    def _overview(self) -> tuple[Section, Iterable[Note]]:
        return Section(headline(self), "", parameter_table(self).content), notes_of(self.summary)

    def _sections(self) -> Iterable[Section]:
        return calibration_sections(self)


def calibrate_scenario(
    scenario: Scenario,
    stated: set[str],
    free: Collection[str],
    seeds: int,
    progress: Callable[[str, int, int], None],
) -> CalibrationResult:
    """Fit a scenario, except for what `stated_names` gives and the user does not `free`."""
    if not scenario.data.measured:
        raise InputError(
            "there is nothing to fit to; name the station's load as data.measured",
            field=SECTION,
            cures=(SECTION,),
        )
    if not 1 <= seeds <= _MOST_SEEDS:
        raise InputError(f"seeds is {seeds}, but must be from 1 to {_MOST_SEEDS}", field="seeds")
    check_free(free)
    numbers = count(1)

    def run(settings: Scenario) -> Run:
        return run_unsteered(settings, partial(progress, f"run {next(numbers)}"))

    if scenario.data.measured.file:
        outcome = HourlyCalibration(scenario, run, stated, free).calibrate(seeds)
    else:
        outcome = calibrate_to_a_year(scenario, run, stated, free, seeds)
    summary: CalibrationSummary = {
        **stamp("calibration"),
        "name": scenario.name,
        "scenario": None,
        "seeds": seeds,
        **outcome.findings,
        **noted(dict.fromkeys(outcome.notes)),
    }
    fitted = load_scenario(without_fit(scenario), summary["set"])
    tables = {} if outcome.table is None else {"measured": outcome.table}
    return CalibrationResult(fitted, summary, tables)
