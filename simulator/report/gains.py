"""Whether a market is worth having: its gain over the best rule, and where gains come from."""

from collections.abc import Iterator, Mapping

import pandas as pd
import plotly.graph_objects as go

from feederlab.core.section import Section
from feederlab.core.words import counted, listed
from feederlab.report import theme
from feederlab.report.standings import as_text, in_order
from feederlab.results.studied import Compared
from feederlab.results.yardstick import CEILING, FLOOR, SAME_COST, Summary, best_market
from feederlab.scenarios.schema import DEFAULT_RULES, UNMANAGED

_PARTS = {
    "timing": ("Wholesale timing", theme.BLUE),
    "curtailment": ("Less curtailed", theme.ORANGE),
    "losses": ("Grid losses", theme.GREEN),
    "comfort": ("Comfort", theme.PINK),
    "other": ("Other", theme.GREY),
}
_MOST_NAMED = 3


def market_finding(comparison: Compared) -> list[str]:
    """Return what the best market gains over the best rule, and then what qualifies that."""
    summaries = in_order(comparison)
    if (first := best_market(summaries)) is None:
        return []
    own, days = summaries[first], counted(comparison.scenario.days, "day")
    rule, gain = own["best_rule"], own["gain_over_rule"]
    amount = f"{_amount(own)} EUR{' for each home' * bool(own['households'])} over {days}"
    against = f"{rule}, the best design here without a market"
    doubt = own.get("differences", {}).get(rule)
    if abs(gain) <= SAME_COST * abs(own["whole_run_cost"]) or (doubt and not doubt["clear"]):
        way = "less" if gain > 0 else "more"
        lead = f"No market clearly pays: {first} costs the system {amount} {way} than {against}."
    elif gain > 0:
        lead = f"{first} saves the system {amount} against {against}."
    else:
        lead = f"No market pays: {first} costs the system {amount} more than {against}."
    others = [
        f"{name} {'saves' if summary['gain_over_rule'] > 0 else 'loses'} {_amount(summary)}"
        for name, summary in summaries.items()
        if name not in (first, CEILING) and summary.get("gain_over_rule") is not None
    ]
    rest = [f"Against {rule}, {listed(others[:_MOST_NAMED])} EUR."] if others else []
    rest += ["The cost of running a market is not counted."] * (gain > 0)
    if all(own["needs_market"] or n in (UNMANAGED, FLOOR) for n, own in summaries.items()):
        rest.append(f"Stronger rules, such as {listed(DEFAULT_RULES)}, are not in this comparison.")
    return [lead, *rest]


def _amount(summary: Summary) -> str:
    per_home = summary["gain_over_rule_per_home"]
    return f"{abs(summary['gain_over_rule'] if per_home is None else per_home):,.2f}"


def _parts(comparison: Compared) -> dict[str, Mapping[str, float]]:
    summaries = in_order(comparison).items()
    return {
        n: s["gain_parts"] for n, s in summaries if s.get("gain_parts") and s["rank"] and n != FLOOR
    }


def parts_table(comparison: Compared) -> Iterator[Section]:
    """Yield each ranked design's gain by its cause."""
    rows = {
        name: {label: as_text(parts[key]) for key, (label, _) in _PARTS.items()}
        | {"All": as_text(sum(parts.values()))}
        for name, parts in _parts(comparison).items()
    }
    if rows:
        caption = (
            f"In EUR against {FLOOR}. Timing is buying in cheaper hours, which needs no local "
            "market. Less curtailed is charging, load and PV that is no longer lost."
        )
        yield Section(
            "Where the gain comes from", caption, pd.DataFrame.from_dict(rows, orient="index")
        )


def parts_chart(comparison: Compared) -> Iterator[Section]:
    """Yield the same as stacked bars, with a mark at each total."""
    if not (parts := _parts(comparison)):
        return
    names = [theme.as_label(name) for name in parts]
    figure = theme.new_figure("", panel_height=50 + 34 * len(parts))
    for key, (label, colour) in _PARTS.items():
        if any(abs(own[key]) >= 0.005 for own in parts.values()):
            gains = [round(own[key], 2) for own in parts.values()]
            bars = go.Bar(x=gains, y=names, name=label, orientation="h", marker=theme.bar(colour))
            figure.add_trace(bars)
    totals = [round(sum(own.values()), 2) for own in parts.values()]
    marker = {"color": theme.BLACK, "symbol": "diamond", "size": 10}
    figure.add_trace(go.Scatter(x=totals, y=names, name="All", mode="markers", marker=marker))
    figure.update_layout(barmode="relative", hovermode="y unified")
    figure.update_yaxes(autorange="reversed", type="category")
    figure.update_xaxes(title_text=f"Gain over {FLOOR}, EUR")
    yield Section("Gains by cause", "A part to the left of zero is a loss.", figure)
