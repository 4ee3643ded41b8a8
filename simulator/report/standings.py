"""The ranking, the differences over seeds, and who gains."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import pandas as pd

from feederlab.core.currency import currency
from feederlab.core.section import Section
from feederlab.results.notes import has_no_rating
from feederlab.results.result import Result
from feederlab.results.studied import Compared
from feederlab.results.summary import EnergyLikeForLike, Shortfalls, Summary
from feederlab.results.yardstick import (
    CONFIDENCE,
    OPTIMAL_DESIGN,
    REFERENCE_DESIGN,
    best_market,
)

NO_DIFFERENCE = "no clear difference"
BY_VOLTAGE_ALONE = "judged by voltage alone as no branch has a rating"


def cost_of(summary: Summary) -> float:
    """Return the cost by which a run is ranked."""
    return float(summary["mean_cost"] if "seeds" in summary else summary["whole_run_cost"])


def rank_of(summary: Summary) -> float:
    """Return a run's rank for sorting, with the unranked ones last."""
    return summary.get("rank") or float("inf")


def shortfalls_of(summary: Summary) -> Shortfalls | Summary:
    """Return what consumers go without in a run; over several seeds, the means."""
    return summary.get("mean_shortfalls") or summary


def first_summary(results: Mapping[str, Result]) -> Summary:
    """Return one run's summary, for what is the same under every design."""
    return next(iter(results.values())).summary


def on_the_grid(comparison: Compared) -> str:
    """Return the words with which a headline begins."""
    summary = first_summary(comparison.results)
    if summary["voltage_band_pu"] is None:
        return "Without a grid"
    grid = comparison.scenario.grid
    if not grid.has_limits:
        return f"On the grid {grid.name}, with its limits lifted"
    unrated = f", {BY_VOLTAGE_ALONE}" if has_no_rating(summary) else ""
    return f"On the grid {grid.name}{unrated}"


def percent_joining(market: Summary) -> int | None:
    """Return `would_join` in percent, rounded down so that 100 means all."""
    share = market.get("would_join")
    return None if share is None else int(100 * share + 1e-9)


def like_for_like(summary: Summary) -> EnergyLikeForLike | Summary:
    """Return a run's import and CO2 with the energy that it has left to later, if it says that."""
    return summary.get("with_stored_energy") or summary


def peak_loading(summary: Summary) -> float | None:
    """Return a run's highest loading in percent; None if no branch has a rating."""
    return None if has_no_rating(summary) else summary["max_loading_percent"]


def in_order(comparison: Compared) -> dict[str, Summary]:
    """Return the summaries by rank, the unranked ones last."""
    summaries = {name: result.summary for name, result in comparison.results.items()}
    return dict(sorted(summaries.items(), key=lambda pair: rank_of(pair[1])))


def as_text(value: float | None, digits: int = 0, scale: float = 1.0) -> str:
    """Return a figure for a table's cell; a dash if there is none."""
    return "-" if value is None or pd.isna(value) else f"{scale * value:z,.{digits}f}"


def ranking(comparison: Compared) -> Section:
    """Return the designs in the order of their cost."""
    summaries = in_order(comparison)
    rows = {}
    for name, summary in summaries.items():
        rows[name] = {
            "Rank": as_text(summary["rank"]),
            f"Cost, {currency()}": as_text(cost_of(summary), 2),
            f"Gain, {currency()}": as_text(summary["welfare_gain"]),
            "Share, %": as_text(summary["gain_share"], 1, 100),
            f"Over rule, {currency()}/home": as_text(summary.get("gain_over_rule_per_home"), 2),
            "Would join, %": as_text(percent_joining(summary)),
            "Peak, %": as_text(peak_loading(summary)),
            "EV short, kWh": as_text(shortfalls_of(summary)["ev_unserved_kwh"]),
            "CO2, kg": as_text(like_for_like(summary)["emissions_kg"]),
            "Sent, MB": as_text(summary["bytes"], 1, 1e-6),
        }
    caption = f"Whole-run costs. The gain is over {REFERENCE_DESIGN}"
    if OPTIMAL_DESIGN in summaries:
        kind = "a proven bound" if summaries[OPTIMAL_DESIGN]["proven"] else "the best known"
        caption += f", and its share that of {OPTIMAL_DESIGN}'s gain, which is {kind}"
        if summaries[OPTIMAL_DESIGN]["gain_share"] is None:
            caption += "; here that gain gives no share"
    if (market := best_market(summaries)) and summaries[market]["households"]:
        rule = summaries[market]["best_rule"]
        caption += f". The best rule, or design without a market, is {rule}"
    table = pd.DataFrame.from_dict(rows, orient="index")
    return Section("Ranking", f"{caption}.", table.loc[:, (table != "-").any()])


def differences(comparison: Compared) -> Iterator[Section]:
    """Yield each design against the one before it in the ranking, if there are several seeds."""
    summaries = in_order(comparison)
    names = list(summaries)
    rows = {}
    for before, name in pairwise(names):
        if found := summaries[name].get("differences", {}).get(before):
            rows[f"{name} less {before}"] = {
                f"Mean, {currency()}": as_text(found["mean"], 2),
                "Interval": f"{found['low']:z,.2f} to {found['high']:z,.2f}",
                "Verdict": "clear" if found["clear"] else NO_DIFFERENCE,
            }
    if rows:
        caption = (
            f"Paired over {summaries[names[0]]['seeds']} seeds, with {CONFIDENCE:.0%} confidence. "
            "Costs, gains and shares are means; all else is the first seed's."
        )
        yield Section("Differences in cost", caption, pd.DataFrame.from_dict(rows, orient="index"))


def party_gains(summary: Summary) -> dict[str, float] | None:
    """Return what each party gains over the reference. Release 0.2.0 stored only `surplus`."""
    return summary.get("party_gains") or summary.get("surplus", {})


def who_gains(comparison: Compared) -> Iterator[Section]:
    """Yield each kind of agent's surplus, and the spread among homes."""
    summaries = in_order(comparison)
    surplus = {name: gains for name, run in summaries.items() if (gains := party_gains(run))}
    if len(surplus) > 1:
        table = pd.DataFrame.from_dict(surplus, orient="index").drop(REFERENCE_DESIGN)
        table["all"] = table.sum(axis=1)
        caption = (
            f"Money less real costs against {REFERENCE_DESIGN}, in {currency()}. Outside is the "
            "rest of the world. Energy that is owed or stored at the end counts for each home at "
            "its tariff, and the supplier has the margin on it."
        )
        yield Section("Who gains", caption, table.map(as_text))
    columns = _spread_columns()
    spread = {
        name: {label: run["spread"][column].get(part) for label, (column, part) in columns.items()}
        for name, run in summaries.items()
        if run["spread"]
    }
    if spread:
        caption = "Near and far are the mean of the third closest to the source, and the farthest."
        table = pd.DataFrame.from_dict(spread, orient="index").map(lambda value: as_text(value, 1))
        yield Section("Among homes", caption, table)


def _spread_columns() -> dict[str, tuple[str, str]]:
    """Return where each column of the table of spreads is in a summary's `spread`."""
    return {
        f"Bill p10, {currency()}": ("bill", "p10"),
        f"Bill p90, {currency()}": ("bill", "p90"),
        "Dimmed near, kWh": ("dimmed_kwh", "near"),
        "Dimmed far, kWh": ("dimmed_kwh", "far"),
        "Dimmed most, kWh": ("dimmed_kwh", "max"),
        "PV lost near, kWh": ("pv_curtailed_kwh", "near"),
        "PV lost far, kWh": ("pv_curtailed_kwh", "far"),
    }
