"""Says where a scenario's homes went, and what of the grid's own consumers it replaced."""

from collections.abc import Iterator

from feederlab.core.words import counted, listed
from feederlab.scenarios.connections import HOME_KW
from feederlab.scenarios.grids import Feeder
from feederlab.scenarios.roles import Role
from feederlab.scenarios.schema import Scenario


def population_notes(scenario: Scenario, feeder: Feeder, placed: Feeder) -> Iterator[str]:
    """Yield the notes, given the grid as its source has it and as the scenario has `placed` it."""
    stated, homes = (int((own.loads.kind == "household").sum()) for own in (feeder, placed))
    if "role" not in feeder.loads:
        # The built-in feeder's description and the manual say what it is.
        return
    has_areas = (feeder.loads.role == Role.AREA).any()
    if scenario.consumers:
        yield "The scenario's consumers take the place of the grid's loads."
    elif scenario.households.places:
        if stated:
            yield f"households.places takes the place of the grid's {counted(stated, 'home')}."
    elif homes < stated:
        yield f"households.count keeps the first {homes:,} of the grid's {stated:,} homes."
    elif homes > stated and stated and not has_areas:
        yield (
            f"households.count adds {counted(homes - stated, 'home')} to the grid's {stated:,}, at "
            "the same connections and on top of their load."
        )
    elif homes > stated:
        usual = (
            ""
            if scenario.households.count or not feeder.loads.homes.any()
            else (f" That is one for each {HOME_KW:g} kW; households.count sets another number.")
        )
        yield (
            f"The grid's {'residential areas' if has_areas else 'loads'} get "
            f"{counted(homes - stated, 'home')}, in proportion to their size. Each home takes over "
            f"a part of that load, and the rest stays as one consumer.{usual}"
        )
    gone = feeder.devices.role.drop(placed.devices.index).value_counts()
    if len(gone):
        yield (
            f"Left out with the loads or the cars that the scenario replaces: the grid's "
            f"{listed([counted(count, str(role)) for role, count in gone.items()])}."
        )
