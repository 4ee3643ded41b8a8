"""What gaming gains and costs under each design, and how a learner has fared."""

from collections.abc import Iterator, Mapping
from itertools import cycle

import pandas as pd

from feederlab.core.section import Section
from feederlab.core.words import counted, listed
from feederlab.report import theme
from feederlab.report.standings import as_text
from feederlab.results.result import Result
from feederlab.results.yardstick import CONFIDENCE, COSTS_OF_GAMING, Summary


def _gamed(results: Mapping[str, Result]) -> dict[str, Summary]:
    return {n: r.summary for n, r in results.items() if "gamer_gain" in r.summary.get("gaming", ())}


def _cell(summary: Summary, key: str) -> str:
    if not (own := summary.get("gaming_over_seeds", {}).get(key)):
        return as_text(summary["gaming"][key], 2)
    return f"{own['mean']:z,.1f} ± {own['high'] - own['mean']:,.1f}"


def _level(figures: Summary) -> str:
    is_clear = figures["learned_level"] == figures["favoured_level"]
    return as_text(figures["learned_level"], 2) if is_clear else "unclear"


def cost_table(results: Mapping[str, Result]) -> Iterator[Section]:
    """Yield each design's cost of gaming, if anyone games."""
    if not (summaries := _gamed(results)):
        return
    rows = {
        name: {label: _cell(own, key) for key, label in COSTS_OF_GAMING.items()}
        | {"Level learnt": _level(own["gaming"])}
        for name, own in summaries.items()
        if own["gaming"]["strategies"]
    }
    first = next(iter(summaries.values()))
    who, pools = counted(first["gaming"]["consumers"], "consumer"), first["gaming"]["aggregators"]
    who += f", together with {listed(pools)}" if pools else ""
    caption = (
        f"In EUR against the same run with honest agents. Gaming: {who}. Others "
        "bear the rest: the supplier, the state and the remaining market parties."
    )
    if "gaming_over_seeds" in first:
        caption += (
            f" Means over {first['seeds']} seeds, with {CONFIDENCE:.0%} confidence intervals."
        )
    if immune := [name for name in summaries if name not in rows]:
        caption += f" These strategies have no effect under {listed(immune)}."
    table = pd.DataFrame.from_dict(rows, orient="index")
    yield Section("The cost of gaming", caption, table.loc[:, (table != "-").any()])


def learning_chart(results: Mapping[str, Result]) -> Iterator[Section]:
    """Yield the level that a learner has played in each trial, and its profit."""
    tables = {n: r.tables["learning"] for n, r in results.items() if "learning" in r.tables}
    if not (tables := {name: own for name, own in tables.items() if len(own)}):
        return
    chart = theme.new_chart("", ["Level played: 0 is honest", "Profit of the trial, EUR"], 200)
    styles = zip(cycle(theme.PALETTE), cycle(("circle-open", "diamond-open", "square-open")))
    for (name, trials), (colour, symbol) in zip(tables.items(), styles, strict=False):
        times = theme.clock_times(trials.time, results[name].scenario.timezone)
        for row, key in enumerate(("level", "profit"), start=1):
            marker = {"color": colour, "symbol": symbol, "size": 9, "line_width": 2}
            look = {"name": theme.as_label(name), "marker": marker, "showlegend": row == 1}
            chart.add(theme.dots(times, trials[key].round(2), **look), row)
    caption = "A profit is counted from what the gamers' needs would cost at their tariff."
    yield Section("How the gamers learn", caption, chart)
