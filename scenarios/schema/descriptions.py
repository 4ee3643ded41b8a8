"""Keeps a built-in description from heading a run that it does not describe."""

from functools import cache

from feederlab.core.words import listed
from feederlab.scenarios.schema.documents import builtin_documents
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.scenarios.schema.stated import builtin_scenario

# The fields of which the built-in descriptions speak.
DESCRIBED = ("start", "grid", "households", "consumers", "generators", "data", "fit", "upstream")


def description_of(scenario: Scenario) -> str:
    """Return a scenario's description, unless it is a built-in's and no longer true."""
    if (name := _builtin_descriptions().get(scenario.description)) is None:
        return scenario.description
    builtin = builtin_scenario(name)
    changed = [field for field in DESCRIBED if getattr(scenario, field) != getattr(builtin, field)]
    if not changed:
        return scenario.description
    return f"Based on {name}, with other settings for {listed(changed)}."


def is_builtin_description(text: str) -> bool:
    """Whether a description is that of a built-in scenario."""
    return text in _builtin_descriptions()


@cache
def _builtin_descriptions() -> dict[str, str]:
    return {
        document.data["description"]: name
        for name, document in builtin_documents("builtin").items()
    }
