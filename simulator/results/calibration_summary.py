"""The keys of a calibration's summary."""

from typing import Literal, TypedDict

from feederlab.core.notes import Noted
from feederlab.results.summary import Errors, Overrides, Stamp


class Estimate(TypedDict):
    """One parameter of a calibration, with the ends of its interval if it has one."""

    name: str
    what: str
    unit: str
    status: Literal["fitted", "stated", "agrees", "undetermined"]
    before: float | None
    value: float | None
    low: float | None
    high: float | None


class LeftOut(TypedDict):
    """Some measured days that were not fitted, and why."""

    point: str
    cause: Literal["outage", "switched", "clock", "change"]
    first: str
    last: str


class Findings(TypedDict):
    """What a calibration has found. The main errors are those of the first of its `points`."""

    first: str
    last: str
    fitted_days: int
    held_out_days: int
    before: Errors
    after: Errors
    regression: Errors | None
    points: dict[str, dict[str, Errors]]
    parameters: list[Estimate]
    parts_kwh: dict[str, float]
    left_out: list[LeftOut]
    set: Overrides


class CalibrationSummary(Stamp, Noted, Findings):
    """The summary of a calibration. `scenario` is the fitted one's path, once that is saved."""

    name: str
    scenario: str | None
    seeds: int
