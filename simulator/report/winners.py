"""Who wins and who loses among the homes: in a sentence, as tables, and as a chart."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from feederlab.core.section import Section
from feederlab.report import theme
from feederlab.report.thinning import evenly, sample_note
from feederlab.results.result import Result
from feederlab.results.winners import NOTHING

_MOST_CHARTED_HOMES, _MOST_PANELS = 1000, 6
_GROUPS = {"by_ownership": "Owns {}", "by_distance": "Distance: {}", "by_consumption": "Use: {}"}
_CAPTION = (
    "Each home's change against {}, in EUR over the scored days; positive is a loss. It counts the "
    "bill, energy owed or stored at the end, undelivered energy, cold and battery wear."
)


def compared_homes(results: Mapping[str, Result]) -> dict[str, Result]:
    """Return the runs whose homes have been compared with another run."""
    found = {name: own.summary.get("homes", {}).get("reference") for name, own in results.items()}
    return {
        name: results[name] for name, reference in found.items() if reference not in (None, name)
    }


def home_finding(name: str, homes: Mapping[str, Any]) -> str:
    """Return in one sentence how the homes fare under a design."""
    losers = "no home is worse off"
    if count := round(homes["worse_off_share"] * homes["count"]):
        losers = f"{count:,} of {homes['count']:,} homes {'is' if count == 1 else 'are'} worse off"
        losers += f", by up to {homes['worst_loss']:,.2f} EUR"
    words = f"Compared with {homes['reference']}, under {name} {losers}"
    words += f"; on average a home {_fares(homes)}"
    if (plain := homes["by_ownership"].get(NOTHING)) and plain["count"] < homes["count"]:
        words += f", and a home with no car, PV, battery or heat pump {_fares(plain)}"
    return f"{words}."


def _fares(homes: Mapping[str, Any]) -> str:
    if not (change := round(homes["mean_change"], 2)):
        return "neither gains nor loses"
    return f"{'loses' if change > 0 else 'gains'} {abs(change):,.2f} EUR"


def home_table(results: Mapping[str, Result]) -> Iterator[Section]:
    """Yield the mean change of each group of homes, with a column for each design."""
    columns, homes = {}, {}
    for name, result in compared_homes(results).items():
        homes = result.summary["homes"]
        labels = _GROUPS | ({"by_tariff": "Tariff: {}"} if len(homes["by_tariff"]) > 1 else {})
        columns[name] = {
            "Worse off, %": f"{100 * homes['worse_off_share']:.0f}",
            "Worst loss": f"{homes['worst_loss']:,.2f}",
            "Mean, bill alone": f"{homes['mean_bill_change']:z,.2f}",
            "Mean": f"{homes['mean_change']:z,.2f}",
        } | {
            f"{label.format(group)} ({own['count']:,})": f"{own['mean_change']:z,.2f}"
            for by, label in labels.items()
            for group, own in homes[by].items()
        }
        if own := homes.get("businesses"):
            columns[name][f"Businesses ({own['count']:,})"] = f"{own['mean_change']:z,.2f}"
    if columns:
        caption = _CAPTION.format(homes["reference"]) + " Groups show their mean, and their size."
        yield Section("Winners and losers", caption, pd.DataFrame(columns))


def home_chart(results: Mapping[str, Result]) -> Iterator[Section]:
    """Yield every home's change, from the greatest gain to the greatest loss."""
    shown = dict(list(compared_homes(results).items())[:_MOST_PANELS])
    if not shown:
        return
    chart, named = theme.new_chart("EUR", list(shown), 200), set()
    for row, result in enumerate(shown.values(), start=1):
        homes = result.tables["consumers"]
        changes = homes.change[homes.kind == "household"].sort_values()
        homes = homes.loc[changes.index[evenly(len(changes), _MOST_CHARTED_HOMES)]]
        place = 100 * (np.arange(len(homes)) + 0.5) / len(homes)
        kinds = {
            "Battery or heat pump": (homes.has_battery | homes.has_heat_pump, theme.PINK),
            "Car and PV": (homes.has_ev & homes.has_pv, theme.GREEN),
            "Car": (homes.has_ev, theme.BLUE),
            "PV": (homes.has_pv, theme.YELLOW),
            "No device": (homes.change.notna(), theme.GREY),
        }
        left = np.ones(len(homes), dtype=bool)
        for label, (fits, colour) in kinds.items():
            own, left = left & fits.to_numpy(), left & ~fits.to_numpy()
            if own.any():
                look = {"width": 100 / len(homes), "showlegend": label not in named}
                change = homes.change[own].round(2)
                chart.add(
                    theme.bars(place[own], change, label, colour, legendgroup=label, **look), row
                )
                named.add(label)
    chart.update_layout(barmode="overlay", hovermode="closest", showlegend=True).update_yaxes(
        matches="y"
    )
    chart.update_xaxes(title_text="Homes in order, %", row=len(shown))
    reference = next(iter(shown.values())).summary["homes"]["reference"]
    caption = _CAPTION.format(reference) + sample_note(len(changes), len(homes))
    yield Section("Each home", caption, chart)
