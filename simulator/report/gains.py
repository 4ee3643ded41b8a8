"""Whether a market is worth having: its gain over the best rule, and where gains come from."""

from collections.abc import Iterator, Mapping

import pandas as pd

from feederlab.core.currency import currency
from feederlab.core.section import Section
from feederlab.core.words import counted, listed
from feederlab.report import theme
from feederlab.report.standings import as_text, in_order, on_the_grid, percent_joining
from feederlab.results.studied import Compared
from feederlab.results.summary import Summary
from feederlab.results.winners import HALF_A_CENT
from feederlab.results.yardstick import (
    OPTIMAL_DESIGN,
    REFERENCE_DESIGN,
    best_market,
    tie_eur,
)
from feederlab.results.yearly_cost import running_eur
from feederlab.scenarios.schema.scenario import UNMANAGED

_PARTS = {
    "timing": ("Wholesale timing", theme.BLUE),
    "curtailment": ("Less curtailed", theme.ORANGE),
    "losses": ("Grid losses", theme.GREEN),
    "comfort": ("Comfort", theme.PINK),
    "other": ("Other", theme.GREY),
}
_CAUSES = {
    "timing": "wholesale timing",
    "curtailment": "less curtailment",
    "losses": "lower grid losses",
    "comfort": "comfort",
    "other": "cooler houses, battery use and the like",
}
_MOST_NAMED = 3
_NEARLY_ALL_PERCENT = 95


def market_finding(comparison: Compared) -> list[str]:
    """Return whether the best market pays and why, who would join it, and what it costs to run."""
    summaries = in_order(comparison)
    if (market := best_market(summaries)) is None:
        return []
    best = summaries[market]
    rule = best["best_rule"]
    gain = best["gain_over_rule"] or 0.0
    place = on_the_grid(comparison)
    amount = f"{_for_each_home(abs(gain), best)} over {_days(comparison)}"
    is_tie = abs(gain) <= tie_eur(best, comparison.scenario.days)
    costs = []
    if is_tie:
        lead = f"a local market is not worth it: {rule} does as well as {market} without one"
    elif gain < 0:
        lead = f"a local market is not worth it: {market} costs {amount} more than {rule}"
    elif unclear := _rules_as_good(best, summaries):
        lead = (
            f"no market clearly pays: {market} saves {amount} against {rule}, but these "
            f"seeds cannot tell it from {listed(unclear)}"
        )
    else:
        lead = f"the market {market} saves {amount} against {rule}{_cause(comparison, best)}"
        costs.append(_running_cost(comparison, best))
        if _needs_compulsion(best):
            lead = f"if every home had to take part, {lead}"
            costs.append("Before you choose it, set participation: voluntary and compare again.")
    return [f"{place}, {lead}.", *_joining(comparison, market, best), *costs]


def _needs_compulsion(market: Summary) -> bool:
    percent = percent_joining(market)
    return percent is not None and percent < _NEARLY_ALL_PERCENT


def market_detail(comparison: Compared) -> list[str]:
    """Return the parts of the best market's lead, and how the other markets fare."""
    summaries = in_order(comparison)
    if (market := best_market(summaries)) is None:
        return []
    best = summaries[market]
    rule = best["best_rule"]
    gain = best["gain_over_rule"] or 0.0
    homes = best["households"] or 1
    sentences = []
    if lead := best.get("lead_parts"):
        sentences.append(
            f"Over the best rule, {market} would gain {lead['anyway']:z,.2f} {currency()} in all "
            f"with no limits on the grid. The limits add {lead['congestion']:z,.2f} {currency()} "
            "to that."
        )
    if gain > tie_eur(best, comparison.scenario.days):
        causes = _causes(best["gain_over_rule_parts"] or {}, gain, homes)
        whom = " for each home" if best["households"] else ""
        sentences.append(f"By kind of cost{whom}, it saves {causes}.")
    others = [
        f"{name} {'saves' if eur > 0 else 'loses'} {abs(eur) / homes:,.2f}"
        for name, summary in summaries.items()
        if name not in (market, OPTIMAL_DESIGN)
        and (eur := summary.get("gain_over_rule")) is not None
    ]
    if others:
        unit = f"{currency()} for each home" if best["households"] else currency()
        sentences.append(f"Against {rule}, {listed(others[:_MOST_NAMED])} {unit}.")
    return sentences


def _for_each_home(eur: float, summary: Summary) -> str:
    homes = summary["households"]
    if homes:
        return f"{eur / homes:z,.2f} {currency()} for each home"
    return f"{eur:z,.2f} {currency()}"


def _days(comparison: Compared) -> str:
    scenario = comparison.scenario
    days = counted(scenario.days, "day")
    return f"all {days}" if scenario.warm_up_days + scenario.cool_down_days else days


def _cause(comparison: Compared, market: Summary) -> str:
    """Return the end of a headline: how much of a saving the control run puts down to the grid."""
    if not (lead := market.get("lead_parts")):
        return ", but whether that comes from relieving the grid was not tested"
    least_eur = tie_eur(market, comparison.scenario.days)
    if lead["congestion"] <= min(least_eur, lead["anyway"]):
        return ", but none of that comes from relieving the grid"
    if lead["anyway"] <= least_eur:
        return ", all of it by relieving the grid"
    share = lead["congestion"] / (lead["congestion"] + lead["anyway"])
    return f", {'and' if share >= 0.5 else 'but only'} {share:.0%} of it by relieving the grid"


def _running_cost(comparison: Compared, market: Summary) -> str:
    """Hold a market's saving against what it is assumed to cost more to run than the rule."""
    scenario = comparison.scenario
    rule = comparison.results[str(market["best_rule"])].summary
    yearly_eur = running_eur(market, scenario.invest) - running_eur(rule, scenario.invest)
    eur = yearly_eur * scenario.days / 365
    if not market["households"] or eur <= 0:
        return "The cost of running a market is not counted."
    verb = "exceeds" if (market["gain_over_rule_per_home"] or 0.0) > eur else "does not cover"
    return (
        f"The saving {verb} the {eur:,.2f} {currency()} for each home that it is assumed to cost "
        "to run."
    )


def _joining(comparison: Compared, name: str, market: Summary) -> Iterator[str]:
    """Yield who would join a market, and what it takes to have them all join."""
    if (percent := percent_joining(market)) is None:
        return
    joining = f"{percent}% of the homes with a flexible device would join"
    if "seeds" in market:
        joining += " (first seed)"
    if sharing := market.get("sharing"):
        subsidy_eur = sharing["subsidy_eur"]
        subsidy = (
            f" and a subsidy of {subsidy_eur:,.2f} {currency()}"
            if subsidy_eur > HALF_A_CENT
            else ""
        )
        paid = f"{sharing['compensation_eur']:,.2f} {currency()}"
        yield f"With losses of {paid} made up from its gains{subsidy}, {joining}."
    elif _needs_compulsion(market):
        tariff = comparison.scenario.tariff
        is_flat = tariff.energy == "flat" and not tariff.preset
        is_kept = comparison.scenario.participation == "assumed"
        why = " on their flat tariff" if is_flat and is_kept else ""
        yield f"Against {market['best_rule']}, {joining}, as the others would pay more{why}."
    else:
        yield f"{joining}."
    if (cost_eur := market.get("participation_cost")) is not None:
        change = "less" if cost_eur > 0 else "more"
        amount = _for_each_home(abs(cost_eur), market)
        yield f"If all had to take part, {name} would cost the system {amount} {change}."


def _rules_as_good(market: Summary, summaries: Mapping[str, Summary]) -> list[str]:
    """Return the ranked designs without a market whose cost the seeds cannot tell from its cost."""
    differences = market.get("differences", {})
    return [
        name
        for name, summary in summaries.items()
        if summary["rank"] and not summary["needs_market"]
        if name in differences and not differences[name]["clear"]
    ]


def no_rule_finding(comparison: Compared) -> Iterator[str]:
    """Yield a sentence if markets keep the limits, and every rule that was tried breaks them."""
    summaries = in_order(comparison)
    ranked = {name for name, summary in summaries.items() if summary.get("rank")}
    rules = {name for name, summary in summaries.items() if not summary.get("needs_market", True)}
    rules.discard(UNMANAGED)
    if rules and ranked and ranked.isdisjoint(rules):
        yield "No design without a market keeps the limits here, so none is a yardstick."


def _causes(parts: Mapping[str, float], gain: float, homes: int) -> str:
    """Say which parts make up a gain, for each home and the greatest first."""
    named = sorted((key for key in parts if parts[key] >= 0.1 * gain), key=lambda key: -parts[key])
    words = listed([f"{parts[key] / homes:,.2f} {currency()} from {_CAUSES[key]}" for key in named])
    if sum(parts[key] for key in named) > 1.1 * gain:
        words += ", less what it loses on other counts"
    return words


def _parts_by_design(comparison: Compared) -> dict[str, Mapping[str, float]]:
    return {
        name: parts
        for name, summary in in_order(comparison).items()
        if (parts := summary.get("gain_parts")) and summary["rank"] and name != REFERENCE_DESIGN
    }


def parts_table(comparison: Compared) -> Iterator[Section]:
    """Yield each ranked design's gain by its cause."""
    rows = {
        name: {label: as_text(parts[key]) for key, (label, _) in _PARTS.items()}
        | {"All": as_text(sum(parts.values()))}
        for name, parts in _parts_by_design(comparison).items()
    }
    if rows:
        caption = (
            f"In {currency()} against {REFERENCE_DESIGN}. Timing is buying in cheaper hours, which "
            "needs no local market. Less curtailed is charging, load and generation that is no "
            "longer lost. Other is mainly cooler houses within their comfort band, and batteries' "
            "losses and wear."
        )
        yield Section(
            "Where the gain comes from", caption, pd.DataFrame.from_dict(rows, orient="index")
        )


def parts_chart(comparison: Compared) -> Iterator[Section]:
    """Yield the same as stacked bars, with a mark at each total."""
    if not (by_design := _parts_by_design(comparison)):
        return
    names = theme.as_labels(by_design)
    figure = theme.new_figure("", panel_height=50 + 34 * len(by_design))
    for key, (label, colour) in _PARTS.items():
        if any(abs(parts[key]) >= 0.005 for parts in by_design.values()):
            gains = [round(parts[key], 2) for parts in by_design.values()]
            figure.add_trace(theme.bars(gains, names, label, colour, orientation="h"))
    totals = [round(sum(parts.values()), 2) for parts in by_design.values()]
    figure.add_trace(theme.dots(totals, names, name="All", marker=theme.DIAMOND))
    figure.update_layout(barmode="relative", hovermode="y unified")
    figure.update_yaxes(autorange="reversed", type="category")
    figure.update_xaxes(title_text=f"Gain over {REFERENCE_DESIGN}, {currency()}")
    yield Section("Gains by cause", "A part to the left of zero is a loss.", figure)
