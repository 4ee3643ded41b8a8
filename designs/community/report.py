"""The report's sections on an energy community."""

from collections.abc import Iterable, Iterator
from typing import TypedDict, cast

import pandas as pd

from feederlab.core.currency import currency
from feederlab.core.section import Section
from feederlab.designs.community.books import CommunityFigures
from feederlab.report import theme
from feederlab.report.standings import as_text
from feederlab.report.thinning import evenly, sample_note
from feederlab.results.result import Result
from feederlab.results.winners import HALF_A_CENT

_LINES = {
    "deficit_kw": ("Members' deficit", theme.ORANGE),
    "surplus_kw": ("Members' surplus", theme.GREEN),
    "shared_kw": ("Shared", theme.BLUE),
}
_GROUPS = {
    "Members with PV": theme.GREEN,
    "Members without PV": theme.BLUE,
    "Non-members": theme.GREY,
}
_MOST_DRAWN = 500


class _Summary(TypedDict):
    community: CommunityFigures


def sections(result: Result) -> Iterable[Section]:
    """Yield how much is shared, who gains, and the course over time."""
    figures = cast(_Summary, result.summary)["community"]
    homes = result.tables["consumers"]
    shares = {"As a community": [figures["self_sufficiency"], figures["self_consumption"]]}
    if "gain" in homes:
        members = homes.loc[result.tables["members"].consumer]
        shares["Each on its own"] = [
            _rest(members.import_without_kwh.sum(), figures["used_kwh"]),
            _rest(members.export_without_kwh.sum(), figures["pv_kwh"]),
        ]
    caption = f"{figures['members']:,} members shared {figures['shared_kwh']:,.0f} kWh"
    if figures["shared_kwh"]:
        caption += f" at a mean of {as_text(figures['mean_price'], 3)} {currency()}/kWh"
    caption += (
        ". Self-sufficiency is the part of their use that no supplier delivered, and "
        "self-consumption the part of their PV that none took."
    )
    table = pd.DataFrame(shares, ["Self-sufficiency, %", "Self-consumption, %"])
    yield Section("shared energy", caption, table.map(lambda share: as_text(share, 1, 100)))
    yield from _gains(result)
    yield from sharing_chart(result)


def _rest(part_kwh: float, total_kwh: float) -> float | None:
    return 1 - part_kwh / total_kwh if total_kwh else None


def _gains(result: Result) -> Iterator[Section]:
    homes = result.tables["consumers"]
    if "gain" not in homes:
        return
    homes = homes[homes.kind != "generator"]
    is_member = homes.consumer.isin(result.tables["members"].consumer)
    marks = is_member & homes.has_pv, is_member & ~homes.has_pv, ~is_member
    groups = {name: homes[mark] for name, mark in zip(_GROUPS, marks, strict=True) if mark.any()}
    rows = {
        name: {
            "Count": f"{len(group):,}",
            f"Mean, {currency()}": as_text(group.gain.mean(), 2),
            f"Least, {currency()}": as_text(group.gain.min(), 2),
            f"Most, {currency()}": as_text(group.gain.max(), 2),
            "Worse off": f"{(group.gain < -HALF_A_CENT).sum():,}",
        }
        for name, group in groups.items()
    }
    caption = "Against the same run and tariff with no community, wear and lost service included."
    yield Section("who gains from sharing", caption, pd.DataFrame.from_dict(rows, "index"))
    chart = theme.new_figure(f"Gain, {currency()}")
    ranked = homes.gain.rank(method="first")
    shown = evenly(len(homes), _MOST_DRAWN) + 1
    width = 0.8 * len(homes) / len(shown)
    for name, group in groups.items():
        gain = group.gain[ranked[group.index].isin(shown)].round(2)
        chart.add_trace(theme.bars(ranked[gain.index], gain, name, _GROUPS[name], width=width))
    chart.update_layout(barmode="overlay").update_xaxes(title_text="Consumers, by their gain")
    caption = "The table consumers has it as gain." + sample_note(len(homes), len(shown))
    yield Section("each consumer's gain", caption, chart)


def sharing_chart(result: Result) -> Iterable[Section]:
    """Yield the members' deficit and surplus in each step, and what of it is shared."""
    steps = result.tables["sharing"]
    chart = theme.new_figure("kW")
    times = theme.clock_times(steps.time, result.scenario.timezone)
    for name, (label, colour) in _LINES.items():
        chart.add_trace(theme.line(times, steps[name].round(1), label, colour))
    yield Section(
        "sharing over time", "What is not shared goes to or comes from the supplier.", chart
    )
