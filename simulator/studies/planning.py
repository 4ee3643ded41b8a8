"""What the planning studies share: their check of a scenario, their summary and their folder."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal

from feederlab.agents.world.outcomes import World
from feederlab.core.errors import FeederlabError, InputError
from feederlab.core.notes import Note, noted, notes_of
from feederlab.results.folders import REPORT
from feederlab.results.result import stamp
from feederlab.results.saving import Contents
from feederlab.results.studied import Planned
from feederlab.results.summary import Overrides, PlanningSummary, Trial
from feederlab.scenarios.build import build_world
from feederlab.scenarios.loading import load_scenario
from feederlab.scenarios.schema.planning_settings import ServiceSettings
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.scenarios.schema.validation import value_at
from feederlab.studies.execution.driver import Driver
from feederlab.studies.run.measured_check import measured_notes
from feederlab.studies.sweep.runs import with_digests

# The kinds of device whose number a study can vary.
GROWING = ("ev", "heat_pump", "pv")


def checked_world(scenario: Scenario) -> World:
    """Return a scenario's world, unless it has no grid to plan."""
    if scenario.grid.source == "none":
        raise InputError(
            f"{scenario.name} has no grid, and so no limits; set grid.source",
            field="grid.source",
            cures=("grid.source",),
        )
    return build_world(scenario)


def interval_ends(scenario: Scenario, searched: str | None = None) -> list[Scenario]:
    """Return the scenario with the least and the most net load that `fit.intervals` allow, if any.

    A field that has since been set outside its interval stays, as does the number of a `searched`
    kind of device.
    """
    least: Overrides = {}
    most: Overrides = {}
    for row in scenario.fit.intervals:
        value = value_at(scenario, row.field)
        is_searched = row.field.startswith(f"households.{searched}.")
        if value is not None and row.low <= value <= row.high and not is_searched:
            ends = (row.high, row.low) if row.field == "fit.pv_scale" else (row.low, row.high)
            least[row.field], most[row.field] = ends
    return [load_scenario(scenario, fields) for fields in (least, most) if fields]


def measurement_notes(base: Scenario, has_range: bool) -> Iterator[Note]:
    """Yield how a study's scenario matches its measurements, and what a range means."""
    yield from measured_notes(base)
    if has_range:
        yield Note.assumed(
            "fit-range",
            "The range has all fitted sizes at one end of their intervals at once, and then at the "
            "other. It covers the doubt about today's homes, and not that about future ones.",
        )


def adequacy_in_words(worst: ServiceSettings) -> str:
    """Say what a run must achieve."""
    return (
        f"no limit is broken, no load is shed, at most {100 * worst.ev_unserved_share:g}% of the "
        f"cars' energy is undelivered, the mean house is cold for at most {worst.cold_hours:g} "
        f"hours a week, and at most {100 * worst.pv_curtailed_share:g}% of the PV energy and "
        f"{100 * worst.park_curtailed_share:g}% of any park's is curtailed"
    )


def shared_notes(trials: Iterable[Trial]) -> list[Note]:
    """Return the notes that all runs have, leaving aside those that have collapsed."""
    by_run = [notes_of(trial) for trial in trials if "collapsed" not in trial]
    if not by_run:
        return []
    return [note for note in by_run[0] if all(note in notes for notes in by_run)]


def study_summary(
    study: Literal["hosting", "invest"],
    base: Scenario,
    homes: int,
    failures: Mapping[str, FeederlabError],
    notes: Iterable[Note],
    driver: Driver,
) -> PlanningSummary:
    """Return the keys that the summaries of both studies have."""
    return {
        **stamp(study),
        "study": study,
        "scenario": base.name,
        "households": homes,
        "failures": {name: str(error) for name, error in failures.items()},
        "runs": len(driver.jobs),
        "resumed": driver.resumed,
        "inputs": driver.inputs(),
        **noted(notes),
    }


def save_study(
    result: Planned, folder: str | os.PathLike[str], page: str, grids: Mapping[str, str]
) -> None:
    """Write a study's folder. `grids` has the text of each reinforced grid by its file's name."""
    summary = result.summary
    contents = Contents(
        summary,
        {summary["study"]: result.table},
        with_digests(result.scenario, summary["inputs"]),
        texts={REPORT: page, **grids},
        keeps_runs=True,
    )
    contents.save(folder, csv=True)
