"""Repeats a comparison with each assumption changed in turn, to see whether its winner holds."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar, cast

from feederlab.core.currency import currency, in_its_currency
from feederlab.core.errors import FeederlabError
from feederlab.core.notes import Note
from feederlab.report.standings import cost_of
from feederlab.results.result import derived
from feederlab.results.studied import Compared
from feederlab.results.summary import Overrides, SensitivityCase, Standing, Summary
from feederlab.results.yardstick import OPTIMAL_DESIGN, standings, tie_eur
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.studies.execution.driver import Driver
from feederlab.studies.execution.outcome import Failed, Outcome
from feederlab.studies.sweep.plan import Plan, plan_sweep

ComparedT = TypeVar("ComparedT", bound=Compared)
_FORECAST_ERRORS = ("load_mape", "pv_mape", "wind_mape")
# The largest values that a scenario takes.
_MOST_ERROR = 0.5
_MOST_SPREAD = 10.0
_MOST_EUR_PER_KWH = 10_000.0
# docs/scoring.md gives the reasons for these.
_EARLY_SHARE = 0.2
_RESPONDING_SHARE = 0.5
_PRICE_REACTION = 0.03
_IMBALANCE_COST = 0.03


class Variation(NamedTuple):
    """One other value of an assumption: in words, and as the overrides that give it."""

    assumption: str
    value: str
    overrides: Overrides


@in_its_currency
def with_sensitivity(
    compared: ComparedT, seeds: int, progress: Callable[[int, int], None], driver: Driver
) -> ComparedT:
    """Run every variation, and return the comparison with `sensitivity` in each summary."""
    # No bill is looked at, so no gains need be shared.
    settings = compared.scenario.model_copy(update={"outside_option": None})
    given = {name: result.summary for name, result in compared.results.items()}
    has_cars = bool(next(iter(given.values()))["devices"]["ev"])
    plans = [
        (variation, plan_sweep(settings, {"mechanism": list(given)}, seeds, variation.overrides))
        for variation in variations(settings, has_cars)
    ]
    driver.run([job for _, plan in plans for job in plan.accepted()], progress)

    notes = list(_left_out(settings, has_cars))
    cases: dict[str, list[SensitivityCase]] = {name: [] for name in given}
    for variation, plan in plans:
        runs, errors = _by_design(plan, plan.outcomes(driver))
        for name, error in errors.items():
            text = f"With {variation.assumption} at {variation.value}, {name} failed: {error}"
            notes.append(Note.decisive("variation-failed", text))
        for name, case in _cases(variation, runs, seeds, given).items():
            cases[name].append(case)

    results = {
        name: derived(result, {**result.summary, "sensitivity": cases[name]}, notes)
        for name, result in compared.results.items()
    }
    return replace(compared, results=results)


def variations(settings: Scenario, has_cars: bool) -> Iterator[Variation]:
    """Yield two other values of each assumption that the scenario has."""
    prices = settings.prices
    if has_cars and prices.ev_unserved:
        for factor in (0.5, 3.0):
            value = min(factor * prices.ev_unserved, _MOST_EUR_PER_KWH)
            overrides = {"prices.ev_unserved": value}
            yield Variation(
                "the value of undelivered energy", f"{value:g} {currency()}/kWh", overrides
            )
    for factor, words in ((0.5, "half"), (2.0, "double")):
        spread = min(factor * prices.spread, _MOST_SPREAD)
        yield Variation("the price spread", words, {"prices.spread": spread})
    errors = {f"forecast.{name}": getattr(settings.forecast, name) for name in _FORECAST_ERRORS}
    if any(errors.values()):
        for factor, words in ((0.0, "zero"), (2.0, "double")):
            changed = {name: min(factor * error, _MOST_ERROR) for name, error in errors.items()}
            yield Variation("the forecast error", words, changed)
    yield from _car_variations(settings, has_cars)
    yield from _real_world(settings, has_cars)


def _real_world(settings: Scenario, has_cars: bool) -> Iterator[Variation]:
    """Yield people and prices as they are, or as they are not if the scenario has them so."""
    homes, prices = settings.households, settings.prices
    if has_cars:
        share = 0.0 if homes.ev.early_share else _EARLY_SHARE
        overrides = {"households.ev.early_share": share}
        yield Variation("the share of stays that end early", f"{share:.0%}", overrides)
    share = 1.0 if homes.responding_share < 1 else _RESPONDING_SHARE
    yield Variation("the share who respond", f"{share:.0%}", {"households.responding_share": share})
    slope = 0.0 if prices.reaction else _PRICE_REACTION
    yield Variation(
        "the price's reaction", f"{slope:g} {currency()}/kWh per kW", {"prices.reaction": slope}
    )
    cost = 0.0 if prices.imbalance_cost else _IMBALANCE_COST
    yield Variation(
        "the cost of imbalance", f"{cost:g} {currency()}/kWh", {"prices.imbalance_cost": cost}
    )


def _car_variations(settings: Scenario, has_cars: bool) -> Iterator[Variation]:
    count, share = settings.households.ev.count, settings.households.ev.share
    if count:
        for cars in (count // 2, math.ceil(1.5 * count)):
            yield Variation("the number of cars", f"{cars:,}", {"households.ev.count": cars})
    elif share and has_cars and count is None and not settings.data.sessions:
        # Where every home has a car, both other values lie below.
        second = min(1.5 * share, 1.0) if share < 1 else share / 4
        for other in sorted({round(share / 2, 6), round(second, 6)}):
            overrides = {"households.ev.share": other}
            yield Variation("the share of cars", f"{100 * other:g}%", overrides)


def _left_out(settings: Scenario, has_cars: bool) -> Iterator[Note]:
    cars = settings.households.ev
    if not has_cars:
        yield Note.info(
            "no-cars-to-vary",
            "There are no cars, so neither their share nor their undelivered energy is varied.",
        )
    elif settings.data.sessions or not (cars.share if cars.count is None else cars.count):
        yield Note.info(
            "car-share-not-varied",
            "The share of cars is not varied, as the cars come from your sessions or your grid.",
        )
    elif not settings.prices.ev_unserved:
        yield Note.info(
            "undelivered-value-not-varied",
            "The value of undelivered energy is zero, and so is not varied.",
        )
    if not any(getattr(settings.forecast, name) for name in _FORECAST_ERRORS):
        yield Note.info(
            "forecast-error-not-varied", "The forecasts have no error, so that is not varied."
        )


def _by_design(
    plan: Plan, outcomes: Sequence[Outcome]
) -> tuple[dict[str, list[Summary]], dict[str, FeederlabError]]:
    """Return each design's summaries by seed, and instead an error if any of its runs failed."""
    runs: dict[str, list[Summary]] = {}
    errors: dict[str, FeederlabError] = {}
    for point, outcome in zip(plan.points, outcomes, strict=True):
        if isinstance(outcome, Failed):
            errors[point["mechanism"]] = outcome.error
        else:
            runs.setdefault(point["mechanism"], []).append(cast(Summary, outcome.summary))
    return {name: runs[name] for name in runs if name not in errors}, errors


def _cases(
    variation: Variation,
    runs: Mapping[str, Sequence[Summary]],
    seeds: int,
    given: Mapping[str, Summary],
) -> dict[str, SensitivityCase]:
    """Return each design's standing under a variation. `given` has the comparison's summaries."""
    given_costs = {name: cost_of(summary) for name, summary in given.items()}
    given_winner = next(iter(_winners(given_costs, given, given)), None)
    ranked = standings([{name: runs[name][seed] for name in runs} for seed in range(seeds)])
    costs = {name: sum(run["whole_run_cost"] for run in runs[name]) / seeds for name in runs}
    winners = _winners(costs, ranked, given)
    winner = given_winner if given_winner in winners else next(iter(winners), None)
    return {
        name: {
            "assumption": variation.assumption,
            "value": variation.value,
            "set": variation.overrides,
            "cost": costs[name],
            "rank": standing["rank"],
            "best_rule": standing["best_rule"],
            "gain_over_rule": standing["gain_over_rule"],
            "gain_over_rule_per_home": standing["gain_over_rule_per_home"],
            "winner": winner,
            "changes_winner": winner != given_winner,
        }
        for name, standing in ranked.items()
    }


def _winners(
    costs: Mapping[str, float], ranked: Mapping[str, Standing], given: Mapping[str, Summary]
) -> list[str]:
    """Return the ranked designs that cost the least, or as good as that. A rule wins a tie."""
    names = [name for name in costs if ranked[name]["rank"] and name != OPTIMAL_DESIGN]
    names.sort(key=costs.__getitem__)
    least = min((costs[name] for name in names), default=0.0)
    tied = [name for name in names if costs[name] - least <= tie_eur(given[name])]
    return [name for name in tied if not given[name]["needs_market"]] or tied
