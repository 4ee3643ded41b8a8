"""Several mechanisms on one scenario."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias, cast

from feederlab.core.currency import in_its_currency
from feederlab.core.errors import InputError, NotApplicableError
from feederlab.core.notes import Note
from feederlab.core.section import Section
from feederlab.engine.registry import known_mechanism
from feederlab.report import page
from feederlab.report.findings import report_notes
from feederlab.report.standings import ranking
from feederlab.report.verdict import answer
from feederlab.results.folders import (
    REPORT,
    SUMMARY,
    check_folder,
    check_page,
    our_summary,
    replacing,
)
from feederlab.results.result import Result, derived
from feederlab.results.shared_names import added, with_ours
from feederlab.results.stored import StoredResult
from feederlab.results.studied import Compared
from feederlab.results.summary import Standing, Summary
from feederlab.results.winners import with_home_changes, would_join
from feederlab.results.yardstick import REFERENCE_DESIGN, best_market, standings
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.studies.compare.controls import RunDesigns, controls_of
from feederlab.studies.compare.runs import DesignRuns, run_designs
from feederlab.studies.notebook import InNotebook, RunResult
from feederlab.studies.run.reference import has_own_reference

# Takes the mechanism's name, the steps done and their total.
Progress: TypeAlias = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Comparison(Compared, InNotebook):
    """Several mechanisms on one scenario: their `results`, the `failures`, and a `table`."""

    def save(self, folder: str | os.PathLike[str], csv: bool = False) -> None:
        """Write `report.html`, and each run in a folder named after its mechanism.

        The runs of an earlier comparison in that folder go with its report.
        """
        folder = Path(folder)
        check_comparison_folder(folder, self.results)
        runs = [folder / name for name in self.results]
        outdated = [path for path in _ranked_runs(folder) if path not in runs]
        with replacing([*runs, folder / REPORT], outdated) as new:
            for result, path in zip(self.results.values(), new, strict=False):
                path.mkdir()
                result.write_into(path, csv)
            new[-1].write_text(page.comparison_page(self), encoding="utf-8")

    def _overview(self) -> tuple[Section, Iterable[Note]]:
        ours = self.each(with_ours)
        headline, *qualifiers = answer(ours)
        return Section(headline, " ".join(qualifiers), ranking(ours).content), report_notes(ours)

    def _sections(self) -> Iterable[Section]:
        return page.comparison_sections(self)


@in_its_currency
def run_comparison(
    settings: Scenario,
    names: Sequence[str],
    seeds: int = 1,
    progress: Progress | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    controls: bool = True,
    control_progress: Progress | None = None,
) -> Comparison:
    """Run each mechanism for each seed, rank those that ran, and test the best market's lead."""

    def run(scenario: Scenario, designs: Sequence[str]) -> DesignRuns:
        return run_designs(scenario, designs, seeds, progress, workers, scheduler)

    def run_control(scenario: Scenario, designs: Sequence[str]) -> DesignRuns:
        return run_designs(scenario, designs, seeds, control_progress, workers, scheduler)

    runs = _rules_first(settings, names, run)
    ranked = standings(runs.summaries)
    results = {name: _ranked(name, runs.results, ranked[name]) for name in ranked}
    summaries = {name: result.summary for name, result in results.items()}
    if controls and (market := best_market(summaries)):
        figures, notes = controls_of(settings, market, summaries, run_control)
        results[market] = _with_figures(results[market], figures, notes)
    comparison = Comparison(settings, results, runs.failures)
    if REFERENCE_DESIGN not in results or has_own_reference(settings):
        return comparison
    reference = results[REFERENCE_DESIGN]
    return comparison.each(lambda result: with_home_changes(result, reference, REFERENCE_DESIGN))


def _rules_first(settings: Scenario, names: Sequence[str], run: RunDesigns) -> DesignRuns:
    """Run the designs. Markets that share their gains wait for the best rule to share against."""
    markets = [name for name in names if known_mechanism(name).needs_market]
    rules = [name for name in names if name not in markets]
    if not (
        markets and rules and settings.participation == "voluntary" and settings.outside_option
    ):
        runs = run(settings, names)
    else:
        rule_runs = run(settings, rules)
        best_rules = [standing["best_rule"] for standing in standings(rule_runs.summaries).values()]
        outside = next(iter(best_rules), None) or settings.outside_option
        market_runs = run(settings.model_copy(update={"outside_option": outside}), markets)
        runs = rule_runs.joined(market_runs, names)
    if not runs.results:
        reasons = "".join(f"\n{name}: {reason}" for name, reason in runs.failures.items())
        raise NotApplicableError(f"no mechanism could run.{reasons}")
    return runs


def _ranked(name: str, results: Mapping[str, Result], standing: Standing) -> Result:
    """Return a run with its standing, and if it is a market with the share who would join it."""
    result = results[name]
    if result.summary["needs_market"]:
        share = None
        if rule := standing["best_rule"]:
            share = would_join(result.tables["consumers"], results[rule].tables["consumers"])
        standing = {**standing, "would_join": share}
    return _with_figures(result, standing)


def _with_figures(result: Result, figures: Standing, notes: Iterable[Note] = ()) -> Result:
    """Add a comparison's figures to a run. A design's own of the same name is kept beside them."""
    return derived(result, cast(Summary, added(result.summary, figures)), notes)


def open_comparison(folder: Path) -> Comparison:
    """Return the runs that a comparison has ranked in a folder. Its failures are not stored.

    Raises:
        InputError: There is no such run.
    """
    results: dict[str, Result] = {
        path.name: RunResult.of(StoredResult(path).run()) for path in _ranked_runs(folder)
    }
    if not results:
        inside = sorted(folder.glob(f"*/{SUMMARY}"))
        example = f", such as {inside[0].parent}" if inside else ""
        raise InputError(f"it has no {SUMMARY}; name the folder of a result{example}", file=folder)
    scenario = next(iter(results.values())).scenario
    names = dict.fromkeys(name for name in (*scenario.compare, *results) if name in results)
    return Comparison(scenario, {name: results[name] for name in names}, {})


def check_comparison_folder(folder: Path, mechanisms: Iterable[str]) -> None:
    """Refuse a folder in which a comparison would overwrite something that is no result."""
    check_page(folder / REPORT)
    for path in (*(folder / name for name in mechanisms), *_ranked_runs(folder)):
        check_folder(path)


def _ranked_runs(folder: Path) -> list[Path]:
    """Return the folders of the runs that a comparison has ranked here."""
    inside = sorted(folder.iterdir()) if folder.is_dir() else []
    summaries = {path: our_summary(path) for path in inside if not path.is_symlink()}
    return [
        path
        for path, summary in summaries.items()
        if "rank" in summary and summary.get("mechanism") == path.name
    ]
