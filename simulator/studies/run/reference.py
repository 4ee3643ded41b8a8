"""Runs a scenario together with its reference: `curtail` under the tariff that homes have today."""

from collections.abc import Callable, Iterator
from functools import partial

from feederlab.agents.accounts.billing import NETWORK_ITEMS
from feederlab.core.currency import currency, in_its_currency
from feederlab.core.errors import InputError
from feederlab.core.notes import Note, noted, notes_of
from feederlab.engine.model import FeederModel
from feederlab.market.tariffs.terms import merged, reference_of, voluntary_tariff
from feederlab.results.result import Result, derived
from feederlab.results.shared_names import with_ours
from feederlab.results.summary import Reference, Summary
from feederlab.results.tariff_notes import NOT_RECOVERED
from feederlab.results.winners import with_home_changes
from feederlab.results.yardstick import REFERENCE_DESIGN
from feederlab.scenarios.loading import load_scenario
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.studies.run.counterfactuals import feeder_figures, with_counterfactuals
from feederlab.studies.run.measured_check import measured_notes

# The DSO's revenue is recovered once it is within this share of the reference's.
_CLOSE_ENOUGH = 1e-3
_MOST_RUNS = 6


def has_own_reference(settings: Scenario) -> bool:
    """Whether the reference needs a run of its own, since its tariff is not the scenario's."""
    tariff = settings.tariff
    differs = merged(tariff, None) != merged(reference_of(tariff), None)
    return differs or bool(tariff.groups) or tariff.recover_revenue or tariff.network_scale != 1


def run_reference(settings: Scenario) -> Result:
    """Simulate the reference."""
    places = [place.model_copy(update={"tariff": None}) for place in settings.households.places]
    homes = settings.households.model_copy(update={"places": places})
    changes = {"tariff": reference_of(settings.tariff), "households": homes}
    return FeederModel(settings.model_copy(update=changes), REFERENCE_DESIGN).simulate()


@in_its_currency
def simulate(
    settings: Scenario,
    mechanism: str | None = None,
    on_step: Callable[[int, int], None] | None = None,
    reference: Result | None = None,
) -> Result:
    """Simulate one design. Where the tariff has a reference, say what changes for each home."""
    result = with_ours(FeederModel(settings, mechanism).simulate(on_step))
    if notes := measured_notes(settings, result):
        result = derived(result, result.summary, notes)
    if has_own_reference(settings):
        reference = reference or run_reference(settings)
        if settings.tariff.recover_revenue:
            result = _recovering(result, network_revenue(reference), on_step)
        result = _against_reference(result, reference)
    if settings.participation == "voluntary" and result.summary["needs_market"]:
        # A design is held against another on the same tariff.
        settings = settings.model_copy(update={"tariff": voluntary_tariff(settings.tariff)})
    return with_counterfactuals(result, partial(simulate, settings, reference=reference))


def _against_reference(result: Result, reference: Result) -> Result:
    before = reference.summary
    figures: Reference = {"tariff": before["tariff"], **feeder_figures(before)}
    notes = _reference_notes(result.summary, before)
    result = derived(result, {**result.summary, "reference": figures}, notes)
    return with_home_changes(result, reference, "the reference")


def _reference_notes(summary: Summary, reference: Summary) -> Iterator[Note]:
    yield Note.info(
        "reference-tariff", f"The reference is {REFERENCE_DESIGN} with {reference['tariff']}."
    )
    price, before = summary["base_load_price"], reference["base_load_price"]
    if abs(price - before) > 0.01 * abs(before):
        yield (
            Note.decisive(
                "reference-price-level",
                f"Supply costs the homes' base load {price:.4f} {currency()}/kWh, against "
                f"{before:.4f} in the reference. That level, and not the tariff's shape, makes a "
                "part of each home's change; tariff.reference.price sets the reference's.",
            )
        )


def network_revenue(result: Result) -> float:
    """Return the network charges of a run's scored steps, without VAT."""
    return float(sum(result.summary["bill_items"].get(item, 0.0) for item in NETWORK_ITEMS))


def _recovering(
    result: Result, wanted: float, on_step: Callable[[int, int], None] | None
) -> Result:
    """Scale the network charges and run again, since homes answer them, until the revenue fits."""
    for _ in range(_MOST_RUNS - 1):
        tariff, revenue = result.scenario.tariff, network_revenue(result)
        if min(wanted, revenue) <= 0:
            raise InputError(
                f"tariff.recover_revenue: network charges bring {revenue:,.2f} {currency()}, and "
                f"{wanted:,.2f} in the reference. Give both some, under tariff.network and "
                "tariff.reference.network",
                field="tariff.recover_revenue",
                cures=("tariff.network", "tariff.reference.network"),
            )
        if abs(revenue / wanted - 1) <= _CLOSE_ENOUGH:
            break
        scale = {"tariff.network_scale": tariff.network_scale * wanted / revenue}
        result = with_ours(FeederModel(load_scenario(result.scenario, scale)).simulate(on_step))
    scale_found = result.scenario.tariff.network_scale
    recovered = Note.info(
        "revenue-recovered",
        f"Network charges are scaled by {scale_found:.4f}, and then bring the DSO "
        f"{network_revenue(result):,.2f} {currency()} against {wanted:,.2f} in the reference.",
    )
    notes = [recovered if note.code == NOT_RECOVERED else note for note in notes_of(result.summary)]
    return derived(result, {**result.summary, "network_scale": scale_found, **noted(notes)})
