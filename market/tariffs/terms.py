"""One tariff with every field settled: from its preset, the scenario's own, and a group's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from feederlab.core.arrays import Floats
from feederlab.core.currency import currency
from feederlab.core.errors import InputError
from feederlab.core.settings import column
from feederlab.market.tariffs.presets import PRESETS
from feederlab.market.tariffs.settings import (
    Energy,
    Export,
    NetworkTariff,
    PeakStep,
    Period,
    ScenarioTariff,
    Tariff,
)

# §14a EnWG, BNetzA BK6-22-300 and BK8-22/010-A. It covers the devices rated above this.
CONTROLLABLE_KW = 4.2
MODULE_2_SHARE = 0.4
TariffT = TypeVar("TariffT", bound=Tariff)


@dataclass(frozen=True)
class NetworkTerms:
    """The fields of `NetworkTariff`, with zero for what is not charged."""

    fixed: float = 0.0
    price: float = 0.0
    periods: Sequence[Period] = ()
    peak_price: float = 0.0
    min_peak_kw: float = 0.0
    steps: Sequence[PeakStep] = ()
    module: int = 0

    @property
    def rebate(self) -> float:
        """The yearly rebate of §14a's modules 1 and 3, in EUR without VAT."""
        return 80 / 1.19 + 0.2 * 3750 * self.price if self.module in (1, 3) else 0.0

    def peak_charge(self, peak_kw: Floats) -> Floats:
        """Return a month's charge on its highest quarter-hour."""
        return np.maximum(peak_kw, self.min_peak_kw) * (self.peak_price / 12)

    def step_fee(self, peak_kw: Floats) -> Floats:
        """Return a month's fee for the mean of its daily peaks. A boundary is in the upper step."""
        if not self.steps:
            return np.zeros(np.shape(peak_kw))
        place = column(self.steps, "from_kw").searchsorted(peak_kw + 1e-9, side="right") - 1
        return column(self.steps, "fee")[place]


@dataclass(frozen=True)
class TariffTerms:
    """The fields of `Tariff`, with their defaults. Only `margin` may still be open."""

    energy: Energy
    price: float
    export: Export
    export_price: float
    network: NetworkTerms
    preset: str | None = None
    periods: Sequence[Period] = ()
    margin: float | None = None
    export_fee: float = 0.0
    levies: float = 0.0
    vat: float = 0.0
    holidays: str | None = None


def on_wholesale_prices(
    tariff: ScenarioTariff, for_export: bool, keeps_local: bool = False
) -> ScenarioTariff:
    """Return a tariff whose supply price follows the wholesale price, in all its groups.

    With `for_export`, so does the price of export, unless the tariff states one.
    """

    def changed(given: TariffT) -> TariffT:
        if not given.energy or (keeps_local and given.energy == "local"):
            return given
        return given.model_copy(update={"energy": "dynamic", "periods": []})

    update: dict[str, Any] = {"groups": list(map(changed, tariff.groups))}
    is_open = not (tariff.export or tariff.preset) and tariff.export_price is None
    if is_open and for_export:
        update["export"] = "dynamic"
    return changed(tariff).model_copy(update=update)


def voluntary_tariff(tariff: ScenarioTariff) -> ScenarioTariff:
    """Return what homes have in a market that they join freely: as good a tariff as outside it."""
    return on_wholesale_prices(tariff, for_export=True, keeps_local=True)


def merged(base: Tariff, change: Tariff | None) -> Tariff:
    """Return `base` with the fields that `change` gives.

    A preset or a network in `change` replaces all network charges of `base`.
    """
    change = change or Tariff()
    fields, changed = _given(base), _given(change)
    if changed.keys() & {"preset", "network"}:
        new_preset = _given(_preset_of(change))
        old_preset = _given(_preset_of(base))
        still_holding = {name: old_preset[name] for name in old_preset if name not in new_preset}
        fields = still_holding | fields
        fields.pop("preset", None)
        fields.pop("network", None)
    return Tariff(**fields | changed)


def reference_of(settings: ScenarioTariff) -> ScenarioTariff:
    """Return the tariff that homes are compared with: flat for all, unless it says otherwise."""
    tariff = merged(settings.model_copy(update={"energy": "flat"}), settings.reference)
    return ScenarioTariff(
        **_given(tariff), rent=settings.rent, homes_respond=settings.homes_respond
    )


def settled(
    tariff: Tariff, retail: float, export_price: float, field: str, number: int | None = None
) -> TariffTerms:
    """Return a tariff's terms, with its preset and the defaults filled in.

    Args:
        tariff: The fields that are given.
        retail: The scenario's flat price of supply.
        export_price: The scenario's flat price of export.
        field: Where the tariff stands in the scenario, for errors.
        number: Its place in that field, counted from 1, if the field is a list.
    """
    preset = _preset_of(tariff)
    fields: dict[str, Any] = {"price": retail, "export_price": export_price}
    fields |= _given(preset) | _given(tariff)
    fields.setdefault("export", "dynamic" if fields["energy"] == "local" else "fixed")
    network = _given(preset.network or NetworkTariff()) | _given(tariff.network or NetworkTariff())
    fields["network"] = NetworkTerms(**network)
    terms = TariffTerms(**fields)
    where = field if number is None else f"{field}, item {number}"
    if terms.network.module and not terms.network.price:
        raise InputError(
            f"{where}: network.module needs the ordinary network.price beside it. A group's or the "
            "reference's network takes the place of all of the scenario's network charges",
            field=field,
            cures=(f"{field}.network.price",) if number is None else (field,),
        )
    if terms.network.module == 3 and not terms.network.periods:
        raise InputError(
            f"{where}: network.module 3 needs network.periods, a high and a low one",
            field=field,
            cures=(f"{field}.network.periods",) if number is None else (field,),
        )
    return terms


def in_words(terms: TariffTerms, mean_price: float) -> str:
    """Return all that a tariff charges, given the mean of its supply price."""
    network = terms.network
    kind = {"tou": "time-of-use"}.get(terms.energy, terms.energy)
    export = {"fixed": "at", "net": "netted, beyond that at"}.get(terms.export)
    mean = "" if kind == "flat" else "a mean of "
    parts = {
        f"{kind} energy at {mean}{mean_price:.4g} {currency()}/kWh": True,
        f"network {network.fixed:g} {currency()} a year": network.fixed,
        f"network {network.price:.4g} {currency()}/kWh": network.price or network.periods,
        "in some hours " + " or ".join(f"{p.price:.4g}" for p in network.periods): network.periods,
        f"{network.peak_price:g} {currency()} a year for each kW of peak": network.peak_price,
        "a monthly fee in steps of the peak": network.steps,
        f"§14a module {network.module}": network.module,
        f"levies {terms.levies:.4g} {currency()}/kWh": terms.levies,
        f"VAT {terms.vat:.1%}": terms.vat,
        f"export {export} {terms.export_price:g}" if export else "export at the spot price": True,
        f"less a fee of {terms.export_fee:g}": terms.export_fee,
    }
    return ", ".join(words for words, applies in parts.items() if applies)


def _preset_of(tariff: Tariff) -> Tariff:
    return Tariff(**PRESETS[tariff.preset].fields) if tariff.preset else Tariff()


def _given(settings: Tariff | NetworkTariff) -> dict[str, Any]:
    """Return the fields that are neither null nor an empty list."""
    names = Tariff.model_fields if isinstance(settings, Tariff) else NetworkTariff.model_fields
    stated = [name for name in names if vars(settings)[name] not in (None, [])]
    return {name: getattr(settings, name) for name in stated}
