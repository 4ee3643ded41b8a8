"""What a reader of the bills must know about the tariff behind them."""

from collections.abc import Iterator, Sequence

import numpy as np

from feederlab.agents.billing import Billing
from feederlab.agents.fleet import Fleet
from feederlab.core.clock import Clock
from feederlab.market.tariffs.calendar import BillingPeriod
from feederlab.market.tariffs.presets import PRESETS
from feederlab.market.tariffs.settings import ScenarioTariff
from feederlab.market.tariffs.terms import NetworkTerms, TariffTerms

# A study that has found the scale puts its own note in the place of this one.
NOT_RECOVERED = (
    "tariff.recover_revenue needs several runs, so only run, compare and sweep apply it."
)


def tariff_notes(billing: Billing, clock: Clock, scored: range, has_prices: bool) -> list[str]:
    """Return the notes on a run's tariffs, given whether its design has set local prices."""
    tariffs = billing.tariffs
    used = [tariffs.terms[own] for own in np.unique(tariffs.class_of)]
    periods = [own for own in billing.periods if own.steps.start in scored]
    notes = [*tariffs.notes, *_unused_fields(tariffs.settings, tariffs.terms)]
    notes += [NOT_RECOVERED] * tariffs.settings.recover_revenue
    for terms in used:
        notes += [*_on_prices(terms, has_prices), *_on_periods(terms, periods, clock.step_minutes)]
    if tariffs.settings.price is None and any(
        _is_itemised(own) and not _has_price(own) for own in used
    ):
        notes.append(
            "prices.retail is taken as the price of supply alone, and network charges and taxes "
            "come on top of it; tariff.price sets another."
        )
    return list(dict.fromkeys(notes))


def planning_notes(fleet: Fleet, steers_always: bool) -> Iterator[str]:
    """Yield what follows from homes that plan against their tariff."""
    if fleet.planner and steers_always:
        yield (
            "This design steers the devices in every step. They follow its signals, and not their "
            "tariff's prices or peak charge, which the bills apply all the same."
        )
    elif fleet.planner and "heat_pump" in fleet.groups:
        yield (
            "Homes that plan against their tariff let the house cool to "
            "households.heat_pump.min_c, where a thermostat would hold its setpoint. A part of "
            "what they save comes from that."
        )


def _is_itemised(terms: TariffTerms) -> bool:
    return terms.network != NetworkTerms() or bool(terms.levies or terms.vat)


def _has_price(terms: TariffTerms) -> bool:
    return bool(terms.preset and "price" in PRESETS[terms.preset].fields)


def _unused_fields(settings: ScenarioTariff, terms: Sequence[TariffTerms]) -> Iterator[str]:
    kinds = {own.energy for own in terms}
    if any(own.periods for own in terms) and "tou" not in kinds:
        yield "tariff.periods has no effect, as it needs tariff.energy: tou."
    if any(own.margin is not None for own in terms) and not kinds & {"dynamic", "local"}:
        yield "tariff.margin has no effect, as it needs tariff.energy: dynamic or local."
    if settings.export_price is not None and all(own.export == "dynamic" for own in terms):
        yield "tariff.export_price has no effect, as export is dynamic; tariff.export sets that."


def _on_prices(terms: TariffTerms, has_prices: bool) -> Iterator[str]:
    if terms.preset:
        yield f"The tariff {terms.preset} is: {PRESETS[terms.preset].source}."
    if terms.energy == "local" and not has_prices:
        yield "This design sets no local prices, so homes on them pay wholesale plus the margin."
    if not terms.holidays and any(
        p.days != "all" for p in (*terms.periods, *terms.network.periods)
    ):
        yield "Public holidays count as working days; tariff.holidays takes a country's code."
    network = terms.network
    if network.module == 3:
        prices = [own.price / network.price for own in network.periods]
        if not (1 < max(prices) <= 2.005 and 0.095 <= min(prices) <= 0.405):
            yield (
                "§14a module 3 allows a high price of up to twice network.price, and a low price "
                "of 0.1 to 0.4 times it. These network.periods do not keep to that."
            )


def _on_periods(
    terms: TariffTerms, periods: Sequence[BillingPeriod], minutes: int
) -> Iterator[str]:
    network = terms.network
    if (network.peak_price or network.steps) and any(own.months < 1 for own in periods):
        yield (
            "The peak charge for a part of a month is that on the peak of the scored days, times "
            "their share of the month. A whole month has more peaks, so this understates it."
        )
    if network.peak_price and minutes > 15:
        yield (
            f"The peak charge is on quarter-hours, which steps of {minutes} minutes smooth out, so "
            "it is understated; set step_minutes: 15."
        )
    if terms.export == "net" and sum(own.years for own in periods) < 1 - 1e-9:
        yield (
            "Net metering cancels export against import over the scored days of each calendar "
            "year. Over a whole year, a summer's surplus would also cancel winter's import."
        )
