"""What gaming gains and costs under each design, and how a learner has fared."""

from collections.abc import Iterator, Mapping
from itertools import cycle

import pandas as pd

from feederlab.core.currency import currency
from feederlab.core.section import Section
from feederlab.core.words import counted, listed
from feederlab.report import theme
from feederlab.report.standings import as_text
from feederlab.results.result import Result
from feederlab.results.summary import Gaming, GamingCost, Summary
from feederlab.results.yardstick import CONFIDENCE, COSTS_OF_GAMING


def _gamed(results: Mapping[str, Result]) -> dict[str, Summary]:
    """Return the summaries of the runs that have been held against honest agents."""
    return {
        name: result.summary
        for name, result in results.items()
        if "gaming" in result.summary and "gamer_gain" in result.summary["gaming"]
    }


def _cell(summary: Summary, key: GamingCost) -> str:
    if not (interval := summary.get("gaming_over_seeds", {}).get(key)):
        return as_text(summary["gaming"][key], 2)
    return f"{interval['mean']:z,.1f} ± {interval['high'] - interval['mean']:,.1f}"


def _level(figures: Gaming) -> str:
    is_clear = figures["learned_level"] == figures["favoured_level"]
    return as_text(figures["learned_level"], 2) if is_clear else "unclear"


def cost_table(results: Mapping[str, Result]) -> Iterator[Section]:
    """Yield each design's cost of gaming, if anyone games."""
    if not (summaries := _gamed(results)):
        return
    rows = {
        name: {label: _cell(summary, key) for key, label in COSTS_OF_GAMING.items()}
        | {"Level learnt": _level(summary["gaming"])}
        for name, summary in summaries.items()
        if summary["gaming"]["strategies"]
    }
    first = next(iter(summaries.values()))
    who = counted(first["gaming"]["consumers"], "consumer")
    if aggregators := first["gaming"]["aggregators"]:
        who += f", together with {listed(aggregators)}"
    caption = (
        f"In {currency()} against the same run with honest agents. Gaming: {who}. Others "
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
    tables = {
        name: result.tables["learning"]
        for name, result in results.items()
        if len(result.tables.get("learning", ()))
    }
    if not tables:
        return
    panels = ["Level played: 0 is honest", f"Profit of the trial, {currency()}"]
    figure = theme.new_figure("", panels, 200)
    styles = zip(cycle(theme.PALETTE), cycle(("circle-open", "diamond-open", "square-open")))
    for (name, trials), (colour, symbol) in zip(tables.items(), styles, strict=False):
        times = theme.clock_times(trials.time, results[name].scenario.timezone)
        for row, key in enumerate(("level", "profit"), start=1):
            marker = {"color": colour, "symbol": symbol, "size": 9, "line_width": 2}
            look = {"name": theme.as_label(name), "marker": marker, "showlegend": row == 1}
            figure.add_trace(theme.dots(times, trials[key].round(2), **look), row=row, col=1)
    caption = "A profit is counted from what the gamers' needs would cost at their tariff."
    yield Section("How the gamers learn", caption, figure)
