"""Which assumptions a comparison's winner rests on."""

from collections.abc import Iterator, Mapping

import pandas as pd

from feederlab.core.section import Section
from feederlab.core.words import listed
from feederlab.report.standings import as_text
from feederlab.results.studied import Compared
from feederlab.results.yardstick import Summary, best_market


def _cases(comparison: Compared) -> dict[tuple[str, str], dict[str, Summary]]:
    """Return each design's figures, by the assumption and its value."""
    cases: dict[tuple[str, str], dict[str, Summary]] = {}
    for name, result in comparison.results.items():
        for case in result.summary.get("sensitivity", ()):
            cases.setdefault((case["assumption"], case["value"]), {})[name] = case
    return cases


def sensitivity_finding(comparison: Compared) -> Iterator[str]:
    """Yield which assumptions change the winner, and which do not."""
    designs = _cases(comparison)
    cases = {key: next(iter(own.values())) for key, own in designs.items()}
    changing = {key: own["winner"] for key, own in cases.items() if own["changes_winner"]}
    if changing:
        changes = [
            f"{own or 'none keeps the limits'} with {a} at {v}" for (a, v), own in changing.items()
        ]
        yield f"The winner changes: {'; '.join(changes)}."
    steady = dict.fromkeys(name for name, _ in cases if all(name != own for own, _ in changing))
    if steady:
        subject = "It" if changing else "The winner"
        yield f"{subject} does not change with {listed(list(steady))}."
    gains = {key: _market_gain(own) for key, own in designs.items()}
    known = sorted((gain, *key) for key, gain in gains.items() if gain is not None)
    if len(known) > 1:
        low, high = (f"{gain:z,.2f} EUR with {a} at {v}" for gain, a, v in (known[0], known[-1]))
        yield f"The best market's gain for each home ranges from {low} to {high}."


def _market_gain(designs: Mapping[str, Summary]) -> float | None:
    market = best_market(designs)
    return designs[market]["gain_over_rule_per_home"] if market else None


def sensitivity_table(comparison: Compared) -> Iterator[Section]:
    """Yield the winner under each assumption, and what the best market then gains."""
    rows = {}
    for (assumption, value), designs in _cases(comparison).items():
        any_one = next(iter(designs.values()))
        rows[f"{assumption.removeprefix('the ').capitalize()}: {value}"] = {
            "Winner": (any_one["winner"] or "-") + "*" * any_one["changes_winner"],
            "Best rule": any_one["best_rule"] or "-",
            "Market gains, EUR/home": as_text(_market_gain(designs), 2),
        }
    if rows:
        caption = (
            "One assumption is changed at a time; * marks another winner. The gain is the best "
            "market's over the best design without one."
        )
        yield Section("Sensitivity", caption, pd.DataFrame.from_dict(rows, orient="index"))
