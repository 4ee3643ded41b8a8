"""Ranks runs: the gain over `curtail`, its share of the optimum's, and confidence intervals."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special

Summary: TypeAlias = dict[str, Any]
FLOOR, CEILING = "curtail", "optimum"
CONFIDENCE = 0.95
# What consumers go without, in the order in which a verdict names it.
SHORTFALLS = (
    "lost_load_kwh",
    "ev_unserved_kwh",
    "ev_beyond_reach_kwh",
    "discomfort_kelvin_hours",
    "forgone_kwh",
)
# Shares are left out if the optimum gains less than this share of the cost, or twice its gap.
_LEAST_GAIN = 1e-3
# Costs that differ by less than this share are the same but for rounding.
_ROUNDING = 1e-9


def standings(seeds: Sequence[Mapping[str, Summary]]) -> dict[str, Summary]:
    """Return what a comparison adds to each summary, given every seed's summaries by mechanism."""
    costs = {name: np.array([own[name]["whole_run_cost"] for own in seeds]) for name in seeds[0]}
    mean = {name: float(own.mean()) for name, own in costs.items()}
    reasons = {name: _why_unranked([own[name] for own in seeds]) for name in costs}
    ranked = [name for name in costs if reasons[name] is None]
    possible = None
    if {FLOOR, CEILING} <= set(ranked):
        doubt = max(_LEAST_GAIN, *(2 * own[CEILING]["gap"] for own in seeds))
        possible = mean[FLOOR] - mean[CEILING]
        possible = possible if possible > doubt * max(abs(mean[FLOOR]), 1.0) else None
    found: dict[str, Summary] = {}
    for name, cost in mean.items():
        gain = mean[FLOOR] - cost if FLOOR in mean else None
        cheaper = sum(mean[other] < cost - _ROUNDING * abs(cost) for other in ranked)
        found[name] = {
            "rank": None if reasons[name] else 1 + cheaper,
            "unranked": reasons[name],
            "welfare_gain": gain,
            "gain_share": None
            if reasons[name] or not possible or gain is None
            else gain / possible,
            "surplus": _surplus(seeds, name) if FLOOR in mean else None,
        }
        if len(seeds) > 1:
            others = (other for other in costs if other != name)
            differences = {other: _interval(costs[name], costs[other]) for other in others}
            found[name] |= {"seeds": len(seeds), "mean_cost": cost, "differences": differences}
            runs = [own[name] for own in seeds]
            found[name]["seeds_congested"] = sum(bool(own.get("congested_steps")) for own in runs)
            found[name]["mean_shortfalls"] = {
                key: float(np.mean([own.get(key, 0.0) for own in runs])) for key in SHORTFALLS
            }
    return found


def _why_unranked(summaries: list[Summary]) -> str | None:
    if any(summary["whole_run_violated_steps"] for summary in summaries):
        return "it broke a limit"
    reason: str | None = summaries[0].get("unranked")
    return reason


def _surplus(seeds: Sequence[Mapping[str, Summary]], name: str) -> dict[str, float]:
    pairs = [(own[name]["net_positions"], own[FLOOR]["net_positions"]) for own in seeds]
    parties = sorted({party for pair in pairs for net in pair for party in net})
    return {
        party: float(np.mean([own.get(party, 0) - floor.get(party, 0) for own, floor in pairs]))
        for party in parties
    }


def _interval(own: np.ndarray, other: np.ndarray) -> dict[str, Any]:
    """Return the mean of paired differences, with Student's confidence interval."""
    differences = own - other
    quantile = special.stdtrit(len(own) - 1, (1 + CONFIDENCE) / 2)
    mean, reach = differences.mean(), quantile * differences.std(ddof=1) / np.sqrt(len(own))
    is_clear = abs(mean) > reach + _ROUNDING * np.abs(own).max()
    ends = {"low": float(mean - reach), "high": float(mean + reach)}
    return {"mean": float(mean), **ends, "clear": bool(is_clear)}
