"""What a reader of one run's figures must know: what was assumed, left out or left unchecked."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import pandas as pd

from feederlab.agents.devices.kinds import DEVICE_WORDS
from feederlab.agents.world.outcomes import World
from feederlab.core.currency import currency
from feederlab.core.notes import Note
from feederlab.core.words import counted, listed
from feederlab.grid.network import Network
from feederlab.results.summary import Summary
from feederlab.scenarios.network.grids import load_feeder
from feederlab.scenarios.schema.scenario import STRONGEST_RULES, Scenario

NO_RATING = "no-rated-branch"
_DEVICE_COLUMNS = ["load_kw", "ev_kw", "heat_pump_kw", "battery_kw", "pv_kw", "generator_kw"]
# The power flow's tolerance leaves far less than this share of the energy unexplained.
_BALANCE_SHARE, _BALANCE_KWH = 1e-4, 0.01


def has_no_rating(summary: Summary) -> bool:
    """Whether the grid has branches, but none that a loading could be worked out for."""
    return bool(summary["unrated_branches"]) and not summary["max_loading_percent"]


def balance_error_kwh(steps: pd.DataFrame, hours: float) -> float:
    """Return the import that is neither metered, nor lost in a branch, nor taken by equipment."""
    explained_kw = steps[[*_DEVICE_COLUMNS, "losses_kw", "equipment_kw"]].sum(axis=1)
    return float((steps.import_kw - explained_kw).abs().sum()) * hours


def unchecked(scenario: Scenario, network: Network) -> list[str]:
    """Return the limits of which a run can say nothing."""
    unrated, unsupplied = len(network.branches.unrated()), len(network.unsupplied())
    found = {
        f"the loading of {counted(unrated, 'unrated branch')}": unrated,
        f"{counted(unsupplied, 'bus')} without supply": unsupplied,
        "the unbalance between phases": load_feeder(scenario.grid).unbalanced,
    }
    return [what for what, applies in found.items() if applies]


def run_notes(
    scenario: Scenario, world: World, steps: pd.DataFrame, summary: Summary
) -> Iterator[Note]:
    """Yield the notes that hold whatever the design, given the scored steps."""
    yield from world.notes
    if has_no_rating(summary):
        yield Note.decisive(
            NO_RATING,
            "No line or transformer has a rating, so congestion cannot be judged, and only "
            "voltages were checked. Give ratings under grid.ratings.",
        )
    if (
        share := summary["service"]["park_curtailed_share"]
    ) > scenario.service.park_curtailed_share:
        yield Note.decisive(
            "park-curtailed", f"A park or plant loses {share:.0%} of its output to curtailment."
        )
    available_pv_kw = steps.pv_curtailed_kw - steps.pv_kw - steps.solar_parks_kw
    if world.has_built_in_pv and (summary["pv_kwh"] or summary["pv_curtailed_kwh"]):
        exports = (available_pv_kw > steps.load_kw).any() or summary["pv_curtailed_kwh"] > 1e-6
        if exports:
            yield (
                Note.decisive(
                    "built-in-pv-peak",
                    "The built-in PV profiles peak at about 0.6 of the installed power, where a "
                    "roof reaches 0.8 or more on a clear day. Export, and the loading and voltage "
                    "rise from it, may be understated; data.weather or data.pv gives real peaks.",
                )
            )
    if "v2g" in world.population.marks and not summary["v2g_kwh"]:
        yield (
            Note.info(
                "no-car-discharged",
                "No car discharged. V2G needs a price or an order that pays for its losses and for "
                "prices.v2g_wear, or a limit that waiting alone cannot keep.",
            )
        )
    if summary["hot_water_late_kwh"] > 0.05:
        yield (
            Note.info(
                "hot-water-late",
                f"Hot water lacked {summary['hot_water_late_kwh']:,.1f} kWh of electricity when it "
                "was due, since heat pumps were turned down or are too small. That counts as "
                "discomfort, at prices.hot_water_late.",
            )
        )
    yield from _price_notes(scenario, world, float(steps.wholesale_price.max()))
    moved_kwh = float(steps[_DEVICE_COLUMNS].abs().to_numpy().sum()) * world.clock.step_hours
    if summary["balance_error_kwh"] > _BALANCE_KWH + _BALANCE_SHARE * moved_kwh:
        yield (
            Note.decisive(
                "energy-balance-open",
                f"The energy balance does not close: {summary['balance_error_kwh']:,.1f} kWh of "
                "the import is neither consumed nor lost in a line or transformer. Converters and "
                "DC elements of the grid may take it.",
            )
        )


def car_notes(sessions: pd.DataFrame | None, is_flat: bool) -> Iterator[Note]:
    """Yield what V2G has cost drivers, given whether some home's tariff is flat."""
    if sessions is None or "discharged_kwh" not in sessions:
        return
    if too_large := int((sessions.arrival_state_of_charge == 0).sum()):
        yield (
            Note.info(
                "session-exceeds-battery",
                f"In {counted(too_large, 'session')} a car asks for more than its battery holds, "
                "and so does not discharge; households.ev.battery_kwh sets that.",
            )
        )
    discharged = sessions[sessions.discharged_kwh > 1e-6]
    if len(short := discharged[discharged.unserved_kwh > 0.05]):
        yield (
            Note.info(
                "v2g-car-left-short",
                f"In {counted(len(short), 'session')} a car discharged and then left short, by "
                f"{short.unserved_kwh.sum():,.1f} kWh in all.",
            )
        )
    if len(discharged) and is_flat:
        yield (
            Note.info(
                "v2g-under-flat-tariff",
                "Under a flat tariff, a V2G car's owner buys back at the retail price what the car "
                "has exported, and so mostly loses; tariff.energy: local passes the gain on.",
            )
        )


def missing_rule_notes(designs: Collection[str]) -> Iterator[Note]:
    """Yield a note if the designs that a market is held against lack one of the strongest rules."""
    if missing := [name for name in STRONGEST_RULES if name not in designs]:
        yield Note.decisive(
            "strongest-rules-missing",
            f"Stronger rules are missing here: add {listed(missing)} before you choose a market.",
        )


def idle_notes(steers: Sequence[str], devices: Mapping[str, int]) -> Iterator[Note]:
    """Yield a note if the run has none of the devices that its design steers."""
    if steers and not any(devices.get(kind) for kind in steers):
        wanted = listed([DEVICE_WORDS.get(kind, kind) for kind in steers], "or")
        yield (
            Note.decisive(
                "nothing-to-steer",
                f"The design has nothing to steer, as there is no {wanted}. "
                "Its figures say nothing about it; the shares under households add devices.",
            )
        )


def _price_notes(scenario: Scenario, world: World, top_price: float) -> Iterator[Note]:
    prices = scenario.prices
    if scenario.upstream.supply == "paper" and (scenario.data.prices or prices.wholesale):
        yield (
            Note.decisive(
                "paper-supply-curve",
                "With upstream.supply: paper, markets of bid curves take their prices from the "
                "paper's supply curve. Your wholesale prices count in the costs, but do not steer "
                "those markets.",
            )
        )
    for field, value, applies, what in (
        ("ev_unserved", prices.ev_unserved, len(world.population.ev_owner), "leave cars uncharged"),
        ("lost_load", prices.lost_load, True, "shed load"),
    ):
        if applies and top_price > value:
            yield (
                Note.decisive(
                    "price-above-value-of-service",
                    f"The wholesale price reaches {top_price:g} {currency()}/kWh, above "
                    f"prices.{field} ({value:g}). By these values it then pays to {what}, and the "
                    f"planning designs may do so; raise prices.{field} if that is not meant.",
                )
            )
