"""What a visitor can choose, and the files that they can take away."""

import io
import tempfile
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from feederlab.core.errors import InputError
from feederlab.dashboard.server import STARTED_WITH
from feederlab.engine.registry import known_mechanism
from feederlab.results.yardstick import FLOOR
from feederlab.scenarios.fields import as_yaml
from feederlab.scenarios.loading import builtin_names, load_scenario
from feederlab.scenarios.schema import DEFAULT_MECHANISM, DEFAULT_PAIR, Scenario
from feederlab.scenarios.validation import value_at
from feederlab.studies.comparison import run_comparison

NOTHING = "(nothing)"
FIELDS = {
    "households.count": "Homes (or grid's own)",
    "seed": "Seed",
    "households.ev.share": "EV share",
    "households.pv.share": "PV share",
    "days": "Days",
    "tariff.energy": "Energy tariff",
}
# A page must stay alive, and two runs share it.
_MOST_HOMES = 100_000


def scenario_names() -> list[str]:
    """Return the scenarios on offer: the server's own, built-in ones, the working folder's."""
    own = sorted(str(path) for path in Path().glob("*.yaml"))
    return list(
        dict.fromkeys([*(first.name for first in STARTED_WITH), *builtin_names("builtin"), *own])
    )


def chosen_scenario(name: str, overrides: Mapping[str, Any]) -> Scenario:
    """Return a scenario whose `compare` has one or two mechanisms."""
    if name not in scenario_names():
        raise InputError(f"there is no scenario '{name}' here; choose one from the list")
    scenario = load_scenario(
        next((own for own in STARTED_WITH if own.name == name), name), overrides
    )
    if (scenario.households.count or 0) > _MOST_HOMES:
        raise InputError(f"the dashboard takes up to {_MOST_HOMES:,} households; use feederlab run")
    if "compare" in overrides:
        return scenario
    is_default = scenario.mechanism == DEFAULT_MECHANISM
    pair = DEFAULT_PAIR if is_default else (FLOOR, scenario.mechanism)
    return scenario.model_copy(update={"compare": list(dict.fromkeys(pair))})


def design_fields(mechanisms: Sequence[str]) -> dict[str, str]:
    """Return the label of each setting that the chosen designs offer."""
    return {k: v for name in mechanisms for k, v in known_mechanism(name).controls.items()}


def value_of(scenario: Scenario, field: str) -> str:
    """Return a field as a text box shows it."""
    value = value_at(scenario, field)
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:.12g}" if isinstance(value, float) else as_yaml(value)


def zipped_results(scenario: Scenario) -> bytes:
    """Return the folder that `feederlab compare` writes for the whole run."""
    data = io.BytesIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        run_comparison(scenario, scenario.compare).save(folder)
        for path in sorted(Path(folder).rglob("*.*")):
            archive.write(path, path.relative_to(folder))
    return data.getvalue()
