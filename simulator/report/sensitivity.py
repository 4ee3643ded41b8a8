"""Which assumptions a comparison's winner rests on."""

from collections.abc import Iterator, Mapping

import pandas as pd

from feederlab.core.currency import currency
from feederlab.core.section import Section
from feederlab.core.words import listed
from feederlab.report.standings import as_text
from feederlab.results.studied import Compared
from feederlab.results.summary import SensitivityCase
from feederlab.results.yardstick import best_market


def _cases(comparison: Compared) -> dict[tuple[str, str], dict[str, SensitivityCase]]:
    """Return each design's figures, by the assumption and its value."""
    cases: dict[tuple[str, str], dict[str, SensitivityCase]] = {}
    for name, result in comparison.results.items():
        for case in result.summary.get("sensitivity", ()):
            cases.setdefault((case["assumption"], case["value"]), {})[name] = case
    return cases


def sensitivity_finding(comparison: Compared) -> Iterator[str]:
    """Yield which assumptions change the winner, and which do not."""
    cases = _cases(comparison)
    changes, decisive, gains = [], set(), []
    for (assumption, value), designs in cases.items():
        case = next(iter(designs.values()))
        if case["changes_winner"]:
            winner = case["winner"] or "none keeps the limits"
            changes.append(f"{winner} with {assumption} at {value}")
            decisive.add(assumption)
        if (gain := _market_gain(designs)) is not None:
            gains.append((gain, assumption, value))
    if changes:
        yield f"The winner changes: {'; '.join(changes)}."
    varied = dict.fromkeys(assumption for assumption, _ in cases)
    if steady := [assumption for assumption in varied if assumption not in decisive]:
        subject = "It" if changes else "The winner"
        yield f"{subject} does not change with {listed(steady)}."
    if len(gains) > 1:
        low, high = (
            f"{eur:z,.2f} {currency()} with {assumption} at {value}"
            for eur, assumption, value in (min(gains), max(gains))
        )
        yield f"The best market's gain for each home ranges from {low} to {high}."


def _market_gain(designs: Mapping[str, SensitivityCase]) -> float | None:
    market = best_market(designs)
    return designs[market]["gain_over_rule_per_home"] if market else None


def sensitivity_table(comparison: Compared) -> Iterator[Section]:
    """Yield the winner under each assumption, and what the best market then gains."""
    rows = {}
    for (assumption, value), designs in _cases(comparison).items():
        case = next(iter(designs.values()))
        rows[f"{assumption.removeprefix('the ').capitalize()}: {value}"] = {
            "Winner": (case["winner"] or "-") + ("*" if case["changes_winner"] else ""),
            "Best rule": case["best_rule"] or "-",
            f"Market gains, {currency()}/home": as_text(_market_gain(designs), 2),
        }
    if rows:
        caption = (
            "One assumption is changed at a time; * marks another winner. The gain is the best "
            "market's over the best design without one."
        )
        yield Section("Sensitivity", caption, pd.DataFrame.from_dict(rows, orient="index"))
