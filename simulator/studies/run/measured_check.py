"""Judges a scenario by what was measured. The measured feeder was not steered, so `none` is run."""

from feederlab.core.errors import PowerFlowError
from feederlab.core.notes import Note
from feederlab.engine.model import FeederModel
from feederlab.results.match import POOR_MATCH, match_notes
from feederlab.results.result import Result
from feederlab.results.shared_names import with_ours
from feederlab.scenarios.schema.scenario import UNMANAGED, Scenario

# The designs of one comparison have the same unsteered run.
_LAST: dict[object, list[Note]] = {}


def measured_notes(settings: Scenario, run: Result | None = None) -> list[Note]:
    """Return how the scenario matches `data.measured`. `run` is one that has been made of it."""
    if not settings.data.measured:
        return []
    unsteered = settings.model_copy(update={"mechanism": UNMANAGED}).for_its_mechanism()
    digests = [read.sha256 for read in run.inputs] if run else []
    key = unsteered.model_dump_json(), *digests
    if run and run.summary["mechanism"] == UNMANAGED:
        notes = list(match_notes(run.summary["measured"]))
    elif run and key in _LAST:
        notes = _LAST[key]
    else:
        notes = _of_a_new_run(unsteered)
    _LAST.clear()
    _LAST[key] = notes
    return notes


def _of_a_new_run(unsteered: Scenario) -> list[Note]:
    try:
        summary = with_ours(FeederModel(unsteered).simulate()).summary
    except PowerFlowError:
        text = "Unsteered, the simulated feeder's voltage collapses, so it is not the measured one."
        return [Note.decisive(POOR_MATCH, text)]
    return list(match_notes(summary["measured"]))
