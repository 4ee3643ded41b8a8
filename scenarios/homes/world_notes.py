"""Says where a scenario's homes went, and what of the grid's own consumers it replaced."""

from collections.abc import Iterator

from feederlab.agents.devices.kinds import DEVICE_WORDS
from feederlab.agents.world.population import Population
from feederlab.core.fields import filled_cells
from feederlab.core.notes import Note
from feederlab.core.words import counted, listed
from feederlab.readers.grids.roles import Role
from feederlab.scenarios.homes.equipment import OWNING, decides
from feederlab.scenarios.network.connections import HOME_KW
from feederlab.scenarios.network.grids import Feeder
from feederlab.scenarios.schema.scenario import Scenario


def population_notes(scenario: Scenario, feeder: Feeder, placed: Feeder) -> Iterator[Note]:
    """Yield the notes, given the grid as its source has it and as the scenario has `placed` it."""
    stated, homes = (int((grid.loads.kind == "household").sum()) for grid in (feeder, placed))
    if gone_pv := len(feeder.pv) - len(placed.pv):
        yield Note.info(
            "register-replaces-pv",
            f"The register's PV replaces the grid's {counted(gone_pv, 'system')} at homes.",
        )
    if "role" not in feeder.loads:
        # The built-in feeder's description and the manual say what it is.
        return
    has_areas = (feeder.loads.role == Role.AREA).any()
    has_added = homes > stated and not scenario.households.spot_loads
    if scenario.consumers:
        yield Note.info(
            "consumers-replace-loads",
            "The scenario's consumers take the place of the grid's loads.",
        )
    elif scenario.households.places:
        if stated:
            yield Note.info(
                "register-replaces-homes",
                f"households.places takes the place of the grid's {counted(stated, 'home')}.",
            )
    elif homes < stated:
        yield Note.info(
            "fewer-homes",
            f"households.count keeps the first {homes:,} of the grid's {stated:,} homes.",
        )
    elif has_added and stated and not has_areas:
        yield Note.assumed(
            "homes-added",
            f"households.count adds {counted(homes - stated, 'home')} to the grid's {stated:,}, at "
            "the same connections and on top of their load.",
        )
    elif has_added:
        usual = ""
        if not scenario.households.count and feeder.loads.homes.any():
            usual = f" That is one for each {HOME_KW:g} kW; households.count sets another number."
        yield Note.assumed(
            "homes-in-loads",
            f"The grid's {'residential areas' if has_areas else 'loads'} get "
            f"{counted(homes - stated, 'home')}, in proportion to their size. Each home takes over "
            f"a part of that load, and the rest stays as one consumer.{usual}",
        )
    gone = feeder.devices.role.drop(placed.devices.index).value_counts()
    if len(gone):
        yield Note.info(
            "devices-replaced",
            f"Left out with the loads or the cars that the scenario replaces: the grid's "
            f"{listed([counted(count, str(role)) for role, count in gone.items()])}.",
        )


def home_notes(scenario: Scenario, people: Population) -> Iterator[Note]:
    """Yield what a register has decided, and what of it has no effect."""
    homes = scenario.households
    data = scenario.data
    yield from _register_notes(scenario, people)
    if data.meters and any(place.yearly_kwh is not None for place in homes.places):
        text = "households.places.yearly_kwh has no effect, as data.meters gives the base load."
        yield Note.info("setting-without-effect", text)
    if any(place.km_per_year for place in homes.places) and not homes.ev.km_per_year:
        text = (
            "households.places.km_per_year has no effect, unless households.ev.km_per_year is set."
        )
        yield Note.info("setting-without-effect", text)
    if data.weather and len(people.heat_pump_owner) and not isinstance(homes.heat_pump.cop, str):
        yield Note.decisive(
            "constant-cop",
            f"The heat pumps' COP is {homes.heat_pump.cop:g} in any weather, which understates "
            "their power in a frost; households.heat_pump.cop: air makes it follow the "
            "temperature.",
        )
    if homes.ev.v2g_share + homes.ev.opt_out_share > 1 and len(people.ev_owner):
        yield Note.info(
            "v2g-opt-out",
            f"Drivers who opt out never discharge, so V2G has {people.marked('v2g', 'ev').sum():,} "
            f"of {counted(len(people.ev_owner), 'car')}.",
        )


def _register_notes(scenario: Scenario, people: Population) -> Iterator[Note]:
    homes = scenario.households
    if not any(filled_cells(place).keys() - {"bus", "count"} for place in homes.places):
        return
    if listed_kinds := [kind for kind in OWNING if decides(scenario, kind)]:
        words = listed([DEVICE_WORDS[kind] for kind in listed_kinds], "or")
        yield Note.info(
            "register-decides",
            f"households.places decides who has a {words}, in place of the shares.",
        )
    shares = {kind: getattr(homes, kind).share for kind in OWNING if kind not in listed_kinds}
    counts = {kind: round(share * people.households) for kind, share in shares.items()}
    counts = {kind: count for kind, count in counts.items() if homes.count_of(kind) is None}
    if scenario.data.sessions:
        counts.pop("ev", None)
    if dealt := [counted(count, DEVICE_WORDS[kind]) for kind, count in counts.items() if count]:
        yield Note.assumed(
            "shares-beside-register",
            f"The shares add {listed(dealt)}, on which households.places is silent. A 0 in its "
            "column, or a share of 0, means that nobody has one.",
        )
    if "ev" in listed_kinds and scenario.data.sessions:
        yield Note.assumed(
            "cars-dealt-at-random",
            "The cars of data.sessions are dealt out to the register's chargers at random, not by "
            "name. A charger without one is not used.",
        )
