"""The answer of a comparison in a few sentences, with all that qualifies it."""

from collections.abc import Iterable, Iterator, Mapping

from feederlab.agents.devices.kinds import SHIFTABLE
from feederlab.core.currency import currency
from feederlab.core.notes import Note
from feederlab.core.words import counted, listed
from feederlab.report.gains import market_detail, market_finding, no_rule_finding
from feederlab.report.phases import unbalance_finding
from feederlab.report.sensitivity import sensitivity_finding
from feederlab.report.standings import (
    NO_DIFFERENCE,
    cost_of,
    first_summary,
    on_the_grid,
    peak_loading,
    shortfalls_of,
)
from feederlab.report.winners import compared_homes, home_finding
from feederlab.results.notes import has_no_rating
from feederlab.results.studied import Compared
from feederlab.results.summary import Shortfalls, Summary
from feederlab.results.yardstick import (
    BROKE_A_LIMIT,
    OPTIMAL_DESIGN,
    REFERENCE_DESIGN,
    tie_eur,
)
from feederlab.scenarios.schema.planning_settings import ServiceSettings
from feederlab.scenarios.schema.scenario import UNMANAGED

_MOST_NAMED = 4
_NONE_WITHIN = "No design that ran keeps the feeder within its limits."
# A shortfall that would be printed as 0.0 is rounding.
_LEAST_SHORTFALL = 0.05


def has_grid(comparison: Compared) -> bool:
    """Whether the scenario has impedances and limits."""
    return first_summary(comparison.results)["voltage_band_pu"] is not None


def has_limits(comparison: Compared) -> bool:
    """Whether the scenario has a grid whose limits are not lifted."""
    return has_grid(comparison) and comparison.scenario.grid.has_limits


def voltage_range(summary: Summary) -> str:
    """Return a run's lowest and highest voltage."""
    return f"{summary['min_vm_pu']:.3f}-{summary['max_vm_pu']:.3f}"


def answer(comparison: Compared) -> list[str]:
    """Return the headline, and the few sentences that it must not stand without."""
    if not candidates(comparison):
        return [f"{on_the_grid(comparison)}, {_NONE_WITHIN.lower()}"]
    cheapest = cheapest_finding(comparison)[0]
    if market := market_finding(comparison):
        sentences = [*market, cheapest]
    else:
        sentences = [f"{on_the_grid(comparison)}, {cheapest}", *no_rule_finding(comparison)]
    if breaking := [name for name, run in _summaries(comparison).items() if breaks_a_limit(run)]:
        sentences.append(f"A limit is broken under {listed(breaking)}.")
    return sentences


def finding(comparison: Compared) -> list[str]:
    """Return the answer, and then all that the comparison has found."""
    return [
        *answer(comparison),
        *nothing_to_decide(comparison),
        *cheapest_finding(comparison)[1:],
        *market_detail(comparison),
        *sensitivity_finding(comparison),
        *limit_findings(comparison),
        *homes_finding(comparison),
    ]


def candidates(comparison: Compared) -> dict[str, Summary]:
    """Return the designs that can win."""
    eligible = {
        name: summary
        for name, summary in _summaries(comparison).items()
        if not (summary["violated_steps"] or summary.get("unranked"))
    }
    # Nobody can have perfect foresight, so it wins only where it is alone.
    return {name: eligible[name] for name in eligible if name != OPTIMAL_DESIGN} or eligible


def judged_costs(comparison: Compared) -> dict[str, float]:
    """Return the cost by which the verdict judges each design."""
    is_ranked = _is_ranked(candidates(comparison))
    return {
        name: cost_of(summary) if is_ranked else summary["system_cost"]
        for name, summary in _summaries(comparison).items()
    }


def breaks_a_limit(summary: Summary) -> bool:
    """Whether a limit is broken; in any seed, if there are several."""
    return bool(summary["violated_steps"]) or summary.get("unranked") == BROKE_A_LIMIT


def limit_findings(comparison: Compared) -> Iterator[str]:
    """Yield a sentence for each design that breaks a limit, and one on voltage unbalance."""
    for name, summary in _summaries(comparison).items():
        if summary["violated_steps"]:
            worst = summary.get("worst_phase")
            phase = f", worst on phase {worst['phase']}" if worst else ""
            peak = peak_loading(summary)
            loading = "" if peak is None else f"loading up to {peak:.0f}% and "
            yield (
                f"Under {name}, a limit is broken in {summary['violated_steps']:,} of "
                f"{summary['scored_steps']:,} steps, with {loading}voltages of "
                f"{voltage_range(summary)} pu{phase}."
            )
        elif summary.get("unranked"):
            # The figures that are shown are those of the first seed.
            when = " in at least one seed" if "seeds" in summary and breaks_a_limit(summary) else ""
            yield f"{name} is not ranked, as {summary['unranked']}{when}."
    yield from unbalance_finding(_summaries(comparison))


def told_design(comparison: Compared, among: Iterable[str]) -> str | None:
    """Return the cheapest of some designs, one that can win if there is any."""
    can_win, summaries = candidates(comparison), _summaries(comparison)
    return min(
        among, key=lambda name: (name not in can_win, cost_of(summaries[name])), default=None
    )


def homes_finding(comparison: Compared) -> Iterator[str]:
    """Yield how the homes fare under the cheapest design for which that is known."""
    if name := told_design(comparison, compared_homes(comparison.results)):
        summary = comparison.results[name].summary
        sentence = home_finding(name, summary["homes"])
        yield f"{sentence} (first seed)." if "seeds" in summary else f"{sentence}."


def _summaries(comparison: Compared) -> dict[str, Summary]:
    return {name: result.summary for name, result in comparison.results.items()}


def _is_ranked(summaries: Mapping[str, Summary]) -> bool:
    return any(run.get("gain_share") is not None or "seeds" in run for run in summaries.values())


def cheapest_finding(comparison: Compared) -> list[str]:
    """Return which design keeps the limits at the least cost, and then what the others cost."""
    summaries = candidates(comparison)
    if not summaries:
        return [_NONE_WITHIN]
    costs = judged_costs(comparison)
    first, *others = sorted(summaries, key=costs.__getitem__)
    best, least = summaries[first], costs[first]
    if differences := best.get("differences"):
        tied = [name for name in others if not differences[name]["clear"]]
    else:
        same_eur = tie_eur(best, comparison.scenario.days)
        tied = [name for name in others if costs[name] - least <= same_eur]
    sentences = [_headline(comparison, [first, *tied], least)]
    if (share := best.get("gain_share")) is not None and first != OPTIMAL_DESIGN:
        sentences.append(
            f"{first} gets {share:.0%} of the gain that perfect foresight would bring."
        )
    dearer = []
    for name in others:
        if name not in tied:
            words = f"{name} costs {money(costs[name] - least)} more"
            short = _shortfalls({name: summaries[name]})
            dearer.append(f"{words} ({short})" if short else words)
    if dearer:
        lead = "Also within limits: " if has_limits(comparison) else ""
        sentences.append(f"{lead}{listed(dearer[:_MOST_NAMED])}.")
    return sentences


def _headline(comparison: Compared, winners: list[str], cost: float) -> str:
    """Name the cheapest designs, with all that qualifies their lead."""
    summaries = candidates(comparison)
    best = summaries[winners[0]]
    is_tie = len(winners) > 1
    unchecked = best.get("unchecked", [])
    if has_limits(comparison):
        limits = "the limits that were checked" if unchecked else "its limits"
        comma = "," if len(summaries) == 1 else ""
        verb = f"{'keep' if is_tie else 'keeps'} the feeder within {limits}{comma} at"
    else:
        verb = "have" if is_tie else "has"
    what = "a system cost of" if len(summaries) == 1 else "the least system cost,"
    words = f"{listed(winners)} {verb} {what} {money(cost)}"
    if not _is_ranked(summaries) and best["scored_steps"] < best["steps"]:
        words += " in the scored days"
    if "seeds" in best:
        words += f" as the mean of {best['seeds']} seeds"
    if is_tie and best.get("differences"):
        words += f", with {NO_DIFFERENCE} between them"
    if short := _shortfalls({name: summaries[name] for name in winners}):
        words += f", but {short}"
    return f"{words}. Not checked: {listed(unchecked)}." if unchecked else f"{words}."


def money(amount: float) -> str:
    """Return an amount as a sentence has it."""
    return f"{amount:z,.{2 if abs(amount) < 10 else 0}f} {currency()}"


def _shortfalls(summaries: Mapping[str, Summary]) -> str:
    """Say what consumers go without under some designs; over several seeds, the means."""
    designs: dict[str, list[str]] = {}
    for name, summary in summaries.items():
        parts = [*_in_words(shortfalls_of(summary)), *_curtailment(summary)]
        designs.setdefault(listed(parts) if parts else "", []).append(name)
    if len(designs) == 1:
        return next(iter(designs))
    return "; ".join(f"under {listed(names)} {words}" for words, names in designs.items() if words)


def _in_words(shortfalls: Shortfalls | Summary) -> list[str]:
    amounts = {
        "{} kWh of firm load is shed": shortfalls.get("lost_load_kwh"),
        "{} kWh of EV charging is undelivered": shortfalls.get("ev_unserved_kwh"),
        "cars still plugged in at the end can no longer get {} kWh": shortfalls.get(
            "ev_beyond_reach_kwh"
        ),
        "homes are too cold for {} kelvin-hours": shortfalls.get("discomfort_kelvin_hours"),
        "consumers give up {} kWh of base load": shortfalls.get("forgone_kwh"),
    }
    return [
        words.format(f"{amount:,.{1 if amount < 10 else 0}f}")
        for words, amount in amounts.items()
        if amount is not None and amount >= _LEAST_SHORTFALL
    ]


def _curtailment(summary: Summary) -> Iterator[str]:
    """Say how much generation is lost, where that is more than a planner would accept."""
    if summary["format_version"] == 1:
        return
    service = summary["service"]
    usual = ServiceSettings()
    if (share := service.get("park_curtailed_share", 0.0)) > usual.park_curtailed_share:
        yield f"a park or plant loses {share:.0%} of its output"
    elif (share := service["pv_curtailed_share"]) > usual.pv_curtailed_share:
        yield f"{share:.0%} of the PV energy is curtailed"


def nothing_to_decide(comparison: Compared) -> Iterator[Note]:
    """Yield a warning if the scenario has no congestion, or no flexible devices."""
    summary = first_summary(comparison.results)
    # Without ratings, each run has a note that says so.
    if has_limits(comparison) and not has_no_rating(summary) and (calm := _calm(comparison)):
        yield Note.decisive("nothing-congested", calm)
    devices = summary.get("devices")
    if devices is not None and not any(devices[kind] for kind in SHIFTABLE):
        cure = "households.ev.share" if summary["households"] else "households.count"
        others = "base load and generators" if devices["generator"] else "base load and PV"
        yield Note.decisive(
            "nothing-flexible",
            f"Nothing is flexible in time: there is no car, heat pump or battery, so a design can "
            f"only change {others}. Set {cure} to add some.",
        )


def _calm(comparison: Compared) -> str | None:
    """Say that the feeder reaches no limit if nobody steers it, unless it does."""
    summaries = _summaries(comparison)
    unsteered = [summaries[name] for name in (UNMANAGED, REFERENCE_DESIGN) if name in summaries]
    judged = unsteered[:1] or list(summaries.values())
    if any(map(_is_congested, judged)):
        return None
    peak = max(summary["max_loading_percent"] for summary in judged)
    reference = unsteered[0].get("reference") if unsteered else None
    if reference and (before := reference["congested_steps"]):
        return (
            f"The tariff alone clears the feeder: loading peaks at {peak:.0f}%, where the "
            f"reference is congested in {counted(before, 'step')}."
        )
    nothing = "Nothing that has a rating" if judged[0]["unrated_branches"] else "Nothing"
    if crowding := [name for name in summaries if _is_congested(summaries[name])]:
        return (
            f"{nothing} is congested without steering: loading then peaks at {peak:.0f}%. Only "
            f"under {listed(crowding)} is a limit reached, as devices move to the same hours."
        )
    how = "even with no steering" if unsteered else "under " + listed(list(summaries))
    return (
        f"{nothing} is congested: {how}, no limit is reached, and loading peaks at "
        f"{peak:.0f}%. So this says nothing on how a design handles congestion; for that, "
        "raise households.count, the devices' shares or grid.load_scale."
    )


def _is_congested(summary: Summary) -> bool:
    return summary.get("seeds_congested", summary.get("congested_steps")) != 0
