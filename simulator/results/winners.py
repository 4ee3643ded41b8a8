"""Winners and losers: what changes for each home against a reference run."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from feederlab.core.currency import currency
from feederlab.core.notes import Note
from feederlab.results.result import Result, derived
from feederlab.results.summary import Breakdown, GroupChange, HomeChanges
from feederlab.results.yardstick import REFERENCE_DESIGN

# A change of less than this is no change, in EUR.
HALF_A_CENT = 0.005
OWNED = {"ev": "car", "pv": "PV", "battery": "battery", "heat_pump": "heat pump"}
NOTHING = "nothing"
_FLEXIBLE = ("ev", "battery", "heat_pump")


def with_home_changes(result: Result, reference: Result, described: str) -> Result:
    """Return a run with each consumer's change against the reference, and with `homes`."""
    now, before = result.tables["consumers"], reference.tables["consumers"]
    changes = {"bill_change": now.bill - before.bill, "change": now.total_cost - before.total_cost}
    result = derived(result, result.summary, consumers=changes)
    table = result.tables["consumers"]
    is_home = table.kind == "household"
    if not is_home.any():
        return result
    homes = table[is_home]

    def by_group(groups: Mapping[str, pd.Series]) -> dict[str, GroupChange]:
        return {name: _figures(homes[members]) for name, members in groups.items() if members.any()}

    owns = {label: homes[f"has_{device}"] for device, label in OWNED.items()}
    if "v2g" in homes:
        owns["V2G car"] = homes.v2g
    breakdown: Breakdown = {
        "reference": described,
        "by_ownership": by_group({NOTHING: ~pd.DataFrame(owns).any(axis=1), **owns}),
        "by_distance": by_group(_thirds(homes.distance_km, ("near", "middle", "far"))),
        "by_consumption": by_group(_thirds(before.import_kwh[is_home], ("low", "medium", "high"))),
        "by_tariff": by_group({name: homes.tariff == name for name in homes.tariff.unique()}),
    }
    businesses = table[table.kind.isin(("commercial", "industrial"))]
    if len(businesses):
        breakdown["businesses"] = _figures(businesses)
    figures: HomeChanges = {**_figures(homes), **breakdown}
    notes = () if described == REFERENCE_DESIGN else _carried_over_notes(homes, before)
    return derived(result, {**result.summary, "homes": figures}, notes)


def would_join(market: pd.DataFrame, rule: pd.DataFrame) -> float | None:
    """Return the share of homes with a flexible device that are no worse off than under a rule.

    Both are tables of `consumers`. It is None if no home has such a device.
    """
    is_flexible = market[[f"has_{device}" for device in _FLEXIBLE]].any(axis=1)
    is_asked = is_flexible & (market.kind == "household")
    loss_eur = (market.total_cost - rule.total_cost)[is_asked]
    return float((loss_eur <= HALF_A_CENT).mean()) if len(loss_eur) else None


def _carried_over_notes(homes: pd.DataFrame, before: pd.DataFrame) -> Iterator[Note]:
    carried_eur = float((homes.carried_over - before.carried_over[homes.index]).abs().mean())
    if carried_eur > max(0.5 * float(homes.change.abs().mean()), 0.05):
        yield Note.decisive(
            "change-is-carried-over",
            f"Energy that is owed or stored at the end makes up {carried_eur:,.2f} {currency()} of "
            "a home's change on average. Its worth is an estimate, so run more days.",
        )


def _thirds(values: pd.Series, names: Sequence[str]) -> dict[str, pd.Series]:
    third = np.minimum((values.rank() - 0.5) * 3 // len(values), 2)
    return {name: third == number for number, name in enumerate(names)}


def _figures(homes: pd.DataFrame) -> GroupChange:
    return {
        "count": len(homes),
        "mean_bill_change": float(homes.bill_change.mean()),
        "mean_change": float(homes.change.mean()),
        "worse_off_share": float((homes.change > HALF_A_CENT).mean()),
        "better_off_share": float((homes.change < -HALF_A_CENT).mean()),
        "worst_loss": max(float(homes.change.max()), 0.0),
    }
