"""Turns the meters into every consumer's bill: supply, network charges, levies, VAT and export.

`Billing.bill` is the one way from a reading to the ledger, whatever the tariff. Its figures have an
entry for each consumer. A price that is the same for all is one number, and an item that nobody
pays is skipped, so a flat tariff costs little more than reading the meters.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from feederlab.agents.accounts.ledger import (
    CONSUMERS,
    DSO,
    STATE,
    SUPPLIER,
    Amounts,
    Ledger,
    as_array,
    priced,
)
from feederlab.agents.accounts.meters import Meters, Reading
from feederlab.agents.accounts.tariffs import Tariffs
from feederlab.core.arrays import Floats, clip
from feederlab.core.blocks import total
from feederlab.core.clock import Clock
from feederlab.market.tariffs.calendar import billing_periods
from feederlab.market.tariffs.terms import MODULE_2_SHARE

# The items of a bill.
ENERGY = "energy"
EXPORT = "export"
LEVIES = "levies"
NETWORK_KWH = "network per kWh"
NETWORK_ITEMS = (NETWORK_KWH, "network fixed", "network peak", "network step", "network rebate")
# What the DSO charges to make up for a discount on shared energy.
RECOVERY = "network recovery"

_TINY = 1e-12


class LocalPrices(NamedTuple):
    """A design's prices in one step, in EUR/kWh."""

    by_consumer: Floats
    upstream: float


class Shared(NamedTuple):
    """What each consumer has bought from its neighbours in a step, and sold to them.

    Attributes:
        discount: The share of the network charge by the kWh that is waived on what is bought.
    """

    bought_kwh: Floats
    sold_kwh: Floats
    discount: float


# Decides what is shared in a step, given the step and each consumer's import and export in kWh.
SharingRule: TypeAlias = Callable[[int, Floats, Floats], Shared | None]


class _Sums:
    """Each consumer's energy and charges since a billing period or a year began."""

    def __init__(self) -> None:
        self.drawn_kwh: Floats | float = 0.0
        self.fed_kwh: Floats | float = 0.0
        self.charges: dict[str, Floats | float] = defaultdict(float)

    def add(self, drawn_kwh: Floats, fed_kwh: Floats, charges: Mapping[str, Amounts]) -> None:
        self.drawn_kwh += drawn_kwh
        self.fed_kwh += fed_kwh
        for item, amounts in charges.items():
            self.charges[item] += as_array(amounts)


class _YearlyRebate:
    """§14a's rebate, which cannot take a year's network charge below zero."""

    def __init__(self) -> None:
        self._charged_eur: Floats | float = 0.0
        self._due_eur: Floats | float = 0.0
        self._granted_eur: Floats | float = 0.0

    def granted(self, charged_eur: Floats, due_eur: Floats) -> Floats:
        """Add a billing period, and return its rebate with what earlier ones had no room for."""
        self._charged_eur = self._charged_eur + charged_eur
        self._due_eur = self._due_eur + due_eur
        before_eur = self._granted_eur
        self._granted_eur = so_far_eur = clip(np.asarray(self._charged_eur), 0.0, self._due_eur)
        return so_far_eur - before_eur


class Billing:
    """Books what is charged by the kWh in each step, and all else as a billing period ends.

    Attributes:
        meters: The consumers' meters.
        periods: The run's billing periods, of which `period` is the present one.
        sharing_rule: What it shares among neighbours is left out of the supplier's bill.
        waived: The network charge that sharing has spared each consumer in the last step.
        waived_eur: The same for all of them, by step.
        on_close: Functions that book more as a billing period ends, given the step.
        paid_at_close: The part of the ledger's `paid` that was booked as periods ended.
    """

    def __init__(self, tariffs: Tariffs, clock: Clock, scored: range, ledger: Ledger) -> None:
        self.tariffs = tariffs
        self._ledger = ledger
        self._scored = scored
        self.meters = Meters(len(tariffs.class_of), tariffs.terms, clock, scored)
        self.periods = billing_periods(clock, scored)
        self._coming_periods = iter(self.periods)
        self.period = next(self._coming_periods)

        # The terms of each consumer's tariff. Those that are yes or no are 1 or 0.
        self._levies = tariffs.term(lambda tariff: tariff.levies)
        self._vat = tariffs.term(lambda tariff: tariff.vat)
        self._export_fee = tariffs.term(lambda tariff: tariff.export_fee)
        self._is_net_metered = tariffs.term(lambda tariff: tariff.export == "net")
        self._buys_locally = tariffs.term(lambda tariff: tariff.energy == "local")
        self._sells_locally = self._buys_locally * tariffs.term(
            lambda tariff: tariff.export == "dynamic"
        )
        self._device_discount = (1 - MODULE_2_SHARE) * tariffs.term(
            lambda tariff: tariff.network.module == 2
        )
        self._has_levies = bool(np.any(self._levies))
        self._has_vat = bool(np.any(self._vat))
        self._has_export_fee = bool(np.any(self._export_fee))
        self._has_net_metering = bool(np.any(self._is_net_metered))
        self._has_network_price = bool(tariffs.network.any())
        self._has_rebate = any(tariff.network.rebate for tariff in tariffs.terms)

        self._period_sums = _Sums()
        self._year_sums = _Sums()
        self._rebate = _YearlyRebate()
        self._rent_eur = 0.0
        self.sharing_rule: SharingRule | None = None
        self.waived: Floats | float = 0.0
        self.waived_eur = np.zeros(clock.steps)
        self.on_close: list[Callable[[int], None]] = []
        self.paid_at_close: Floats | float = 0.0

    def bill(
        self,
        step: int,
        net_kw: Floats,
        local: LocalPrices | None = None,
        device_kwh: Floats | None = None,
    ) -> None:
        """Read the meters, price the reading, and book it.

        Args:
            step: The step that has just been run.
            net_kw: Each consumer's import less its export.
            local: The design's prices, if it has any and a tariff follows them.
            device_kwh: What each consumer's controllable devices have drawn, if a tariff has a
                lower network price for those.
        """
        metered = self.meters.read(step, net_kw)
        import_price = self.tariffs.each(self.tariffs.energy[step])
        export_price = self.tariffs.each(self.tariffs.export[step])
        if local:
            above_wholesale = local.by_consumer - self.tariffs.wholesale[step]
            import_price = import_price + self._buys_locally * above_wholesale
            export_price = export_price + self._sells_locally * above_wholesale
            self._collect_rent(step, metered, local)

        shared = None
        if self.sharing_rule:
            shared = self.sharing_rule(step, metered.drawn_kwh, metered.fed_kwh)
        supplied = _without_shared(metered, shared) if shared else metered

        charges = {ENERGY: priced(supplied.drawn_kwh, supplied.total_drawn_kwh, import_price)}
        if self._has_levies:
            charges[LEVIES] = priced(metered.drawn_kwh, metered.total_drawn_kwh, self._levies)
        if self._has_network_price:
            charges[NETWORK_KWH] = self._network_charge(step, metered.drawn_kwh, device_kwh, shared)
        self.charge(step, charges, metered.total_drawn_kwh, supplied.total_drawn_kwh)
        if supplied.total_fed_kwh:
            self._pay_export(step, supplied, export_price)

        if self._has_rebate or self.tariffs.has_local:
            self._period_sums.add(metered.drawn_kwh, supplied.fed_kwh, charges)
        if self._has_net_metering:
            self._year_sums.add(metered.drawn_kwh, supplied.fed_kwh, charges)
        if step == self.period.steps[-1]:
            self._close_period(step)

    def charge(
        self,
        step: int,
        charges: Mapping[str, Amounts],
        kwh: float = 0.0,
        supplied_kwh: float | None = None,
    ) -> None:
        """Book some items and their VAT.

        Energy is paid to the supplier, levies and VAT to the state, and all else to the DSO.

        Args:
            step: The step in which they are booked.
            charges: By item, what each consumer pays, in EUR without VAT.
            kwh: The energy of all consumers on which they are charged.
            supplied_kwh: The part of it that came from the supplier, if not all.
        """
        book = self._ledger.book
        supplied_kwh = kwh if supplied_kwh is None else supplied_kwh
        for item, amounts in charges.items():
            if item == ENERGY:
                keep = self._lists_zero_items
                book(step, CONSUMERS, SUPPLIER, "retail", supplied_kwh, amounts, item, if_free=keep)
            else:
                payee = STATE if item == LEVIES else DSO
                book(step, CONSUMERS, payee, item, kwh, amounts, if_free=False)
        if self._has_vat:
            taxed_eur = sum(map(as_array, charges.values()))
            book(step, CONSUMERS, STATE, "vat", 0.0, self._vat * taxed_eur)

    @property
    def _lists_zero_items(self) -> bool:
        """Whether the result lists energy and export even if they are zero, and after all else.

        That is the stored form of a plain flat bill. It changes no amount.
        """
        return self.tariffs.is_plain and not (self.sharing_rule or self._ledger.has_running_totals)

    def _network_charge(
        self, step: int, drawn_kwh: Floats, device_kwh: Floats | None, shared: Shared | None
    ) -> Floats:
        """Return the charge by the kWh, less the discounts for devices and for shared energy."""
        charged_kwh = drawn_kwh
        if device_kwh is not None:
            charged_kwh = drawn_kwh - self._device_discount * np.minimum(device_kwh, drawn_kwh)
        amounts = charged_kwh * self.tariffs.each(self.tariffs.network[step])
        if shared:
            shared_part = shared.bought_kwh / np.maximum(drawn_kwh, _TINY)
            self.waived = shared.discount * shared_part * amounts
            self.waived_eur[step] = np.sum(self.waived)
            amounts -= self.waived
        return amounts

    def _pay_export(self, step: int, supplied: Reading, price: Floats | float) -> None:
        """Pay for export, but not yet for that under net metering, and charge the fee on all."""
        book = self._ledger.book
        paid_kwh, total_paid_kwh = supplied.fed_kwh, supplied.total_fed_kwh
        if self._has_net_metering:
            paid_kwh = paid_kwh * (1 - self._is_net_metered)
            total_paid_kwh = total(paid_kwh)
        earned = priced(paid_kwh, total_paid_kwh, price)
        book(step, SUPPLIER, CONSUMERS, EXPORT, total_paid_kwh, earned)
        if self._has_export_fee:
            fees = priced(supplied.fed_kwh, supplied.total_fed_kwh, self._export_fee)
            book(step, CONSUMERS, SUPPLIER, "export fee", supplied.total_fed_kwh, fees)

    def _collect_rent(self, step: int, metered: Reading, local: LocalPrices) -> None:
        """Have the supplier pass on to the DSO what local prices bring above the upstream one."""
        net_kwh = self._buys_locally * metered.drawn_kwh - self._sells_locally * metered.fed_kwh
        rent_eur = float((local.by_consumer - local.upstream) @ net_kwh)
        if abs(rent_eur) > _TINY:
            self._ledger.book(step, SUPPLIER, DSO, "congestion rent", 0.0, rent_eur)
            self._rent_eur += rent_eur

    def _close_period(self, step: int) -> None:
        """Book what is settled by the month or the year, and begin the next billing period."""
        paid_before = self._ledger.paid.copy()
        self.charge(step, self._standing_charges())
        for book_more in self.on_close:
            book_more(step)
        self._return_rent(step)
        if self.period.ends_year:
            self._rebate = _YearlyRebate()
        if self.period.ends_year and self._has_net_metering:
            self._settle_net_metering(step)
            self._year_sums = _Sums()
        self.paid_at_close += self._ledger.paid - paid_before
        if step == self._scored[-1] and self._lists_zero_items:
            self._ledger.list_last(ENERGY, EXPORT)
        self._period_sums = _Sums()
        self.meters.reset_peaks()
        self.period = next(self._coming_periods, self.period)

    def _standing_charges(self) -> dict[str, Floats]:
        """Return the period's share of the yearly and monthly network charges."""
        tariffs, period, meters = self.tariffs, self.period, self.meters
        no_peak_kw = np.zeros(len(tariffs.class_of))
        quarter_kw = meters.quarter_peaks.billed_kw() if meters.quarter_peaks else no_peak_kw
        daily_kw = meters.daily_peaks.billed_kw() if meters.daily_peaks else no_peak_kw
        charges = np.zeros((4, len(tariffs.class_of)))
        fixed, peak, stepped, full_rebate = charges
        for number, tariff in enumerate(tariffs.terms):
            members = (tariffs.class_of == number) & tariffs.is_billed
            fixed[members] = tariff.network.fixed * period.years
            peak[members] = tariff.network.peak_charge(quarter_kw[members]) * period.months
            stepped[members] = tariff.network.step_fee(daily_kw[members]) * period.months
            full_rebate[members] = tariff.network.rebate * period.years
        if charges.any():
            charges *= tariffs.settings.network_scale
        network_eur = fixed + peak + stepped + self._period_sums.charges[NETWORK_KWH]
        rebate = -self._rebate.granted(network_eur, full_rebate)
        return dict(zip(NETWORK_ITEMS[1:], (fixed, peak, stepped, rebate), strict=True))

    def _return_rent(self, step: int) -> None:
        """Share the period's congestion rent among those on local prices, unless it is kept."""
        rule = self.tariffs.settings.rent
        weights = self._buys_locally * self.tariffs.is_billed
        if rule == "per_kwh":
            weights = weights * self._period_sums.drawn_kwh
        if rule != "kept" and self._rent_eur and weights.any():
            refunds = self._rent_eur * weights / weights.sum()
            self._ledger.book(step, DSO, CONSUMERS, "congestion rent returned", 0.0, refunds)
        self._rent_eur = 0.0

    def _settle_net_metering(self, step: int) -> None:
        """Let the year's export cancel import at its mean price, and pay for what is left."""
        year = self._year_sums
        fed_kwh = year.fed_kwh * self._is_net_metered
        netted_kwh = np.minimum(year.drawn_kwh, fed_kwh)
        netted_part = netted_kwh / np.maximum(year.drawn_kwh, _TINY)
        items = ENERGY, NETWORK_KWH, LEVIES
        refunds = {item: -netted_part * year.charges[item] for item in items}
        self.charge(step, refunds, -float(netted_kwh.sum()))
        left_kwh = fed_kwh - netted_kwh
        price = self.tariffs.each(self.tariffs.export[step])
        self._ledger.book(step, SUPPLIER, CONSUMERS, EXPORT, left_kwh.sum(), left_kwh * price)


def _without_shared(metered: Reading, shared: Shared) -> Reading:
    """Return the part of a reading that consumers trade with their supplier."""
    drawn_kwh = metered.drawn_kwh - shared.bought_kwh
    fed_kwh = metered.fed_kwh - shared.sold_kwh
    return Reading(drawn_kwh, fed_kwh, total(drawn_kwh), total(fed_kwh))
