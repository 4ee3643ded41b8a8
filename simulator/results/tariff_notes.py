"""What a reader of the bills must know about the tariff behind them."""

from collections.abc import Iterator, Sequence

import numpy as np

from feederlab.agents.accounts.billing import Billing
from feederlab.agents.accounts.tariffs import Tariffs
from feederlab.agents.fleet import Fleet
from feederlab.core.clock import Clock
from feederlab.core.notes import Note
from feederlab.market.tariffs.calendar import BillingPeriod
from feederlab.market.tariffs.presets import PRESETS
from feederlab.market.tariffs.settings import NetworkTariff, ScenarioTariff, Tariff
from feederlab.market.tariffs.terms import (
    NetworkTerms,
    TariffTerms,
    in_words,
    merged,
    reference_of,
    settled,
)

# The code of a note that a study replaces, once it has found the scale.
NOT_RECOVERED = "revenue-not-recovered"


def tariff_notes(
    billing: Billing, clock: Clock, scored: range, has_prices: bool, is_scenarios: bool
) -> list[Note]:
    """Return the notes on a run's tariffs.

    `has_prices` says whether its design has set local prices, and `is_scenarios` whether it has
    left the scenario's tariff as it is.
    """
    tariffs = billing.tariffs
    used = [tariffs.terms[number] for number in np.unique(tariffs.class_of)]
    periods = [period for period in billing.periods if period.steps.start in scored]
    notes = [*_described(tariffs), *tariffs.notes, *_unused_fields(tariffs.settings, tariffs.terms)]
    if tariffs.settings.recover_revenue:
        notes.append(
            Note.decisive(
                NOT_RECOVERED,
                "tariff.recover_revenue needs several runs, so only run, compare and sweep apply "
                "it.",
            )
        )
    for terms in used:
        notes += [*_on_prices(terms, has_prices), *_on_periods(terms, periods, clock.step_minutes)]
    if not is_scenarios:
        return list(dict.fromkeys(notes))
    if not tariffs.settings.reference and _is_itemised(tariffs.terms[0]):
        notes.append(
            Note.assumed(
                "reference-has-same-charges",
                "Homes are compared under the same network charges and taxes; tariff.reference "
                "gives other ones, such as today's.",
            )
        )
    if tariffs.settings.price is None and any(
        _is_itemised(terms) and not _has_price(terms) for terms in used
    ):
        notes.append(
            Note.assumed(
                "retail-is-supply-price",
                "prices.retail is taken as the price of supply alone, and network charges and "
                "taxes come on top of it; tariff.price sets another.",
            )
        )
    return list(dict.fromkeys(notes))


def planning_notes(fleet: Fleet, steers_always: bool, homes_respond: bool = True) -> Iterator[Note]:
    """Yield what follows from homes that plan against their tariff."""
    is_overruled = steers_always and not fleet.voluntary
    if is_overruled and not homes_respond:
        text = "Devices follow this design's signals although tariff.homes_respond is off."
        yield Note.info("signals-overrule-tariff", text)
    elif is_overruled and fleet.planner:
        yield (
            Note.info(
                "signals-overrule-tariff",
                "This design steers the devices in every step. They follow its signals, and not "
                "their tariff's prices or peak charge, which the bills apply all the same.",
            )
        )
    elif fleet.planner and "heat_pump" in fleet.groups:
        yield (
            Note.assumed(
                "planning-homes-cool-down",
                "Homes that plan against their tariff let the house cool to "
                "households.heat_pump.min_c, where a thermostat would hold its setpoint. A part of "
                "what they save comes from that.",
            )
        )


def _is_itemised(terms: TariffTerms) -> bool:
    return terms.network != NetworkTerms() or bool(terms.levies or terms.vat)


def _has_price(terms: TariffTerms) -> bool:
    return bool(terms.preset and "price" in PRESETS[terms.preset].fields)


def _unused_fields(settings: ScenarioTariff, terms: Sequence[TariffTerms]) -> Iterator[Note]:
    """Yield a note for each field that is given where it has no effect."""
    reference = settled(reference_of(settings), 0.0, 0.0, "tariff.reference")
    # The scenario's own fields may serve a group or the reference.
    given: list[tuple[str, Tariff, list[TariffTerms]]]
    given = [("tariff", settings, [*terms, reference])]
    given += [("tariff.reference", settings.reference or Tariff(), [reference])]
    for number, group in enumerate(settings.groups, start=1):
        given += [(f"tariff.groups, item {number}", group, [terms[number]])]
    for where, tariff, users in given:
        kinds, network = {user.energy for user in users}, tariff.network or NetworkTariff()
        follows, has_margin = (
            kinds <= {"dynamic", "local"},
            merged(settings, tariff).margin is not None,
        )
        needs = {
            ("periods", "energy: tou"): tariff.periods and "tou" not in kinds,
            ("holidays", "periods"): tariff.holidays
            and not any(user.periods or user.network.periods for user in users),
            ("margin", "energy: dynamic or local"): tariff.margin is not None
            and not kinds & {"dynamic", "local"},
            ("price", "a null margin, or flat energy"): tariff.price is not None
            and follows
            and has_margin,
            ("export_price", "export: fixed or net"): tariff.export_price is not None
            and all(user.export == "dynamic" for user in users),
            ("network.min_peak_kw", "a peak_price"): network.min_peak_kw
            and not any(user.network.peak_price for user in users),
            ("rent", "energy: local"): getattr(tariff, "rent", "equal") != "equal"
            and "local" not in kinds,
        }
        for (field, needed), is_unused in needs.items():
            if is_unused:
                yield Note.info(
                    "tariff-field-unused", f"{where}: {field} has no effect, as it needs {needed}."
                )


def _described(tariffs: Tariffs) -> Iterator[Note]:
    """Yield each tariff as it has been settled, unless it is the plain flat one."""
    settings = tariffs.settings
    if settings == ScenarioTariff():
        return
    for number in range(1 + len(settings.groups)):
        whose = f"The tariff of {tariffs.names[number]}" if number else "The tariff"
        yield Note.info(
            "tariff-terms",
            f"{whose} has {in_words(tariffs.terms[number], tariffs.mean_price(number))}.",
        )
    if settings.preset and settings.network:
        yield Note.info(
            "preset-changed",
            f"tariff.network changes the preset {settings.preset}; null leaves it as published.",
        )


def _on_prices(terms: TariffTerms, has_prices: bool) -> Iterator[Note]:
    if terms.preset:
        yield Note.info(
            "preset-source", f"The preset {terms.preset}: {PRESETS[terms.preset].source}."
        )
    if terms.energy == "local" and not has_prices:
        yield Note.assumed(
            "no-local-prices",
            "This design sets no local prices, so homes on them pay wholesale plus the margin.",
        )
    if not terms.holidays and any(
        p.days != "all" for p in (*terms.periods, *terms.network.periods)
    ):
        yield Note.assumed(
            "no-holidays",
            "Public holidays count as working days; tariff.holidays takes a country's code.",
        )
    network = terms.network
    if network.module == 3:
        prices = [period.price / network.price for period in network.periods]
        if not (1 < max(prices) <= 2.005 and 0.095 <= min(prices) <= 0.405):
            yield (
                Note.info(
                    "module-3-prices-out-of-range",
                    "§14a module 3 allows a high price of up to twice network.price, and a low "
                    "price of 0.1 to 0.4 times it. These network.periods do not keep to that.",
                )
            )


def _on_periods(
    terms: TariffTerms, periods: Sequence[BillingPeriod], minutes: int
) -> Iterator[Note]:
    network = terms.network
    if (network.peak_price or network.steps) and any(period.months < 1 for period in periods):
        yield (
            Note.decisive(
                "peak-charge-for-part-of-month",
                "The peak charge for a part of a month is that on the peak of the scored days, "
                "times their share of the month. A whole month has more peaks, so this understates "
                "it.",
            )
        )
    if network.peak_price and minutes > 15:
        yield (
            Note.decisive(
                "peak-charge-on-long-steps",
                f"The peak charge is on quarter-hours, which steps of {minutes} minutes smooth "
                "out, so it is understated; set step_minutes: 15.",
            )
        )
    if terms.export == "net" and sum(period.years for period in periods) < 1 - 1e-9:
        yield (
            Note.decisive(
                "net-metering-for-part-of-year",
                "Net metering cancels export against import over the scored days of each calendar "
                "year. Over a whole year, a summer's surplus would also cancel winter's import.",
            )
        )
