"""What a three-phase run adds to the report: each phase's extremes, and the voltage unbalance."""

from collections.abc import Iterator, Mapping

import pandas as pd

from feederlab.core.section import Section
from feederlab.core.words import listed
from feederlab.grid.three_phase import UNBALANCE_PERCENT, UNBALANCE_SHARE
from feederlab.report import theme
from feederlab.results.history import Tables
from feederlab.results.result import Result
from feederlab.results.yardstick import Summary


def phase_table(results: Mapping[str, Result]) -> Iterator[Section]:
    """Yield each design's voltages and loading by phase, and what came nearest to a limit."""
    rows = {}
    for name, summary in ((name, own.summary) for name, own in results.items()):
        if "by_phase" in summary:
            rows[name] = {
                f"Phase {phase}": f"{own['min_vm_pu']:.3f}-{own['max_vm_pu']:.3f} pu, "
                f"{own['max_loading_percent']:.0f}%"
                for phase, own in summary["by_phase"].items()
            } | {"Worst": summary["worst_phase"]["element"]}
    if rows:
        caption = (
            "The range of voltage and the highest loading on each phase. The worst is the place "
            "that came nearest to a limit, or went farthest beyond one."
        )
        yield Section("Phases", caption, pd.DataFrame.from_dict(rows, orient="index"))


def unbalance_chart(results: Mapping[str, Result]) -> Iterator[Section]:
    """Yield the voltage unbalance over time."""
    chart = theme.new_chart("Voltage unbalance, %")
    for name, colour in theme.mechanism_colours(list(results)).items():
        if "by_phase" in results[name].summary:
            steps = Tables(results[name].tables).read("steps", ["time", "max_unbalance_percent"])
            zone = results[name].scenario.timezone
            percent = steps.max_unbalance_percent.round(3)
            chart.add(theme.curve(theme.clock_times(steps.time, zone), percent, name, colour))
    if chart.data:
        theme.add_level(chart, UNBALANCE_PERCENT, "EN 50160")
        caption = (
            "Negative- against positive-sequence voltage, at the worst bus. EN 50160 allows more "
            f"than {UNBALANCE_PERCENT:g}% in {UNBALANCE_SHARE:.0%} of a week's ten-minute means. "
            "No design is held to it."
        )
        yield Section("Voltage unbalance", caption, chart.update_yaxes(rangemode="tozero"))


def unbalance_finding(summaries: Mapping[str, Summary]) -> Iterator[str]:
    """Yield a sentence on the designs under which the unbalance is too often too high."""
    over = [
        f"{name} ({own['unbalance']['share_over']:.1%})"
        for name, own in summaries.items()
        if "unbalance" in own and not own["unbalance"]["meets_en_50160"]
    ]
    if over:
        yield (
            f"Voltage unbalance, which no design is held to, exceeds {UNBALANCE_PERCENT:g}% in "
            f"more steps than the {UNBALANCE_SHARE:.0%} that EN 50160 allows under {listed(over)}."
        )
