"""Weighs each design against copper: the reinforcement that it needs, when, and its yearly cost."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Final, cast

import numpy as np
import pandas as pd

from feederlab.core.currency import currency, in_its_currency
from feederlab.core.errors import InputError, nearest_name
from feederlab.core.notes import Note, noted, notes_of
from feederlab.core.section import Section
from feederlab.core.words import listed
from feederlab.engine.registry import find_mechanism, mechanism_names
from feederlab.grid.measures import Catalogue
from feederlab.grid.reinforcement import Options, Plan
from feederlab.report.invest_page import answer_table, headline, invest_page, invest_sections
from feederlab.results.service import bottleneck, failings
from feederlab.results.studied import Invested
from feederlab.results.summary import (
    FitRange,
    InvestAnswer,
    InvestSummary,
    Overrides,
    PricedMeasure,
    Reinforcement,
    Summary,
    Timeline,
    Trial,
    YearlyFigures,
)
from feederlab.results.yearly_cost import PART_WORDS, break_even, worth_of_waiting, yearly_figures
from feederlab.scenarios.loading import load_scenario
from feederlab.scenarios.network.grids import grid_file, load_feeder
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.studies.execution.driver import Driver
from feederlab.studies.execution.searches import Search, SearchProgress, run_searches, together
from feederlab.studies.invest.plan_search import Found, PlanSearch
from feederlab.studies.invest.sample_year import Period, sample_year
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

_COLUMNS: Final = ("reinforcement_eur", "annual_cost", "plain_home_eur", "break_even_eur")


class InvestResult(Invested, InNotebook):
    """A reinforcement and a yearly cost for each of `designs`, with a row of `table` for each.

    A design's `grid` is the path of its reinforced network, once the result has been saved.
    """

    def page(self) -> str:
        """Return its report."""
        return invest_page(self)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the summary, the table, the scenario, `report.html` and the reinforced grids."""
        designs, grids = self.designs, {}
        for name, answer in self.designs.items():
            if answer["set"] is not None:
                file = f"grid-{re.sub(r'[^a-zA-Z0-9-]', '_', name)}.json"
                grids[file] = grid_file(load_scenario(self.scenario, answer["set"]).grid)
                designs[name] = {**answer, "grid": str(Path(folder, file).resolve())}
        saved = replace(self, summary={**self.summary, "designs": designs})
        save_study(saved, folder, saved.page(), grids)
        # The class is frozen, but promises to know the paths from now on.
        object.__setattr__(self, "summary", saved.summary)

    def _overview(self) -> tuple[Section, Iterable[Note]]:
        return Section(headline(self), "", answer_table(self)), self.notes

    def _sections(self) -> Iterable[Section]:
        return invest_sections(self)


@in_its_currency
def find_investment(
    base: Scenario, designs: Sequence[str], driver: Driver, progress: SearchProgress
) -> InvestResult:
    """Search for each design's cheapest reinforcement, today and over the years."""
    for name in base.invest.running_eur:
        if name not in mechanism_names():
            raise InputError(
                f"invest.running_eur names '{name}', which is no design. "
                + nearest_name(name, mechanism_names()),
                field="invest.running_eur",
            )
    homes = checked_world(base).population.households
    options = Options(load_feeder(base.grid).network, base.invest.catalogue)
    periods, sampling = sample_year(base)
    scenarios = [base, *interval_ends(base)]
    searches = {
        name: _with_range(
            [load_scenario(each, {"mechanism": name}) for each in scenarios],
            periods,
            options,
            homes,
        )
        for name in designs
    }
    found, failures = run_searches(searches, driver, progress)
    answers = break_even({name: answer for name, (answer, _) in found.items()}, homes)
    notes = [
        *rival_notes(designs),
        *measurement_notes(base, len(scenarios) > 1),
        *_notes(base, options, homes),
        sampling,
        *shared_notes(run for _, runs in found.values() for run in runs),
    ]
    summary: InvestSummary = {
        **study_summary("invest", base, homes, failures, notes, driver),
        "designs": {
            name: {**answer, **noted([*notes_of(answer), *notes])}
            for name, answer in answers.items()
        },
    }
    return InvestResult(base, summary, _table(answers))


def _table(answers: Mapping[str, InvestAnswer]) -> pd.DataFrame:
    rows = []
    for name, answer in answers.items():
        totals = {key: answer[key] for key in _COLUMNS}
        rows.append({"mechanism": name, **totals, **(answer["annual_parts"] or {})})
    figures = [*_COLUMNS, *PART_WORDS]
    return pd.DataFrame(rows, columns=["mechanism", *figures]).astype(dict.fromkeys(figures, float))


def _with_range(
    scenarios: list[Scenario], periods: list[Period], options: Options, homes: int
) -> Search[tuple[InvestAnswer, list[Trial]]]:
    """Return the first scenario's answer, with the range that all of them span."""
    found = yield from together([_study(each, periods, options, homes) for each in scenarios])
    answer, runs = found[0]
    if len(found) > 1:
        answers = [each for each, _ in found]
        timelines = [timeline for each in answers if (timeline := each["timeline"])]
        answer["fit_range"] = FitRange(
            reinforcement_eur=_span([each["reinforcement_eur"] for each in answers]),
            annual_cost=_span([each["annual_cost"] for each in answers]),
            needed_in=_span([timeline["needed_in"] for timeline in timelines]),
        )
    return answer, runs


def _span(values: Sequence[float | None]) -> list[float | None]:
    """Return the least and the most, where None is more than any number."""
    ordered = sorted(values, key=lambda value: np.inf if value is None else value)
    return ordered[:1] + ordered[-1:]


def _study(
    base: Scenario, periods: list[Period], options: Options, homes: int
) -> Search[tuple[InvestAnswer, list[Trial]]]:
    """Return a design's answer, as yet without its break-even cost, and the runs behind it."""
    extremes = [period for period in periods if period.is_extreme]
    searches: list[Search[Any]] = [
        PlanSearch(base, periods, options).cheapest(),
        _timeline(base, extremes, options, homes),
    ]
    found, (timeline, timeline_notes) = yield from together(searches)
    # Beside a `**`, mypy wants even the optional key that only a range gives.
    answer: InvestAnswer = {
        "mechanism": base.mechanism,
        **_reinforcement(base, found, options),
        **noted([*_plan_notes(base, found, options), *timeline_notes]),
        "grid": None,
        "needs_market": find_mechanism(base.mechanism).needs_market,
        **_yearly(base, found, periods, options),  # type: ignore[typeddict-item]
        "timeline": timeline,
        "break_even_eur": None,
        "break_even_against": None,
    }
    return answer, found.runs


def _yearly(base: Scenario, found: Found, periods: list[Period], options: Options) -> YearlyFigures:
    if found.plan is None:
        return YearlyFigures(
            annual_cost=None, annual_parts=None, dso_payments_eur=None, plain_home_eur=None
        )
    return yearly_figures(
        # No run under an adequate plan has collapsed.
        cast(list[Summary], found.runs),
        [period.weight for period in periods],
        options.cost(found.plan),
        _transformer_eur(options, found.plan),
        base.invest,
    )


def _transformer_eur(options: Options, plan: Plan) -> dict[str, float]:
    trafos = [index for kind, index in options.elements if kind == "trafo"]
    return {f"trafo {index}": options.replacement_eur(index, plan) or 0.0 for index in trafos}


def _reinforcement(base: Scenario, found: Found, options: Options) -> Reinforcement:
    place = bottleneck(found.before) if found.before else None
    limited_by = f"{place['element']}: {place['limit']}" if place else None
    if found.plan is None:
        return {
            "reinforcement_eur": None,
            "least_eur": None,
            "set": None,
            "measures": [],
            "limited_by": limited_by if bottleneck(found.runs[0]) else None,
        }
    rows = [*base.grid.measures, *map(options.measure, found.plan)]
    measures = [
        PricedMeasure(
            kind=option.kind,
            index=option.number,
            what=options.words(option),
            eur=options.price(option),
        )
        for option in found.plan
    ]
    return {
        "reinforcement_eur": options.cost(found.plan),
        "least_eur": found.least_eur,
        "set": {"grid.measures": [row.model_dump(exclude_defaults=True) for row in rows]},
        "measures": measures,
        "limited_by": limited_by,
    }


def _plan_notes(base: Scenario, found: Found, options: Options) -> Iterator[Note]:
    if found.plan is None:
        reasons = listed(failings(found.runs[0], base.service))
        if place := bottleneck(found.runs[0]):
            why = (
                f"The catalogue has nothing more for the {place['limit']} at {place['element']}; "
                "extend invest.catalogue."
            )
        else:
            why = (
                "No limit of the grid causes that; check the devices' sizes, or the thresholds "
                "under service."
            )
        yield Note.decisive(
            "no-reinforcement-found",
            f"No reinforcement was found for {base.mechanism}, which still has {reasons}. {why}",
        )
    elif found.least_eur < (eur := options.cost(found.plan)) - 0.5:
        yield Note.decisive(
            "cheaper-plan-possible",
            f"The plan under {base.mechanism} costs {eur:,.0f} {currency()}. No plan below "
            f"{found.least_eur:,.0f} {currency()} that relieves the binding limits is adequate. "
            "One in between may be; raise invest.tries to search on.",
        )


def _timeline(
    base: Scenario, periods: list[Period], options: Options, homes: int
) -> Search[tuple[Timeline | None, list[Note]]]:
    """Find the first year in which today's grid fails, and the plan for the last year."""
    if not (growth := base.invest.growth):
        return None, []

    def search(year: int) -> PlanSearch:
        return PlanSearch(_in_year(base, year, homes), periods, options)

    def first_failure(tried: Sequence[Period], year: int, fails: int) -> Search[int]:
        """Bisect, beginning at `year`, for the first year up to `fails` in which a period fails."""
        holds = first - 1
        while holds < year < fails:
            runs = yield from search(year).runs((), tried)
            if any(failings(run, base.service) for run in runs):
                fails = year
            else:
                holds = year
            year = (holds + fails) // 2
        return fails

    first, last = growth[0].year, growth[-1].year
    final = search(last)
    found = yield from final.cheapest()
    fails = last
    if found.before:
        # The periods that decide the last year's plan mostly fail first too, so they come first.
        fails = yield from first_failure(final.critical, (first + last) // 2, last)
        fails = yield from first_failure(periods, fails - 1, fails)
    reinforcement = _reinforcement(base, found, options)
    present_value_eur = waiting_eur = None
    if (eur := reinforcement["reinforcement_eur"]) is not None:
        waiting_eur = worth_of_waiting(eur, fails - first, base.invest)
        present_value_eur = eur - waiting_eur
    timeline: Timeline = {
        **reinforcement,
        "first_year": first,
        "last_year": last,
        "needed_in": fails if found.before else None,
        "present_value_eur": present_value_eur,
        "waiting_eur": waiting_eur,
    }
    notes = _plan_notes(base, found, options)
    return timeline, [note.with_text(f"For {last}: {note}") for note in notes]


def _in_year(base: Scenario, year: int, homes: int) -> Scenario:
    """Return the scenario with the devices that `invest.growth` gives for a year."""
    fields: Overrides = {"invest.tries": base.invest.tries // 4}
    for kind in GROWING:
        stated = [row for row in base.invest.growth if getattr(row, kind) is not None]
        if stated:
            years = [row.year for row in stated]
            per_home = np.interp(year, years, [getattr(row, kind) for row in stated])
            fields[f"households.{kind}.count"] = round(homes * float(per_home))
    return load_scenario(base, fields)


def _notes(base: Scenario, options: Options, homes: int) -> Iterator[Note]:
    invest = base.invest
    if options.lacks_lengths:
        yield Note.decisive(
            "lines-without-lengths",
            "Every line is 1 km long, as in a grid that is stated in ohms. So each is priced by "
            "the length of the catalogue's cable that has its resistance, which may be far off. "
            "Give a grid with real lengths before you act on a price of cable.",
        )
    yield Note.assumed(
        "adequacy-criterion",
        f"A plan is adequate if in each simulated period {adequacy_in_words(base.service)}.",
    )
    by_design = "".join(f", {eur:g} for {name}" for name, eur in invest.running_eur.items())
    yield Note.assumed(
        "invest-running-costs",
        f"Running costs are assumptions, in {currency()} for each home and year: "
        f"{invest.market_eur:g} for a market, {invest.rule_eur:g} for a rule or tariff{by_design}. "
        f"Measures are paid off over {invest.years} years at {100 * invest.interest:g}%. All this "
        "is set under invest.",
    )
    if invest.catalogue == Catalogue():
        yield Note.assumed(
            "built-in-catalogue",
            "The catalogue's prices are German ones of about 2012 for rural ground, and partly "
            "assumed. Today's are higher, which favours designs that need less copper; set your "
            "own under invest.catalogue.",
        )
    if unpriced := [name for name, eur in _transformer_eur(options, ()).items() if not eur]:
        yield Note.info(
            "ageing-unpriced",
            f"Ageing has no price for {listed(unpriced[:5])}: the catalogue has none as large.",
        )
    if homes:
        yield Note.assumed(
            "invest-one-placement",
            "This is one random placement of the devices; another seed may need other measures.",
        )
    else:
        yield Note.info(
            "invest-without-homes", "There are no homes, so no design has a running cost here."
        )
    if not invest.growth:
        yield Note.info(
            "no-timeline",
            "There is no timeline, as invest.growth does not say how the devices grow.",
        )
