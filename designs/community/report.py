"""The report's sections on an energy community."""

from collections.abc import Iterable, Iterator

import pandas as pd

from feederlab.core.section import Section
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


def sections(result: Result) -> Iterable[Section]:
    """Yield how much is shared, who gains, and the course over time."""
    own, homes = result.summary["community"], result.tables["consumers"]
    shares = {"As a community": [own["self_sufficiency"], own["self_consumption"]]}
    if "gain" in homes:
        members = homes.loc[result.tables["members"].consumer]
        parts = members.import_without_kwh.sum(), members.export_without_kwh.sum()
        wholes = zip(parts, (own["used_kwh"], own["pv_kwh"]), strict=True)
        shares["Each on its own"] = [1 - part / whole if whole else None for part, whole in wholes]
    caption = (
        f"{own['members']:,} members shared {own['shared_kwh']:,.0f} kWh"
        + f" at a mean of {as_text(own['mean_price'], 3)} EUR/kWh" * bool(own["shared_kwh"])
        + ". Self-sufficiency is the part of their use that no supplier delivered, and "
        "self-consumption the part of their PV that none took."
    )
    table = pd.DataFrame(shares, ["Self-sufficiency, %", "Self-consumption, %"])
    yield Section("shared energy", caption, table.map(lambda share: as_text(share, 1, 100)))
    yield from _gains(result)
    yield from sharing_chart(result)


def _gains(result: Result) -> Iterator[Section]:
    homes = result.tables["consumers"]
    if "gain" not in homes:
        return
    homes = homes[homes.kind != "generator"]
    is_member = homes.consumer.isin(result.tables["members"].consumer)
    marks = is_member & homes.has_pv, is_member & ~homes.has_pv, ~is_member
    groups = {name: homes[own] for name, own in zip(_GROUPS, marks, strict=True) if own.any()}
    rows = {
        name: {
            "Count": f"{len(own):,}",
            "Mean, EUR": as_text(own.gain.mean(), 2),
            "Least, EUR": as_text(own.gain.min(), 2),
            "Most, EUR": as_text(own.gain.max(), 2),
            "Worse off": f"{(own.gain < -HALF_A_CENT).sum():,}",
        }
        for name, own in groups.items()
    }
    caption = "Against the same run and tariff with no community, wear and lost service included."
    yield Section("who gains from sharing", caption, pd.DataFrame.from_dict(rows, "index"))
    chart, ranked = theme.new_chart("Gain, EUR"), homes.gain.rank(method="first")
    shown = evenly(len(homes), _MOST_DRAWN) + 1
    width = 0.8 * len(homes) / len(shown)
    for name, own in groups.items():
        own = own[ranked[own.index].isin(shown)]
        gain = own.gain.round(2)
        chart.add(theme.bars(ranked[own.index], gain, name, _GROUPS[name], width=width))
    chart.update_layout(barmode="overlay").update_xaxes(title_text="Consumers, by their gain")
    caption = "The table consumers has it as gain." + sample_note(len(homes), len(shown))
    yield Section("each consumer's gain", caption, chart)


def sharing_chart(result: Result) -> Iterable[Section]:
    """Yield the members' deficit and surplus in each step, and what of it is shared."""
    steps, chart = result.tables["sharing"], theme.new_chart("kW")
    times = theme.clock_times(steps.time, result.scenario.timezone)
    for name, (label, colour) in _LINES.items():
        chart.add(theme.curve(times, steps[name].round(1), label, colour))
    yield Section(
        "sharing over time", "What is not shared goes to or comes from the supplier.", chart
    )
