"""Finds how many cars, heat pumps or PV systems a feeder takes under each design."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Final

import pandas as pd

from feederlab.agents.devices.kinds import DEVICE_WORDS
from feederlab.agents.world.outcomes import World
from feederlab.core.errors import InputError
from feederlab.core.notes import Note, noted
from feederlab.core.section import Section
from feederlab.core.words import counted, listed
from feederlab.report.hosting_page import (
    DULL_WEATHER,
    MILD_WEATHER,
    answer_table,
    headline,
    hosting_page,
    hosting_sections,
)
from feederlab.results.notes import has_no_rating
from feederlab.results.service import SERVICE_WORDS, bottleneck, failings
from feederlab.results.studied import Hosted
from feederlab.results.summary import HostingAnswer, HostingSummary, Overrides, Summary, Trial
from feederlab.scenarios.loading import load_scenario
from feederlab.scenarios.schema.planning_settings import ServiceSettings
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.studies.execution.driver import Driver
from feederlab.studies.execution.searches import Search, SearchProgress, run_searches, together
from feederlab.studies.notebook import InNotebook
from feederlab.studies.planning import (
    GROWING,
    adequacy_in_words,
    checked_world,
    interval_ends,
    measurement_notes,
    save_study,
    shared_notes,
    study_summary,
)
from feederlab.studies.rivals import rival_notes

_MOST_PER_HOME = 10
_MOST_SEEDS = 1000
# Later seeds start at the first one's answer, and first step away by this share of it.
_FIRST_STEP = 0.08
_FIGURES: Final = (
    "max_loading_percent",
    "min_vm_pu",
    "max_vm_pu",
    "violated_steps",
    "lost_load_kwh",
)
_COLUMNS = (*_FIGURES, *SERVICE_WORDS)
# A run with less than this does not put the devices to the test.
_COLD_DAY_C = 0.0
_SUNNY_SHARE = 0.7


class HostingResult(Hosted, InNotebook):
    """A hosting capacity for each of `designs`, and a `table` with a row for each run."""

    def page(self) -> str:
        """Return its report."""
        return hosting_page(self)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the summary, the table, the scenario and `report.html` as a folder."""
        save_study(self, folder, self.page(), grids={})

    def _overview(self) -> tuple[Section, Iterable[Note]]:
        return Section(headline(self), "", answer_table(self)), self.notes

    def _sections(self) -> Iterable[Section]:
        return hosting_sections(self)


@dataclass(frozen=True)
class _Boundary:
    """One seed's runs by number of devices, and the first number that is not hosted, if any."""

    seed: int
    runs: dict[int, Trial]
    fails_at: int | None

    @property
    def hosted(self) -> int:
        return max(self.runs) if self.fails_at is None else max(self.fails_at - 1, 0)


def find_hosting(
    base: Scenario,
    kind: str,
    designs: Sequence[str],
    seeds: int,
    overrides: Overrides,
    driver: Driver,
    progress: SearchProgress,
) -> HostingResult:
    """Search for each design and seed. `base` has had the `overrides` already."""
    _check(base, kind, seeds)
    world = checked_world(load_scenario(base, {f"households.{kind}.count": 1}))
    homes = world.population.households
    existing = len(world.population.owners(kind)) - 1
    ends = interval_ends(base, kind)
    searches = {
        name: together([_over_seeds(each, name, kind, seeds, homes) for each in (base, *ends)])
        for name in designs
    }
    by_scenario, failures = run_searches(searches, driver, progress)
    found = {name: its[0] for name, its in by_scenario.items()}
    first_seed_runs = [run for by_seed in found.values() for run in by_seed[0].runs.values()]
    notes = [
        *rival_notes(designs),
        *measurement_notes(base, bool(ends)),
        *_notes(base, kind, world, existing, seeds),
        *shared_notes(first_seed_runs),
    ]
    answers = {name: _answer(base, name, kind, found[name], overrides, notes) for name in found}
    for name, answer in answers.items() if ends else ():
        counts = [min(boundary.hosted for boundary in by_seed) for by_seed in by_scenario[name]]
        answer["hosted_range"] = [min(counts), max(counts)]
    summary: HostingSummary = {
        **study_summary("hosting", base, homes, failures, notes, driver),
        "designs": answers,
        "of": kind,
        "existing": existing,
        "seeds": seeds,
    }
    return HostingResult(base, summary, _table(base, found))


def _check(base: Scenario, kind: str, seeds: int) -> None:
    if kind not in GROWING:
        problem = f"there is no hosting capacity of '{kind}'; choose ev, heat_pump or pv"
        raise InputError(problem, field="of")
    if not 1 <= seeds <= _MOST_SEEDS:
        raise InputError(f"seeds is {seeds}, but must be from 1 to {_MOST_SEEDS:,}", field="seeds")
    if kind == "ev" and base.data.sessions:
        raise InputError(
            "data.sessions fixes the number of cars, so it cannot be searched; "
            "set data.sessions to null to use drawn sessions",
            field="data.sessions",
            cures=("data.sessions",),
            suggestions=("null",),
        )


def _fields(design: str, kind: str, seed: int, count: int) -> Overrides:
    return {"mechanism": design, "seed": seed, f"households.{kind}.count": count}


def _over_seeds(
    base: Scenario, design: str, kind: str, seeds: int, homes: int
) -> Search[list[_Boundary]]:
    most = _MOST_PER_HOME * homes

    def search(seed: int, count: int, step: int) -> Search[_Boundary]:
        """Step away in doubling strides until the answer is enclosed, and then close in."""
        runs: dict[int, Trial] = {}
        # The most that are hosted and the fewest that are not; out of range until one is found.
        low, high = -1, most + 1
        widths: list[int] = []
        while high - low > 1:
            (runs[count],) = yield [load_scenario(base, _fields(design, kind, seed, count))]
            if failings(runs[count], base.service):
                high = count
            else:
                low = count
            if low >= 0 and high <= most:
                widths.append(high - low)
                is_slow = len(widths) > 2 and 2 * widths[-1] > widths[-3]
                part = 0.5 if is_slow else _part_to_failure(runs[low], runs[high], base.service)
                count = min(max(low + int(part * (high - low)), low + 1), high - 1)
            else:
                count = min(low + step, most) if low >= 0 else max(high - step, 0)
                step *= 2
        return _Boundary(seed, runs, high if high <= most else None)

    first = yield from search(base.seed, homes, max(homes // 2, 1))
    step = max(round(_FIRST_STEP * first.hosted), 1)
    others = [search(base.seed + number, first.hosted, step) for number in range(1, seeds)]
    return [first, *(yield from together(others))]


def _part_to_failure(hosted: Trial, failed: Trial, worst: ServiceSettings) -> float:
    """Guess how far from one run to the other the feeder starts to fail, from 0 to 1."""
    if "collapsed" in hosted or "collapsed" in failed:
        return 0.5
    # Each figure in the hosted run, at its limit, and in the failed run.
    figures = []
    for name in SERVICE_WORDS:
        lost = hosted["service"][name], getattr(worst, name), failed["service"][name]
        # Lost service grows about with the square of the excess.
        figures.append([max(value, 0) ** 0.5 for value in lost])
    if failed["overloaded_steps"]:
        figures.append([hosted["max_loading_percent"], 100, failed["max_loading_percent"]])
    parts = [(limit - low) / (high - low) for low, limit, high in figures if low <= limit < high]
    return min(parts, default=0.5)


def _answer(
    base: Scenario,
    design: str,
    kind: str,
    by_seed: list[_Boundary],
    overrides: Overrides,
    study_notes: Sequence[Note],
) -> HostingAnswer:
    """Return the figures of the seed that hosts the fewest."""
    worst = min(by_seed, key=lambda boundary: (boundary.fails_at is None, boundary.fails_at))
    fails_at = worst.fails_at
    place = None if fails_at is None else bottleneck(worst.runs[fails_at])
    reasons = [] if fails_at is None else failings(worst.runs[fails_at], base.service)
    limited_by = listed(reasons) if reasons else None

    def run_with(count: int) -> Overrides:
        return {**overrides, **_fields(design, kind, worst.seed, count)}

    said = noted([*_design_notes(design, DEVICE_WORDS[kind], worst, reasons), *study_notes])
    return {
        "mechanism": design,
        "hosted": worst.hosted,
        "by_seed": [boundary.hosted for boundary in by_seed],
        "limited_by": f"{place['element']}: {place['limit']}" if place else limited_by,
        "fails_on": reasons,
        "bottleneck": place,
        "set": None if fails_at == 0 else run_with(worst.hosted),
        "next_set": None if fails_at is None else run_with(fails_at),
        "notes": said["notes"],
        "note_details": said["note_details"],
    }


def _design_notes(design: str, word: str, worst: _Boundary, reasons: list[str]) -> Iterator[Note]:
    """Say where a design's number is not simply the feeder's capacity."""
    if worst.fails_at is None:
        yield Note.decisive(
            "hosting-without-failure",
            f"Under {design}, the search ends at {counted(worst.hosted, word)} with no failure.",
        )
        return
    failed = worst.runs[worst.fails_at]
    place = bottleneck(failed)
    if "collapsed" in failed:
        yield Note.decisive(
            "hosting-ends-in-collapse",
            f"Under {design}, one more {word} ends the run: {failed['collapsed']}",
        )
    elif not place:
        yield Note.decisive(
            "hosting-not-limited-by-grid",
            f"Under {design}, no limit of the grid is reached where it fails for "
            f"{listed(reasons)}. The devices or the design cause that, so this is no capacity "
            "of the feeder. Check their sizes, or the thresholds under service.",
        )
    if worst.fails_at == 0:
        where = f" ({place['limit']} at {place['element']})" if place else ""
        yield Note.decisive(
            "hosting-fails-without-devices",
            f"Under {design} and seed {worst.seed}, the feeder fails with no {word} added: "
            f"{listed(reasons)}{where}.",
        )


def _notes(base: Scenario, kind: str, world: World, existing: int, seeds: int) -> Iterator[Note]:
    yield Note.assumed(
        "hosting-criterion",
        f"Hosted means that in {counted(base.days, 'day')} from {base.start} "
        f"{adequacy_in_words(base.service)}. Other seasons are not checked.",
    )
    if existing:
        devices = counted(existing, DEVICE_WORDS[kind])
        yield Note.info(
            "hosting-on-top-of-existing",
            f"The numbers are on top of {devices} that the grid or your data has.",
        )
    if seeds == 1:
        yield Note.decisive(
            "hosting-one-placement",
            "This is one random placement, and others may host far fewer; use --seeds 5.",
        )
    outside_c = world.series.outside_c
    coldest_c = min(outside_c[world.clock.day_steps(day)].mean() for day in range(base.days))
    if kind == "heat_pump" and coldest_c > _COLD_DAY_C:
        yield Note.decisive(
            MILD_WEATHER,
            f"The coldest day has a mean of {coldest_c:.1f} °C. A cold spell hosts far fewer heat "
            "pumps; choose one with start and data.weather.",
        )
    if kind == "pv" and (peak := float(world.series.pv.max(initial=0.0))) < _SUNNY_SHARE:
        yield Note.decisive(
            DULL_WEATHER,
            f"PV reaches only {peak:.0%} of its rating in this run. A clear day in early summer "
            "hosts far fewer systems; choose one with start and data.weather.",
        )


def _table(base: Scenario, found: Mapping[str, list[_Boundary]]) -> pd.DataFrame:
    rows = [
        {
            "mechanism": name,
            "seed": boundary.seed,
            "count": count,
            "is_hosted": not (reasons := failings(run, base.service)),
            "fails_on": ", ".join(reasons),
            **(dict.fromkeys(_COLUMNS) if "collapsed" in run else _figures(run)),
        }
        for name, by_seed in found.items()
        for boundary in by_seed
        for count, run in sorted(boundary.runs.items())
    ]
    return pd.DataFrame(rows).astype(dict.fromkeys(_COLUMNS, float))


def _figures(run: Summary) -> dict[str, float]:
    figures: dict[str, float] = {key: run[key] for key in _FIGURES}
    if has_no_rating(run):
        figures["max_loading_percent"] = float("nan")
    return figures | {key: run["service"][key] for key in SERVICE_WORDS}
