"""Names the settings that a user has changed, and that a run has never read.

So code reads a setting only where it uses it, and needs no note of its own for an idle one.
"""

from collections.abc import Iterator, Mapping

from feederlab.core.notes import Note
from feederlab.core.reads import Reads, was_used
from feederlab.core.settings import section_key
from feederlab.results.summary import Summary
from feederlab.scenarios.schema.planning_settings import PLANNING_SECTIONS
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.scenarios.schema.stated import Stated, stated_fields

UNUSED = "setting-unused"
# These are read before a run or after it.
_AROUND_THE_RUN = (
    "format_version",
    "name",
    "description",
    "mechanism",
    "prices.currency",
    "record.inputs",
)
_FOR_STUDIES = ("compare", "fit.intervals", *PLANNING_SECTIONS)
_HOW_MANY = ("share", "count")
# The prices that have no part of the costs under their own name.
_COUNTED_UNDER = {"v2g_wear": "battery_wear", "hot_water_late": "discomfort"}


def unused_notes(scenario: Scenario, reads: Reads, summary: Summary) -> Iterator[Note]:
    """Yield a note for each such setting, and for the price of anything that did not happen."""
    for stated in stated_fields(scenario):
        if stated.name in _AROUND_THE_RUN or _is_for_studies(stated):
            continue
        if stated.name.startswith("tariff.") and scenario.tariff.reference:
            # The run under the reference tariff may use it, which `tariff_notes` looks into.
            continue
        if stated.name == "outside_option" and scenario.outside_option is None:
            # A study clears it for the runs in which no gains are shared.
            continue
        if _is_of_absent_devices(stated, summary["devices"]):
            why = "there is no such device"
        elif was_used((section_key(stated.section), stated.field), reads):
            yield from _idle_price_notes(stated, summary["costs"])
            continue
        elif hasattr(stated.section, "file") and stated.name.startswith("data."):
            # Many say what to do about a fault that this file need not have.
            yield Note.info(
                UNUSED, f"{stated.name} has no effect, as its file does not call for it."
            )
            continue
        else:
            why = "nothing that it applies to is simulated, or another setting takes its place"
        yield Note.decisive(UNUSED, f"{stated.name} has no effect, as {why}.")


def study_setting_notes(scenario: Scenario) -> Iterator[Note]:
    """Yield a note for each setting that a single run has no use for, since it steers a study."""
    for stated in stated_fields(scenario):
        if _is_for_studies(stated):
            text = f"{stated.name} is for compare, hosting or invest, and changes no single run."
            yield Note.info("setting-for-studies", text)


def _is_for_studies(stated: Stated) -> bool:
    return stated.name in _FOR_STUDIES or stated.name.split(".")[0] in _FOR_STUDIES


def _idle_price_notes(stated: Stated, costs: Mapping[str, float]) -> Iterator[Note]:
    """Such a price may still have steered bids, so it is not said to be without effect."""
    part = _COUNTED_UNDER.get(stated.field, stated.field)
    if stated.name == f"prices.{stated.field}" and costs.get(part) == 0:
        yield Note.info("price-of-nothing", f"{stated.name} adds nothing to this run's costs.")


def _is_of_absent_devices(stated: Stated, devices: Mapping[str, int]) -> bool:
    *sections, field = stated.name.split(".")
    is_of_devices = len(sections) == 2 and sections[0] == "households"
    return is_of_devices and devices.get(sections[1]) == 0 and field not in _HOW_MANY
