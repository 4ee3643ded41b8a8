"""Who wins and who loses among the homes: in a sentence, as tables, and as a chart."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from feederlab.core.arrays import Bools
from feederlab.core.currency import currency
from feederlab.core.section import Section
from feederlab.report import theme
from feederlab.report.standings import first_summary
from feederlab.report.thinning import evenly, sample_note
from feederlab.results.result import Result
from feederlab.results.summary import GroupChange, HomeChanges
from feederlab.results.winners import NOTHING

_MOST_CHARTED_HOMES, _MOST_PANELS = 1000, 6


def compared_homes(results: Mapping[str, Result]) -> dict[str, Result]:
    """Return the runs whose homes have been compared with another run."""
    return {
        name: result
        for name, result in results.items()
        if (homes := result.summary.get("homes")) and homes.get("reference") not in (None, name)
    }


def reference_of(compared: Mapping[str, Result]) -> str:
    """Return what the homes of some of `compared_homes` have been compared with."""
    return first_summary(compared)["homes"]["reference"]


def home_finding(name: str, homes: HomeChanges) -> str:
    """Say how the homes fare under a design, in a sentence without its full stop."""
    losers = "no home is worse off"
    if count := round(homes["worse_off_share"] * homes["count"]):
        losers = f"{count:,} of {homes['count']:,} homes {'is' if count == 1 else 'are'} worse off"
        losers += f", by up to {homes['worst_loss']:,.2f} {currency()}"
    words = f"Compared with {homes['reference']}, under {name} {losers}"
    words += f"; on average a home {_fares(homes)}"
    if (plain := homes["by_ownership"].get(NOTHING)) and plain["count"] < homes["count"]:
        words += f", and a home with no car, PV, battery or heat pump {_fares(plain)}"
    return words


def _fares(homes: GroupChange) -> str:
    if not (change := round(homes["mean_change"], 2)):
        return "neither gains nor loses"
    return f"{'loses' if change > 0 else 'gains'} {abs(change):,.2f} {currency()}"


def home_table(results: Mapping[str, Result]) -> Iterator[Section]:
    """Yield the mean change of each group of homes, with a column for each design."""
    if compared := compared_homes(results):
        columns = {name: _column(result.summary["homes"]) for name, result in compared.items()}
        caption = _caption(reference_of(compared))
        caption += " Groups show their mean, and their size."
        yield Section("Winners and losers", caption, pd.DataFrame(columns))


def _column(homes: HomeChanges) -> dict[str, str]:
    groupings = {
        "Owns": homes["by_ownership"],
        "Distance:": homes["by_distance"],
        "Use:": homes["by_consumption"],
        "Tariff:": homes["by_tariff"] if len(homes["by_tariff"]) > 1 else {},
    }
    groups = {
        f"{prefix} {name}": group
        for prefix, grouping in groupings.items()
        for name, group in grouping.items()
    }
    if businesses := homes.get("businesses"):
        groups["Businesses"] = businesses
    return {
        "Worse off, %": f"{100 * homes['worse_off_share']:.0f}",
        "Worst loss": f"{homes['worst_loss']:,.2f}",
        "Mean, bill alone": f"{homes['mean_bill_change']:z,.2f}",
        "Mean": f"{homes['mean_change']:z,.2f}",
    } | {
        f"{label} ({group['count']:,})": f"{group['mean_change']:z,.2f}"
        for label, group in groups.items()
    }


def home_chart(results: Mapping[str, Result]) -> Iterator[Section]:
    """Yield every home's change, from the greatest gain to the greatest loss."""
    shown = dict(list(compared_homes(results).items())[:_MOST_PANELS])
    if not shown:
        return
    figure = theme.new_figure(currency(), theme.as_labels(shown), 200)
    in_legend = set()
    for row, result in enumerate(shown.values(), start=1):
        homes = result.tables["consumers"]
        changes = homes.change[homes.kind == "household"].sort_values()
        homes = homes.loc[changes.index[evenly(len(changes), _MOST_CHARTED_HOMES)]]
        place = 100 * (np.arange(len(homes)) + 0.5) / len(homes)
        for label, colour, is_member in _by_devices(homes):
            look = {"width": 100 / len(homes), "showlegend": label not in in_legend}
            change = homes.change[is_member].round(2)
            bars = theme.bars(place[is_member], change, label, colour, legendgroup=label, **look)
            figure.add_trace(bars, row=row, col=1)
            in_legend.add(label)
    figure.update_layout(barmode="overlay", hovermode="closest", showlegend=True)
    figure.update_yaxes(matches="y")
    figure.update_xaxes(title_text="Homes in order, %", row=len(shown))
    caption = _caption(reference_of(shown)) + sample_note(len(changes), len(homes))
    yield Section("Each home", caption, figure)


def _by_devices(homes: pd.DataFrame) -> Iterator[tuple[str, str, Bools]]:
    """Yield each group's label, colour and members. A home is in the first group that it fits."""
    groups = {
        "Battery or heat pump": (homes.has_battery | homes.has_heat_pump, theme.PINK),
        "Car and PV": (homes.has_ev & homes.has_pv, theme.GREEN),
        "Car": (homes.has_ev, theme.BLUE),
        "PV": (homes.has_pv, theme.YELLOW),
        "No device": (homes.change.notna(), theme.GREY),
    }
    is_left = np.ones(len(homes), dtype=bool)
    for label, (fits, colour) in groups.items():
        is_member = is_left & fits.to_numpy()
        is_left &= ~is_member
        if is_member.any():
            yield label, colour, is_member


def _caption(reference: str) -> str:
    """Say what a home's change counts."""
    return (
        f"Each home's change against {reference}, in {currency()} over the scored days; positive "
        "is a loss. It counts the bill, energy owed or stored at the end, undelivered energy, cold "
        "and battery wear."
    )
